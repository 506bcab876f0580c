"""What an estimate of the gradient, with its errors, says about success."""

from libc.math cimport INFINITY, fabs, isnan, sqrt

from cgcore.drivers.differences.records cimport Estimator, Variable
from cgcore.drivers.differences.stencil cimport (
    centre_of, is_constant, noise_at, second_difference, tolerance,
)
from cgcore.machine.termination cimport ftol_gap
from cgcore.search.line_search cimport SIGNIFICANT
from cgcore.state.records cimport gtol_of
from cgcore.vectors cimport operations as ops
from cgcore.vectors.space cimport Space, is_active, machine_epsilon, set_element

cdef extern from *:
    const double WEAK "30.0"                  # a forward difference, relative to the noise
    const double FINEST "100.0"   # a change of f that shows it not to be rounded coarsely, likewise
    const double UNRESOLVED_DECREASE "1e-10"  # relative to the run's total decrease


cdef inline double free_size(const Estimator* e, Py_ssize_t i, double margin) noexcept nogil:
    """|slope| plus so many times its error. An active one counts only if it may be free."""
    cdef const Variable* v = &e.variables[i]
    cdef bint active = is_active(&e.machine.space, i, centre_of(e, i), v.slope)
    return max(margin * v.error + (-fabs(v.slope) if active else fabs(v.slope)), 0.0)


cdef inline bint meets_gtol(Estimator* e, double margin) noexcept nogil:
    cdef Space open_space = e.machine.space
    cdef double size, largest = 0, order = e.machine.config.norm, gtol = gtol_of(e.machine)
    cdef Py_ssize_t i
    for i in range(open_space.n):
        size = free_size(e, i, margin) * (gtol / tolerance(e, i) if gtol else 1)
        if isnan(e.variables[i].slope) or order > 0 and size > gtol:
            return False
        largest = max(largest, size)
        set_element(&open_space, e.scratch, i, size)
    open_space.box.low = NULL
    return order == INFINITY and not e.machine.config.is_complex or ops.norm(
        &open_space, NULL, e.scratch, order, largest, e.machine.config.is_complex) <= gtol


cdef inline bint may_meet_gtol(Estimator* e) noexcept nogil:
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
        if free_size(e, i, 1) > tolerance(e, i) and (
            free_size(e, i, -1) or not v.truncation <= 10 * (v.error - v.truncation)
        ):
            return False
    return True


cdef inline double unusable_slope(const Estimator* e) noexcept nogil:
    """The largest slope, if each offers a decrease below the noise or a move below rounding."""
    cdef double total = e.machine.state.initial.value - e.now.centre
    cdef double decrease = min(noise_at(e), UNRESOLVED_DECREASE * total)
    cdef double grain = 4 * machine_epsilon(&e.machine.space)
    cdef double slope, curvature, largest = 0
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        slope, curvature = free_size(e, i, 0), max(e.variables[i].curvature, 0.0)
        if not slope <= tolerance(e, i) + sqrt(2 * curvature * decrease) + (
            curvature * grain * fabs(centre_of(e, i))
        ):
            return 0
        largest = max(largest, free_size(e, i, 1))
    return largest


cdef inline double largest_decrease(const Estimator* e) noexcept nogil:
    """The largest decrease by one variable: by its curvature, or its size if noise hides that."""
    cdef double slope, decrease, largest = 0
    cdef const Variable* v
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        v, slope = &e.variables[i], free_size(e, i, -1)
        if is_constant(e, v) and not e.now.tuning:
            return INFINITY
        decrease = slope * max(fabs(centre_of(e, i)), v.size)
        if v.curvature > 0 and second_difference(v) > SIGNIFICANT * noise_at(e):
            decrease = min(decrease, slope * slope / (2 * v.curvature))
        largest = max(largest, decrease)
    return largest


cdef inline bint is_undercut(const Estimator* e, Py_ssize_t i) noexcept nogil:
    """A sample lies lower than its slope allows: f falls on both sides, or drops by a step."""
    cdef const Variable* v = &e.variables[i]
    cdef double allowed = (free_size(e, i, 0) + v.error) * fabs(v.lowest_offset)
    return e.now.centre - v.lowest > allowed + SIGNIFICANT * noise_at(e)


cdef inline bint any_is_undercut(const Estimator* e) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        if is_undercut(e, i):
            return True
    return False


cdef inline bint is_all_noise(const Estimator* e) noexcept nogil:
    """The noise is as large as all that f has been seen to vary, so nothing is known."""
    cdef double varied = e.machine.state.initial.value - e.now.centre
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        varied = max(varied, second_difference(&e.variables[i]))
    return varied < SIGNIFICANT * noise_at(e)


cdef inline bint is_weak(const Estimator* e) noexcept nogil:
    """No forward difference is many times the noise, or beyond what curvature puts in."""
    cdef const Variable* v
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        v = &e.variables[i]
        if v.count and not free_size(e, i, 0) * fabs(v.offsets[0]) <= (
            WEAK * noise_at(e) + second_difference(v)
        ):
            return False
    return True


cdef inline bint any_is_constant(const Estimator* e) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        if is_constant(e, &e.variables[i]):
            return True
    return False


cdef inline bint is_resolved(const Estimator* e) noexcept nogil:
    """Any difference that is zero is so because its slope has become small."""
    cdef const Variable* v
    cdef bint still = False, fine = False
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        v = &e.variables[i]
        if v.count and not v.has_changed_f:
            return False
        if is_constant(e, v):
            still = True
            if v.error * v.extent * e.machine.state.f_scale > ftol_gap(e.machine):
                return False
        fine |= v.count > 0 and 0 < fabs(v.values[0] - e.now.centre) <= FINEST * noise_at(e)
    return fine or not still


cdef inline bint all_are_constant(const Estimator* e) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        if e.variables[i].count and not is_constant(e, &e.variables[i]):
            return False
    return True


cdef inline bint is_biased(const Estimator* e) noexcept nogil:
    """The curvature, which has not been measured, may account for much of each forward slope."""
    cdef const Variable* v
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        v = &e.variables[i]
        if v.curvature or free_size(e, i, 0) > 5 * e.now.max_curvature * v.step:
            return False
    return True


cdef inline bint errors_matter(const Estimator* e) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        if free_size(e, i, 1) and e.variables[i].error > tolerance(e, i) / 4:
            return True
    return False


cdef inline double largest_error(const Estimator* e) noexcept nogil:
    cdef double largest = 0
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        if free_size(e, i, 1):
            largest = max(largest, e.variables[i].error)
    return largest
