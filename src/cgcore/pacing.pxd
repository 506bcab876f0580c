from .vectors cimport Space


cdef struct Pacer:
    int most              # threads; 1 if there is nothing to decide
    long long evaluations  # in this window
    double opened         # its start
    double others         # the other threads' processor time at its start
    double serial_cost    # seconds per evaluation on one thread
    int wait, patience    # serial windows until the next attempt, and after the next failure

cdef void choose_threads(Pacer* pacer, Space* space, int asked) noexcept nogil
cdef void pace(Pacer* pacer, Space* space) noexcept nogil
