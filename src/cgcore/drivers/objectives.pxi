# Objectives that are Python callables. Each call gets an x to keep or to overwrite.

cimport cython
cimport numpy as cnp
from cpython.ref cimport PyObject
from libc.math cimport isfinite

from cgcore.drivers cimport loop
from cgcore.drivers.differences cimport estimate, records as differences
from cgcore.drivers.loop cimport Answer, Question, Solve
from cgcore.state.records cimport Machine, asked_g
from cgcore.vectors cimport operations as ops
from cgcore.vectors.space cimport Transfer, has_parts, set_element
from cgcore.vectors.system cimport PyMem_RawFree, PyMem_RawMalloc

cdef extern from *:
    """
    static inline int cg_is_unshared(PyObject *array) {
        return Py_REFCNT(array) == 1 && !((PyArrayObject_fields *)array)->weakreflist;
    }
    """
    bint is_unshared "cg_is_unshared"(PyObject* array)

cdef Py_ssize_t TEMPORARIES = 16  # vectors that a NumPy objective may hold at once
cdef Py_ssize_t FIRST_TRIM = 128 << 10, LARGEST_HEEDED = 31 << 20  # bytes, as glibc has them
cdef Py_ssize_t SPREAD_BYTES = 1 << 28, SPREAD_POINTS = 256  # the larger goes to workers at once


cdef void keep_heap_warm(Py_ssize_t nbytes) noexcept:
    """Spare the objective's temporaries a round of page faults at every call.

    glibc gives freed memory back to the system once it exceeds twice the largest block yet freed.
    So free a large block, which costs next to nothing because it was never touched.
    """
    if TEMPORARIES * nbytes > FIRST_TRIM and nbytes < LARGEST_HEEDED:
        PyMem_RawFree(PyMem_RawMalloc(min(TEMPORARIES * nbytes, LARGEST_HEEDED)))


cdef inline bint is_imaginary(const Solve* solve, Question q) noexcept nogil:
    return q.probe.variable >= 0 and solve.options.scheme.kind == differences.COMPLEX_STEP


cdef void write_point(const Solve* solve, Question q, void* out) noexcept nogil:
    """The point in question, or its real part."""
    ops.copy(&solve.machine.space, q.x, out)
    if q.probe.variable >= 0 and not is_imaginary(solve, q):
        set_element(&solve.machine.space, out, q.probe.variable, q.probe.position)


cdef object point_in(cnp.ndarray array, const Solve* solve, Question q):
    write_point(solve, q, cnp.PyArray_DATA(array))
    if not is_imaginary(solve, q):
        return array
    point = array + 0j
    point.flat[q.probe.variable] += 1j * float(q.probe.position)
    return point


@cython.final
cdef class PythonObjective:
    """`jac` is None unless it is a function. `spread(points)`, if given, maps fun over them."""

    cdef object fun, jac, spread
    cdef tuple args
    cdef object last_x   # the last x
    cdef object last_gradient   # kept until the passes have copied it
    cdef Transfer transfer
    cdef list answers  # that `spread` has given for the coming probes, the next one last

    def __cinit__(self, fun, jac, tuple args not None, spread):
        self.fun, self.jac, self.args, self.spread = fun, jac, args, spread

    cdef object call(self, object function, Layout layout, const Solve* solve, Question q):
        if self.last_x is None:
            keep_heap_warm(layout.nbytes)
        if not self.is_reusable(layout):  # a fresh array costs page faults
            self.last_x = None
            self.last_x = layout.view(NULL)
            self.transfer.copied = NULL
        x = self.last_x if self.transfer.copied == q.x else point_in(self.last_x, solve, q)
        self.cancel_transfer()
        return function(x, *self.args) if self.args else function(x)

    cdef bint is_reusable(self, Layout layout) noexcept:
        """The objective has let go of the last x, and left its form alone."""
        return (layout.is_plain(self.last_x) and is_unshared(<PyObject*>self.last_x)
                and cnp.PyArray_ISWRITEABLE(self.last_x))

    cdef void cancel_transfer(self) noexcept:
        self.transfer, self.last_gradient = Transfer(NULL, NULL, NULL, NULL), None

    cdef int take_gradient(self, object gradient, Layout layout, Solve* solve, void* g) except -1:
        cdef Machine* m = &solve.machine
        if not (has_parts(&m.space) and g == asked_g(m) and layout.is_plain(gradient)):
            return layout.read(gradient, g, "the gradient (jac)")
        m.space.transfer, self.last_gradient = &self.transfer, gradient
        self.transfer.gradient, self.transfer.slot = cnp.PyArray_BYTES(gradient), <char*>g
        if self.is_reusable(layout):
            self.transfer.room = cnp.PyArray_BYTES(self.last_x)
        return 0

    cdef object call_spread(self, Layout layout, Solve* solve):
        cdef Py_ssize_t cursor = solve.estimator.now.cursor
        cdef Py_ssize_t most = max(SPREAD_BYTES // layout.nbytes, SPREAD_POINTS)
        if not self.answers:
            points = []
            for _ in range(min(solve.estimator.now.remaining, most)):
                points.append(point_in(layout.view(NULL), solve, loop.question_at(solve, cursor)))
                cursor = estimate.following(&solve.estimator, cursor)
            self.answers = self.spread(points)[::-1]
        return self.answers.pop()

    cdef Answer evaluate(self, Layout layout, Solve* solve, Question q) except *:
        cdef double value
        if loop.is_probing(solve) and self.spread is not None:
            returned = self.call_spread(layout, solve)
        else:
            returned = self.call(self.fun, layout, solve, q)
        if loop.is_probing(solve):
            value = read_value(imaginary_parts(returned) if is_imaginary(solve, q) else returned)
            return Answer(value, False, 0)
        if not q.g:
            return Answer(read_value(returned), False, epsilon_of(returned))

        if self.jac is not None:
            value = read_value(returned)
            if not isfinite(value):  # the point is rejected whatever its gradient
                return Answer(value, False, 0)
            gradient = self.call(self.jac, layout, solve, q)
        elif isinstance(returned, (tuple, list)) and len(returned) >= 2:
            value, gradient = read_value(returned[0]), returned[1]
        else:
            raise TypeError(
                "with jac=True, fun must return a pair (f, gradient), "
                f"not this {type(returned).__name__}")
        if gradient is not None or isfinite(value):
            self.take_gradient(gradient, layout, solve, q.g)
        return Answer(value, True, 0)
