from .arrays cimport Layout
from .compiled cimport Compiled, Tally
from .configuration cimport Configuration
from .extensions cimport Extensions
from .interpreted cimport PythonObjective
from .state cimport Machine
from .workspace cimport Workspace


cdef class Run:
    cdef Machine machine
    cdef Workspace memory
    cdef Tally tally
    cdef readonly Configuration configuration
    cdef readonly Layout layout
    cdef Extensions extensions
    cdef bint sharded
    cdef object interruption
    cdef double started, deadline, next_pause
    cdef double[:, ::1] rows  # of the history, not yet in `recorded`
    cdef Py_ssize_t row_count
    cdef readonly list recorded

    cdef bint step(self, double value) noexcept nogil
    cdef void record(self) noexcept nogil
    cdef bint wants_pause(self) noexcept nogil
    cdef bint spin(self, const Compiled* objective, bint each_iteration) noexcept nogil
    cdef bint walk(self, PythonObjective objective, bint each_iteration) except -1
    cdef int settle(self) except -1
    cdef int check_open(self) except -1
    cpdef void stop(self, int status)
