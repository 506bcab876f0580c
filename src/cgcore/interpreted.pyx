"""Objectives that are Python callables. Each call gets an x to keep or to overwrite."""

cimport numpy as cnp
from cpython.ref cimport PyObject
from libc.math cimport isfinite

from . cimport vectors
from .arrays cimport read_value
from .compiled cimport Gradient
from .system cimport PyMem_RawFree, PyMem_RawMalloc

cdef extern from *:
    """
    static inline int cg_is_unshared(PyObject *array) {
        return Py_REFCNT(array) == 1 && !((PyArrayObject_fields *)array)->weakreflist;
    }
    """
    bint is_unshared "cg_is_unshared"(PyObject* array)

cnp.import_array()

cdef Py_ssize_t TEMPORARIES = 16  # vectors that a NumPy objective may hold at once
cdef Py_ssize_t FIRST_TRIM = 128 << 10, LARGEST_HEEDED = 31 << 20  # bytes, as glibc has them


cdef void keep_heap_warm(Py_ssize_t nbytes) noexcept:
    """Spare the objective's temporaries a round of page faults at every call.

    glibc gives freed memory back to the system once it exceeds twice the largest block yet freed.
    So free a large block, which costs next to nothing because it was never touched.
    """
    if TEMPORARIES * nbytes > FIRST_TRIM and nbytes < LARGEST_HEEDED:
        PyMem_RawFree(PyMem_RawMalloc(min(TEMPORARIES * nbytes, LARGEST_HEEDED)))


cdef class PythonObjective:
    """For differences, `jac(x, f)` returns the gradient and its number of calls of fun."""

    def __cinit__(self, fun, jac, int gradient, tuple args not None):
        self.fun, self.jac, self.gradient, self.args = fun, jac, gradient, args

    cdef object call(self, object function, Layout layout, const Space* space, const void* x):
        # A fresh array costs page faults, so take the last one back if the objective let go of it.
        if not (layout.is_plain(self.lent) and is_unshared(<PyObject*>self.lent)
                and cnp.PyArray_ISWRITEABLE(self.lent)):
            self.lent = None
            self.lent = layout.view(NULL)
        vectors.copy(space, x, cnp.PyArray_DATA(self.lent))
        return function(self.lent, *self.args) if self.args else function(self.lent)

    cdef double evaluate(
        self, Layout layout, const Space* space, void* x, void* g, Tally* tally
    ) except? -1:
        cdef double value
        if self.lent is None:
            keep_heap_warm(layout.nbytes)
        tally.values += 1
        returned = self.call(self.fun, layout, space, x)
        if self.gradient == Gradient.TOGETHER:
            if not isinstance(returned, (tuple, list)) or len(returned) != 2:
                raise TypeError(
                    "with jac=True, fun must return a pair (f, gradient), "
                    f"not this {type(returned).__name__}"
                )
            value, gradient = read_value(returned[0]), returned[1]
            tally.gradients += 1
            if gradient is None and not isfinite(value):
                return value
        else:
            value = read_value(returned)
            if not isfinite(value):  # the point is rejected whatever its gradient
                return value
            tally.gradients += 1
            if self.gradient == Gradient.SEPARATE:
                gradient = self.call(self.jac, layout, space, x)
            else:
                gradient, calls = self.jac(layout.copy_of(x), returned)
                tally.values += calls
        layout.read(gradient, g, "the gradient (jac)")
        return value
