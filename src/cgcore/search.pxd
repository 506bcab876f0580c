from .interpolation cimport Sample


cpdef enum SearchKind:
    APPROXIMATE_WOLFE
    STRONG_WOLFE
    EXACT

cdef enum Verdict:
    CONTINUE  # evaluate at `step`
    ACCEPT    # the last trial
    FAIL
    ENDLESS   # f was still falling at the longest step that makes sense

cdef struct Search:
    # Set before `begin`.
    int kind
    double c1, c2
    int refinements        # on a quadratic, interpolate even if this many first trials would do
    bint conic             # interpolate by Luksan's conic
    double noise           # changes of f below this mean nothing; the search may raise it
    double noise_cap       # but no further than this
    double reference       # the value that noise is allowed on top of
    double longest         # a limit on the step
    bint limit_is_cap      # the caller's max_step, not the edge of the number range

    double step            # of the trial under way
    int trials
    Sample origin
    Sample low             # the furthest trial that was low and still sloped down
    Sample high            # the nearest trial beyond that; its step is 0 while there is none
    double width           # of the bracket when it last halved
    int slow_trials        # since then
    Sample climb           # the last trial at which f rose though its slope pointed down
    int contradictions     # successive such trials on one straight line

cdef void begin(Search* search, double value, double slope, double step) noexcept nogil
cdef Verdict judge(Search* search, double value, double slope) noexcept nogil
cdef bint is_contradicted(const Search* search) noexcept nogil
