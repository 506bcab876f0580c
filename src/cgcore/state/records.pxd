# The records that make up a solve. `Config` and `State` hold no pointers, so a checkpoint has
# their named fields, beside the vectors and the table.

from cgcore.search.interpolation cimport Sample
from cgcore.search.line_search cimport Search
from cgcore.state cimport owned
from cgcore.vectors cimport operations as ops
from cgcore.vectors.passes cimport Pass, Sums
from cgcore.vectors.space cimport Space
from cgcore.vectors.thread_tuning cimport ThreadTuner

cdef enum:
    RECURRENCE, PAIRS, DENSE, CONIC  # the families of methods

# What the evaluation under way is for.
cdef enum:
    STARTING = 0
    SEARCHING = 1
    VERIFYING = 2   # a predicted point
    SAMPLING = 3    # a point that the method wants to see, and not to move to
    RESUMING = 4    # a point that was asked for by a run whose method's memory is gone
    RECHECKING = 5  # the best point again, since the objective may have changed
    REFINING = 6    # the best point again, for a better estimate of its gradient
    REEVALUATING = 7  # the caller has changed the objective or the point

# Why the run might end, other than by a limit.
cdef enum:
    NO_REASON
    STATIONARY      # the current point has passed the gradient test
    NONFINITE_START
    SMALL_DECREASE  # by ftol
    SMALL_STEP      # by xtol or xrtol
    STALLED         # this reason and those below are failures
    REPEATED_FAILURE  # search after search has failed, even with better differences
    WRONG_SLOPE     # f rises where its gradient says that it falls
    UNBOUNDED

# The order of the vectors: three slots of x, three of g, the direction, then the method's own.
cdef enum:
    SLOTS = 3
    DIRECTION = 2 * SLOTS
    COMMON_VECTORS = DIRECTION + 1


cdef struct Config:
    int family
    int rule              # which of the family's formulas
    int line_search       # a SearchKind
    long long period      # restart after this many steps; 0 for never
    bint powell           # restart by Powell's test
    bint adaptive         # restart when f has settled
    int memory            # the largest number of pairs
    int initial_memory    # the number of pairs at the start
    bint spares_time      # do less work while convergence is fast; see easy_runs.pxd
    bint predict
    bint fits_quartics
    bint scaling
    bint validates_diagonal  # use the diagonal only once it fits better than the identity
    bint diagonal_needs_bounds  # update the diagonal only if there are bounds
    bint preconditioned   # by the caller's operator
    bint single           # float32
    bint is_complex       # the elements are pairs of real and imaginary parts
    bint differenced      # the gradient is an estimate of our own
    long long size        # real variables over all the ranks
    double gtol, grtol, norm, ftol, xtol, xrtol
    bint gtol_given       # or grtol
    bint tests_gap        # gtol ends the run only if the estimated gap f - f* is small
    bint skips_confirmation  # the evidence at hand may end the run, with no call to confirm it
    bint accepts_rounding  # with gtol = 0, a stall at the rounding of f meets ftol
    int maxls             # trials in one search
    double c1, c2
    double initial_step   # 0 for the solver's choice
    double first_step_factor  # multiplies the solver's choice of the first step
    double max_step
    double max_move       # the longest move of each group of variables
    int group_size        # consecutive variables in such a group
    bint trust_gradient   # believe the gradient if it disagrees with f
    long long maxiter
    double power          # conic: the exponent of the model
    bint general          # conic: the caller gives sigma and tau
    bint refit            # conic: Luksan's second modification


cdef struct Point:
    double value          # f, as corrected by state/inconsistency
    double max_g          # max|g|
    bint passes           # with differences: its estimate meets gtol
    double raw_value      # f as the objective returned it


cdef struct State:
    int phase
    int stop_reason             # for the termination test to decide on before the next evaluation
    long long iterations, restarts
    double iterate_value        # f at the end of the last iteration
    long long evaluations       # since the machine was started

    # Slots. The trial's is its own; the current point and the best may share one.
    int current, trial, best
    Point points[<int>SLOTS]
    double best_step      # where the best point lies on the present line, or 0
    bint best_is_stale    # the best point is from a checkpoint, perhaps of another f
    bint trial_is_lowest  # the trial is not yet the best, as its estimate is being refined
    bint has_infinities  # an active infinite slope has been replaced; see vectors/edges.pxd
    double f_scale        # the power of two by which f and g are multiplied, nearly always 1
    double value          # f at the current point, times f_scale
    owned.Path path
    Search search

    owned.Termination termination
    owned.Initial initial
    owned.Scale scale
    owned.Progress progress
    owned.Failures failures
    owned.Domain domain
    owned.Changes changes
    owned.Noise noise
    owned.Inconsistency inconsistency
    owned.Deviation deviation
    owned.Diagonal diagonal
    owned.Rate rate
    owned.WarmStart warm_start
    owned.Softening softening
    owned.Pairs pairs
    owned.Recurrence recurrence
    owned.Conic conic


# What a direction rule knows about a step from (x0, g0) along d to (x, g), with y = g - g0.
cdef struct Products:
    double gg, g0g0, gg0, gy, yy, gd, g0d, dy, dd, step


ctypedef double (*Formula)(const Products* p) noexcept nogil

cdef struct Rule:
    const char* name
    Formula b
    Formula c


# The kinds of initial inverse Hessian; see directions/preconditioner.pxd.
cdef enum:
    IDENTITY, LEARNED_DIAGONAL, GIVEN_OPERATOR, MEASURED_HESSIAN

ctypedef void (*Apply)(void* context, const void* vector, void* out) noexcept nogil

cdef struct Preconditioner:
    int kind
    Apply apply  # of an operator
    void* context


# The caller's parts of a method. Each is NULL unless the configuration needs it.
cdef struct Hooks:
    void* context
    double (*beta)(void* context, const Products* products) noexcept nogil
    void (*model)(void* context, const void* x, double* sigma, double* tau) noexcept nogil


# A family of methods: how it turns a finished step into the next direction.
cdef struct Family:
    # Pair-like methods scale their directions so that the natural step is 1.
    bint unit_steps
    Py_ssize_t (*own_vectors)(const Config* config) noexcept nogil
    # Fill `products` for the trial: at least max_g, gd and dd.
    void (*compute_products)(Machine* m, Pass* p) noexcept nogil
    # Take the step in `p`, update the direction and open a search. False if it is no descent.
    bint (*update_direction)(Machine* m, Pass* p) noexcept nogil
    # The direction has just been set to steepest descent, with this slope.
    void (*forget)(Machine* m, double slope) noexcept nogil
    # Optional: the current point's predicted gradient has been replaced by the evaluated one.
    void (*verified)(Machine* m) noexcept nogil
    # Optional: set the direction at the current point from what has been learned, or from
    # `scales` if that is not NULL.
    void (*redirect)(Machine* m, const double* scales) noexcept nogil
    # Optional: go on after a SAMPLING evaluation, and after a search that failed.
    bint (*sampled)(Machine* m, int slot, Sample sample) noexcept nogil
    bint (*stalled)(Machine* m) noexcept nogil


cdef struct LowestProbe:
    const void* x  # or NULL
    double value   # with a margin for the noise


cdef struct Machine:
    const Config* config
    Preconditioner preconditioner
    Family family
    Rule rule              # of a recurrence
    const Hooks* hooks     # or NULL
    Space space
    ThreadTuner tuner
    State state
    void** vectors
    double* table          # the inner products of the pairs
    Sums* products         # the last trial's products, with room for only the method's own dots
    double trial_value     # f at the trial; the ranks agree on it in the first reduction
    bint has_unit_size     # x is made of unit vectors, so its elements say nothing of its units
    int cached_slot        # of state/cache; -1 for none
    # With differences.
    owned.GradientReport report  # on the gradient at the trial
    bint may_refine        # a better estimate can be had
    bint may_leave_scheme  # a better estimate needs another scheme than the caller's
    LowestProbe lowest_probe
    const double* errors   # of each slope at the trial, or NULL
    const double* scales   # the inverse curvature of each variable, or NULL


cdef inline void* x_of(const Machine* m, int slot) noexcept nogil:
    return m.vectors[slot]


cdef inline void* g_of(const Machine* m, int slot) noexcept nogil:
    return m.vectors[SLOTS + slot]


cdef inline void* asked_x(const Machine* m) noexcept nogil:
    """The point to evaluate. After `start`, it is the caller's to fill with x0."""
    return x_of(m, m.state.trial)


cdef inline void* asked_g(const Machine* m) noexcept nogil:
    """Where its gradient goes."""
    return g_of(m, m.state.trial)


cdef inline void* direction(const Machine* m) noexcept nogil:
    return m.vectors[DIRECTION]


cdef inline void** own_vectors(const Machine* m) noexcept nogil:
    return m.vectors + COMMON_VECTORS


cdef inline Py_ssize_t table_size(int pairs) noexcept nogil:
    return pairs * (pairs + 1)


cdef inline bint is_within(const Machine* m, Py_ssize_t k, int pairs) noexcept nogil:
    """Vector k belongs to no pair, or to one of the newest so many."""
    cdef Py_ssize_t step = k - DIRECTION, change = step - m.config.memory
    return not (pairs <= step < m.config.memory or pairs - 1 <= change < m.config.memory - 1)


cdef inline bint is_in_use(const Machine* m, Py_ssize_t k) noexcept nogil:
    """The vectors of pairs that a run has not needed yet are never touched, and hold rubbish."""
    return is_within(m, k, m.state.pairs.room)


cdef inline void clear_padding(Machine* m) noexcept nogil:
    cdef Py_ssize_t k
    if m.space.padded > m.space.n:
        for k in range(COMMON_VECTORS + m.family.own_vectors(m.config)):
            if is_in_use(m, k):
                ops.clear_padding(&m.space, m.vectors[k])


cdef inline void swap(void** a, void** b) noexcept nogil:
    a[0], b[0] = b[0], a[0]


cdef inline double gtol_of(const Machine* m) noexcept nogil:
    """The bound on the gradient's norm, by gtol or grtol."""
    return max(m.config.gtol, m.config.grtol * m.state.scale.first_norm)


cdef inline double max_distance(const Machine* m) noexcept nogil:
    """A distance beyond which x would be near the end of the number range."""
    return 1e30 if m.config.single else min(max(1e100, 1e10 * m.state.initial.size), 1e300)
