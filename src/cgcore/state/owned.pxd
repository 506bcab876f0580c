# The parts of `State` that have an owner. Any module may read one, and only its owner writes it.
# They are declared here because `State` lies below their owners.

from cgcore.search.first_trial cimport Step
from cgcore.search.interpolation cimport Sample


# What finite differences report about the gradient at a point.
cdef struct GradientReport:
    bint nominally_within_gtol  # by the caller's own scheme, whose error is not estimated
    bint forward_within_gtol  # forward differences meet gtol with their error added
    bint confirmed       # they are resolved, and f followed them on the last step
    bint within_gtol     # central differences meet gtol with their error added
    bint is_zero         # they do not, but are zero within that error
    double error         # that error, or a slope too small to use; else 0
    bint repeated        # the last few estimates were zero too, while f has not fallen
    double max_decrease  # the largest decrease that one variable offers, or 0 if unknown
    bint resolved        # no difference was lost in the rounding of f


# The steps that have led to the current point.
cdef struct Path:  # of state/path
    bint predicted        # the current point was interpolated, not evaluated
    bint step_unreported  # the iteration ends when that point has been evaluated
    long long chain       # predicted steps in a row
    double drift          # growth of the gradient's error along such a chain
    int unprojected_steps  # the latest steps in a row that met no bound
    long long since_restart
    bint is_steepest      # the line is plain steepest descent: if it fails, the run has stalled
    Step last
    double max_length     # of any step so far, in x
    double offset         # of any group from the last trial, as a share of max_move
    double offset_rate    # the same share for a step of 1 along the line


cdef struct Termination:  # of machine/termination
    int status
    bint is_postponed     # an ending waits for the best point to be evaluated again
    int postponed         # the status of that ending
    bint gap_is_small     # no variable offers a decrease that is large against ftol
    bint decrease_is_small  # the last step met ftol, and the gap is small
    bint gap_was_near     # some point has nearly passed the gap test
    bint slope_confirmed  # f followed the differences on the last step
    bint confirming       # a test was met at a predicted point, so prediction is off
    int final_origin      # 1 + the slot from which the converged point was reached, or 0
    GradientReport at_best


cdef struct Initial:  # of machine/starts
    double value      # as the objective returned it
    double size       # max|x0|


cdef struct Scale:  # of machine/scale
    double first_norm        # of the gradient at x0; this record is without f_scale
    double peak              # the greatest max|g| at an iterate
    double earlier_decrease  # of f, before the point that now counts as x0


cdef struct Progress:  # of machine/progress
    double mean_max_g   # a running geometric mean of max|g|, without f_scale
    double least_max_g  # that mean when it last counted as progress
    long long evaluation  # the number of evaluations at the last progress
    double value
    double noise        # the largest noise level since then
    double expected     # the decrease since then, by the trapezoid rule
    bint was_smooth     # f followed its slope on the last step
    int failed_tests
    bint testing_slope  # the trial under way is a test of the slope


cdef struct Failures:  # of machine/progress
    int count         # failed searches since the last real decrease
    double value      # f at the first of them
    double max_g      # the running mean of max|g| at the first of them


cdef struct Domain:  # of machine/domain
    int hits          # successive searches that failed at its boundary


cdef struct Changes:  # of machine/reevaluation
    long long count   # of the objective or the point, since the run began or last ended
    bint is_a_step    # the point to be evaluated takes the place of the pending trial
    double length     # of the next first trial in x, or 0 to leave that to the method


cdef struct Noise:  # of state/noise
    double typical_value  # a running mean of |f|
    double by_differences
    double by_searches


cdef struct Inconsistency:  # of state/inconsistency
    double level      # by how much f has recently disagreed with its slopes


cdef struct Deviation:  # of directions/restarts
    double total      # the deviation from a quadratic, summed since the last restart
    double recent     # its running mean


cdef struct Diagonal:  # of directions/diagonal
    double score      # how much better than the identity it has fitted recent pairs
    bint enabled


cdef struct Rate:  # of directions/easy_runs
    double target_max_g         # what `mean_max_g` would be by now at a fast linear rate
    long long steps
    long long last_slow_step    # the last step at which it was above that, or 0
    bint by_recurrence          # the pairs have given way to CG's recurrence


cdef struct WarmStart:  # of directions/curvature
    int steps         # for which the curvature of an earlier solve is still validated
    double score


cdef struct Softening:  # of directions/curvature
    int steps         # successive steps along which the curvature fell


cdef struct Pairs:  # of directions/pair_table
    int room          # the pairs that are in use, or have room made for them
    int older         # the stored pairs, without the one that the present line will give
    double gamma      # the scalar factor of the initial inverse Hessian H0


cdef struct Recurrence:  # of directions/recurrence
    double gg         # g.g, or g.Mg under a preconditioner M
    double dd         # d.d, or d.M^-1 d; kept only under a preconditioner


cdef struct Conic:  # of directions/conic
    int stage
    long long steps       # in this stage
    bint aborted, anchored
    double sigma, omega   # of the model at the current point
    double cc             # c.c
    double old_sigma, old_omega  # and at the point before
    Sample start, end     # of the last line
