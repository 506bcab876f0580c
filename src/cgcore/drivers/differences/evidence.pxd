"""What an estimate of the gradient, with its errors, says about success."""

from libc.math cimport INFINITY, fabs, isnan

from cgcore.drivers.differences.records cimport Estimator, Variable
from cgcore.drivers.differences.stencil cimport bend_of, centre_of, noise_at, stood_still
from cgcore.vectors cimport operations as ops
from cgcore.vectors.space cimport Space, is_held, set_element

cdef extern from *:
    const double WEAK "30.0"  # a forward difference, relative to the noise


cdef inline double free_size(const Estimator* e, Py_ssize_t i, double margin) noexcept nogil:
    """Of a slope, with so many times its error added. A held one counts only if it may be free."""
    cdef const Variable* v = &e.variables[i]
    cdef bint held = is_held(&e.machine.space, i, centre_of(e, i), v.slope)
    return max(margin * v.error + (-fabs(v.slope) if held else fabs(v.slope)), 0.0)


cdef inline bint meets_gtol(Estimator* e, double margin) noexcept nogil:
    cdef Space open_space = e.machine.space
    cdef double size, largest = 0, order = e.machine.config.norm
    cdef Py_ssize_t i
    for i in range(open_space.n):
        size = free_size(e, i, margin)
        if isnan(e.variables[i].slope) or order > 0 and size > e.machine.config.gtol:
            return False
        largest = max(largest, size)
        set_element(&open_space, e.scratch, i, size)
    open_space.box.low = NULL
    return order == INFINITY and not e.machine.config.is_complex or ops.norm(
        &open_space, NULL, e.scratch, order, largest, e.machine.config.is_complex
    ) <= e.machine.config.gtol


cdef inline bint is_quiet(Estimator* e) noexcept nogil:
    """The gradient may be within gtol, as far as its errors let that be known."""
    return meets_gtol(e, -1)


cdef inline bint is_zero(const Estimator* e) noexcept nogil:
    """Each slope meets gtol with its error allowed for, or is within an error that is noise.

    Across a kink or a cliff the error is large too, but far beyond what noise would explain.
    """
    cdef const Variable* v
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        v = &e.variables[i]
        if free_size(e, i, 1) > e.machine.config.gtol and (
            free_size(e, i, -1) or not v.truncation <= 10 * (v.error - v.truncation)
        ):
            return False
    return True


cdef inline bint has_little_to_gain(const Estimator* e) noexcept nogil:
    """In large units a slope below the default gtol can still be far from the minimum."""
    cdef double slope, way
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        slope, way = free_size(e, i, -1), max(fabs(centre_of(e, i)), 1.0)
        if bend_of(&e.variables[i]) > 10 * noise_at(e) and e.variables[i].curvature > 0:
            way = min(way, slope / e.variables[i].curvature)
        if slope * way > e.machine.config.gtol:
            return False
    return True


cdef inline bint is_weak(const Estimator* e) noexcept nogil:
    """No forward difference is many times the noise, or beyond what curvature puts in."""
    cdef const Variable* v
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        v = &e.variables[i]
        if v.count and not free_size(e, i, 0) * fabs(v.offsets[0]) <= (
            WEAK * noise_at(e) + bend_of(v)
        ):
            return False
    return True


cdef inline bint any_stood_still(const Estimator* e) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        if stood_still(e, &e.variables[i]):
            return True
    return False


cdef inline bint is_biased(const Estimator* e) noexcept nogil:
    """The curvature, which has not been measured, may account for much of each forward slope."""
    cdef const Variable* v
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        v = &e.variables[i]
        if v.curvature or free_size(e, i, 0) > 5 * e.now.stiffest * v.step:
            return False
    return True


cdef inline double largest_error(const Estimator* e) noexcept nogil:
    cdef double largest = 0
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        if free_size(e, i, 1):
            largest = max(largest, e.variables[i].error)
    return largest
