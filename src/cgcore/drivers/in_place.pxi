# A Python objective that works on the solver's own vectors: f = fun(x, g, *args).

cimport cython
cimport numpy as cnp
from libc.math cimport isfinite
from libc.string cimport memset

from cgcore.drivers.loop cimport Answer, Question
from cgcore.machine cimport workspace
from cgcore.vectors cimport operations as ops


@cython.final
cdef class MemoryOwner:
    """The base of the objective's views. It frees a run's memory when the last has gone."""

    cdef workspace.Workspace memory

    def __dealloc__(self):
        workspace.release(&self.memory)


cdef cnp.ndarray view_of(Layout layout, void* vector, object owner):
    cdef cnp.ndarray array = layout.view(vector)
    cnp.set_array_base(array, owner)
    return array


@cython.final
cdef class InPlaceObjective:
    cdef object fun
    cdef tuple args
    cdef bint has_written  # a whole gradient

    def __cinit__(self, fun, tuple args not None):
        self.fun, self.args = fun, args

    cdef Answer evaluate(self, Layout layout, Question q, object owner) except *:
        """A g that is left alone must not pass for a gradient, so it begins with a NaN."""
        cdef size_t size = layout.nbytes // max(layout.n, 1)
        cdef cnp.ndarray x = view_of(layout, q.x, owner), g = view_of(layout, q.g, owner)
        cnp.PyArray_CLEARFLAGS(x, cnp.NPY_ARRAY_WRITEABLE)
        memset(q.g, 0xff, min(size, <size_t>layout.nbytes) if self.has_written else layout.nbytes)
        try:
            returned = self.fun(x, g, *self.args) if self.args else self.fun(x, g)
        finally:
            cnp.PyArray_CLEARFLAGS(g, cnp.NPY_ARRAY_WRITEABLE)
        if type(returned) is tuple:
            raise TypeError("with inplace=True, fun(x, g) must return f alone, and write into g")
        cdef double value = read_value(returned)
        if isfinite(value) and not self.has_written:
            self.check_written(<const char*>q.g, layout.n, size)
        return Answer(value, True, 0)

    cdef int check_written(self, const char* g, Py_ssize_t n, size_t size) except -1:
        if ops.has_unwritten(g, n, size):
            raise ValueError(
                "with inplace=True, fun(x, g) must set every element of g, as in "
                "g[...] = 2 * x. `g = ...` only binds the name, and `g += ...` adds to rubbish.")
        self.has_written = True
        return 0
