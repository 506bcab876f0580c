"""Objectives that are C functions, called without the GIL."""

from libc.math cimport NAN, isfinite

from cgcore.drivers.loop cimport Answer, Objective, Question, Solve
from cgcore.vectors cimport system
from cgcore.vectors.precision cimport real

ctypedef double (*Both64)(Py_ssize_t, const double*, double*, void*) noexcept nogil
ctypedef double (*Both32)(Py_ssize_t, const float*, float*, void*) noexcept nogil
ctypedef double (*Value64)(Py_ssize_t, const double*, void*) noexcept nogil
ctypedef double (*Value32)(Py_ssize_t, const float*, void*) noexcept nogil
ctypedef void (*Jac64)(Py_ssize_t, const double*, double*, void*) noexcept nogil
ctypedef void (*Jac32)(Py_ssize_t, const float*, float*, void*) noexcept nogil

cdef enum:
    MARKS = 32  # about how many elements of g are checked for having been written

cdef struct Compiled:
    void* fun
    void* jac  # NULL if fun gives the gradient too, or none is wanted
    void* fun_data
    void* jac_data


cdef inline Objective as_objective(const Compiled* compiled) noexcept nogil:
    return Objective(evaluate, <void*>compiled)


cdef inline bint evaluate(
    void* context, Solve* solve, const Question* q, Answer* answer
) noexcept nogil:
    system.raised = 0
    if solve.machine.space.single:
        answer[0] = call(<const Compiled*>context, solve.machine.space.n, <float*>q.x, q)
    else:
        answer[0] = call(<const Compiled*>context, solve.machine.space.n, <double*>q.x, q)
    if system.raised:  # what it returned is whatever its wrapper had at hand
        answer.value = NAN
    if system.raised == system.INTERRUPTED and solve.machine.space.allreduce:
        solve.requested.pause = True  # the other ranks are waiting for this evaluation
        return True
    return system.raised != system.INTERRUPTED


cdef inline Answer call(
    const Compiled* c, Py_ssize_t n, real* x, const Question* q
) noexcept nogil:
    cdef real kept
    cdef double value
    if q.probe.variable >= 0:
        kept, x[q.probe.variable] = x[q.probe.variable], <real>q.probe.position
        value = value_at(c, n, x)
        x[q.probe.variable] = kept
        return Answer(value, False, 0)
    if q.g:
        mark_unwritten(n, <real*>q.g)
    if q.g and not c.jac:
        return Answer(both_at(c, n, x, <real*>q.g), True, 0)
    value = value_at(c, n, x)
    if not (q.g and isfinite(value)):  # such a point is rejected whatever its gradient
        return Answer(value, False, 0)
    gradient_at(c, n, x, <real*>q.g)
    return Answer(value, True, 0)


cdef inline void mark_unwritten(Py_ssize_t n, real* g) noexcept nogil:
    """A function that gives up halfway must not leave an old gradient, or zeros, to be believed."""
    cdef Py_ssize_t i = 0, stride = n // MARKS + 1
    while i < n:
        g[i] = NAN
        i += stride
    g[n - 1] = NAN


cdef inline double value_at(const Compiled* c, Py_ssize_t n, const real* x) noexcept nogil:
    if real is double:
        return (<Value64>c.fun)(n, x, c.fun_data)
    else:
        return (<Value32>c.fun)(n, x, c.fun_data)


cdef inline double both_at(const Compiled* c, Py_ssize_t n, const real* x, real* g) noexcept nogil:
    if real is double:
        return (<Both64>c.fun)(n, x, g, c.fun_data)
    else:
        return (<Both32>c.fun)(n, x, g, c.fun_data)


cdef inline void gradient_at(
    const Compiled* c, Py_ssize_t n, const real* x, real* g
) noexcept nogil:
    if real is double:
        (<Jac64>c.jac)(n, x, g, c.jac_data)
    else:
        (<Jac32>c.jac)(n, x, g, c.jac_data)
