"""Objectives that are C functions, called without the GIL."""

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport NAN, copysign, fabs, isfinite

from .simd cimport real

GRADIENTS = TOGETHER, SEPARATE, FORWARD, CENTRAL

cdef extern from "<float.h>":
    const double DBL_EPSILON, FLT_EPSILON

ctypedef double (*Both64)(Py_ssize_t, const double*, double*, void*) noexcept nogil
ctypedef double (*Both32)(Py_ssize_t, const float*, float*, void*) noexcept nogil
ctypedef double (*Value64)(Py_ssize_t, const double*, void*) noexcept nogil
ctypedef double (*Value32)(Py_ssize_t, const float*, void*) noexcept nogil
ctypedef void (*Jac64)(Py_ssize_t, const double*, double*, void*) noexcept nogil
ctypedef void (*Jac32)(Py_ssize_t, const float*, float*, void*) noexcept nogil


def signature_of(capsule):
    cdef const char* name = PyCapsule_GetName(capsule)
    return name.decode(errors="replace") if name else ""


cdef void* pointer_of(capsule) except NULL:
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef class CompiledObjective:
    """Function pointers from capsules whose signatures have been checked.

    `data` is an address for both functions, or 0 for the capsules' own. `owners` keeps alive
    whatever the pointers refer to.
    """

    def __cinit__(self, fun, jac, int gradient, size_t data, owners):
        cdef Compiled* c = &self.compiled
        c.fun, c.gradient = pointer_of(fun), gradient
        c.fun_data = c.jac_data = <void*>data if data else PyCapsule_GetContext(fun)
        if gradient == SEPARATE:
            c.jac = pointer_of(jac)
            if not data and PyCapsule_GetContext(jac):
                c.jac_data = PyCapsule_GetContext(jac)
        self.owners = owners

    def set_steps(self, const double[::1] steps not None, bint relative):
        self.compiled.steps, self.compiled.one_step = &steps[0], steps.shape[0] == 1
        self.compiled.relative, self.owners = relative, (self.owners, steps)


cdef inline double value_at(const Compiled* c, Py_ssize_t n, const real* x) noexcept nogil:
    if real is double:
        return (<Value64>c.fun)(n, x, c.fun_data)
    else:
        return (<Value32>c.fun)(n, x, c.fun_data)


cdef inline double step_for(const Compiled* c, real x, Py_ssize_t i) noexcept nogil:
    """As in cgfast._differences: a step that rounding would swallow becomes a relative one."""
    cdef double step = c.steps[0 if c.one_step else i], size = max(1.0, fabs(x))
    if c.relative:
        step = copysign(step * size, x)
    if <real>(x + step) == x:
        step = copysign((DBL_EPSILON if real is double else FLT_EPSILON) ** 0.5 * size, x)
    return step


cdef double by_differences(
    const Compiled* c, Py_ssize_t n, real* x, real* g, double value, Tally* tally,
    Interrupted interrupted, void* context,
) noexcept nogil:
    cdef real centre, near, far
    cdef double step, far_value, near_value = value
    cdef Py_ssize_t i
    for i in range(n):
        if interrupted(context):
            return NAN
        near = centre = x[i]
        step = step_for(c, centre, i)
        far = x[i] = <real>(centre + step)
        far_value = value_at(c, n, x)
        if c.gradient == CENTRAL:
            near = x[i] = <real>(centre - step)
            near_value = value_at(c, n, x)
        x[i] = centre
        g[i] = <real>((far_value - near_value) / (far - near))
        tally.values += 2 if c.gradient == CENTRAL else 1
    return value


cdef inline double evaluate_as(
    const Compiled* c, Py_ssize_t n, real* x, real* g, Tally* tally,
    Interrupted interrupted, void* context,
) noexcept nogil:
    tally.values += 1
    if c.gradient == TOGETHER:
        tally.gradients += 1
        if real is double:
            return (<Both64>c.fun)(n, x, g, c.fun_data)
        else:
            return (<Both32>c.fun)(n, x, g, c.fun_data)

    cdef double value = value_at(c, n, x)
    if not isfinite(value):  # the point is rejected whatever its gradient
        return value
    tally.gradients += 1
    if c.gradient != SEPARATE:
        return by_differences(c, n, x, g, value, tally, interrupted, context)
    if real is double:
        (<Jac64>c.jac)(n, x, g, c.jac_data)
    else:
        (<Jac32>c.jac)(n, x, g, c.jac_data)
    return value


cdef double evaluate(
    const Compiled* objective, const Space* space, void* x, void* g, Tally* tally,
    Interrupted interrupted, void* context,
) noexcept nogil:
    if space.single:
        return evaluate_as(objective, space.n, <float*>x, <float*>g, tally, interrupted, context)
    return evaluate_as(objective, space.n, <double*>x, <double*>g, tally, interrupted, context)
