from .compiled cimport Compiled, Tally
from .state cimport Machine

cdef extern from *:
    ctypedef int Flag "volatile int"  # written by one thread while others read it

# Reasons to stop that are shared by many solves.
cdef struct Watch:
    Flag cancelled
    double deadline  # in `seconds`, or infinite

cdef int watched_status(const Watch* watch) noexcept nogil
cdef void begin(Machine* m, const void* x0) noexcept nogil
cdef void solve(
    Machine* m, const Compiled* objective, const void* x0, Tally* tally, const Watch* watch
) noexcept nogil
cdef double read_out(const Machine* m, void* x, void* g) noexcept nogil
