# The parts of `State` that have an owner. Any module may read one, and only its owner writes it.
# They are declared here because `State` lies below their owners.

from cgcore.search.interpolation cimport Sample


# What differences have found out about the gradient at a point.
cdef struct Finding:
    bint passes       # nothing more is to be asked of the point
    bint within_gtol  # even with its error added
    double error      # if it is zero only within its error, that; else 0
    bint repeated     # so were the last few, and f has not fallen meanwhile
    double prospect   # the most that one variable can gain, if that has been measured; else 0
    bint resolved     # no difference was lost in the rounding of f


cdef struct Verdict:  # of machine/verdict
    int status
    bint is_postponed  # an ending waits for the best point to be evaluated again
    int postponed     # its status
    bint little_is_left  # to gain in any one variable, by the standard of ftol
    bint gain_is_small  # the last step met ftol, and that was not refuted
    bint came_near    # some point has nearly met the default test
    bint borne_out    # f followed the differences on the last step
    bint confirming   # a claim rests on a predicted point, so the next steps are not predicted
    int final_origin  # 1 + the slot from which the converged point was reached, or 0
    Finding at_best


cdef struct Initial:  # of machine/starts
    double value      # as the objective returned it
    double size       # max|x0|


cdef struct Scale:  # of machine/scale
    double first_norm        # of the gradient; like the rest, without f_scale
    double peak              # the greatest max|g| at an iterate
    double earlier_decrease  # of f, before the point that now counts as x0


cdef struct Progress:  # of machine/progress
    double typical_largest  # a running geometric mean of max|g|, without f_scale
    double least_largest    # the lowest that has counted
    long long evaluation    # of the last progress
    double value
    double noise      # the most that has been allowed for since
    double expected   # the decrease since, as the slopes have it
    bint was_smooth   # f followed its slope on the last step
    int failed_audits
    bint auditing     # the trial under way is a test of the slope


cdef struct Failures:  # of machine/progress
    int count         # of searches, since the last real gain
    double value      # f at the first of them
    double largest    # and the typical gradient


cdef struct Walls:  # of machine/walls
    int hits          # lines in a row that ended against one


cdef struct Changes:  # of machine/reevaluation
    long long count   # of the objective or the point, since the run began or last ended
    bint is_a_step    # the point to be evaluated takes the place of the pending trial
    double length     # of the next first trial in x, or 0 to leave that to the method


cdef struct Noise:  # of state/noise
    double typical_value  # a running mean of |f|
    double by_differences
    double by_searches


cdef struct Discord:  # of state/discord
    double level      # by which f has lately been at odds with its slopes


cdef struct Bend:  # of directions/restarts
    double total      # how far from quadratic the steps since the last restart were, summed
    double lately     # and the running mean of that


cdef struct Diagonal:  # of directions/diagonal
    double merit      # the evidence that it pays
    bint proven


cdef struct Pace:  # of directions/easy_runs
    double brisk_largest  # what `typical_largest` would be by now in a brisk run
    long long steps
    long long last_lag    # the last step at which it was above that, or 0
    bint by_recurrence    # the pairs have given way to CG's recurrence


cdef struct Loan:  # of directions/curvature
    int steps         # for which curvature from an earlier solve is still on trial
    double merit


cdef struct Softening:  # of directions/curvature
    int steps         # in a row


cdef struct Pairs:  # of directions/pair_table
    int room          # the pairs that are in use, or have room made for them
    int older         # besides the one that the present line will give
    double first_size  # the factor of H0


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
