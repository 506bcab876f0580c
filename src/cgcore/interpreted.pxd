from .arrays cimport Layout
from .compiled cimport Tally
from .vectors cimport Space


cdef class PythonObjective:
    cdef object fun, jac
    cdef tuple args
    cdef int gradient
    cdef object lent

    cdef object call(self, object function, Layout layout, const Space* space, const void* x)
    cdef double evaluate(
        self, Layout layout, const Space* space, void* x, void* g, Tally* tally
    ) except? -1
