from .arrays cimport Layout
from .state cimport Hooks, Machine


cdef class Extensions:
    cdef Hooks hooks
    cdef Machine* machine
    cdef Layout layout
    cdef object precondition, beta, model, allreduce
    cdef object diagonal_owner
    cdef const void* diagonal
    cdef object error  # the first exception, which waits until the machine is between steps
    cdef int wished_status, agreed_status
    cdef bint wishes_pause, agreed_pause

    cdef int attach(self, Machine* machine, Layout layout) except -1
    cdef void fail(self, object error) noexcept
