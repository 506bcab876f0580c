"""The length of each variable's step."""

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY, cbrt, copysign, fabs, isnan, pow, sqrt

from cgcore.drivers.differences.records cimport (
    COMPLEX_STEP, FOURTH_ORDER, HEURISTIC, MAX_SAMPLES, PRESCRIBED, THREE_POINT, UNNAMED, Estimator,
    Variable,
)
from cgcore.drivers.differences.stencil cimport (
    MAX_TRIES, centre_of, error_by_shape, is_constant, noise_at, rounded, second_difference,
    tolerance,
)

cdef extern from *:
    # Second differences, relative to the noise.
    const double MIN_SIGNAL "1e2"
    const double ONE_SIDED_SIGNAL "30.0"
    const double BEST_SIGNAL "1e3"
    const double MAX_SIGNAL "1e4"
    const double MAX_FOURTH_ORDER_SIGNAL "1e7"
    const double SLIGHT "0.1"                 # a second difference, relative to the first
    const double NEGLIGIBLE_ERROR "0.05"      # an error, relative to gtol
    const double MAX_RELATIVE_STEP "0.1"      # relative to x, or to 1 if that is more
    const double MAX_STEP_FROM_ZERO "1e8"
    const double ENLARGEMENT "1e5"            # of a step, where f seems constant


cdef inline double prescribed(const Estimator* e, Py_ssize_t i) noexcept nogil:
    """SciPy's rule: a step is relative if the scheme is named, or if rounding would swallow it."""
    cdef double x = centre_of(e, i), step = sqrt(e.now.epsilon)
    cdef double size = copysign(max(1.0, fabs(x)), x)
    if e.scheme.steps:
        step = e.scheme.steps[0 if e.scheme.one_step else i]
    elif e.scheme.kind == THREE_POINT:
        step = pow(e.now.epsilon, 1.0 / 3)
    step = rounded(e, step if e.scheme.kind == UNNAMED else step * size)
    if step == 0 if e.scheme.kind == COMPLEX_STEP else rounded(e, x + step) == x:
        return rounded(e, sqrt(e.now.epsilon) * size)
    return step


cdef inline double shortest(const Estimator* e, Py_ssize_t i) noexcept nogil:
    """The shortest step that stands clear of the rounding of x."""
    cdef double share = 16 * FLT_EPSILON if e.machine.space.single else 1024 * DBL_EPSILON
    return max(share * fabs(centre_of(e, i)), 1e-35 if e.machine.space.single else 1e-290)


cdef inline double longest(const Estimator* e, Py_ssize_t i) noexcept nogil:
    """A variable that is still at zero has shown nothing of its units."""
    cdef double size = fabs(centre_of(e, i))
    return MAX_RELATIVE_STEP * max(e.variables[i].extent, 1.0) if size else MAX_STEP_FROM_ZERO


cdef inline double longest_if_constant(const Estimator* e, Py_ssize_t i) noexcept nogil:
    """f may truncate the variable to a whole number."""
    return max(longest(e, i), min(fabs(centre_of(e, i)) / 4, 1.0))


cdef inline double heuristic(const Estimator* e, Py_ssize_t i) noexcept nogil:
    return sqrt(e.now.epsilon) * max(fabs(centre_of(e, i)), e.variables[i].size)


cdef inline void choose(Estimator* e, Py_ssize_t i) noexcept nogil:
    """Set the variable's step at a new point."""
    cdef Variable* v = &e.variables[i]
    cdef double size = fabs(centre_of(e, i))
    v.extent = max(v.extent, size)
    if not v.size:  # x0 shows small units, but a large x may only be far from the origin
        v.size = min(size, 1.0) if size else 1
    if e.now.level == PRESCRIBED:
        v.step = prescribed(e, i)
        return
    if e.now.level == HEURISTIC:
        v.step = heuristic(e, i)
    v.step = max(fabs(v.step), shortest(e, i))


cdef inline bint enlarge_heuristic(Estimator* e, Py_ssize_t i) noexcept nogil:
    """If a small variable's step did not change f, it may be a rounded zero and no small unit."""
    cdef Variable* v = &e.variables[i]
    if v.count != 1 or v.size == 1 or not fabs(v.values[0] - e.now.centre) <= 4 * noise_at(e):
        return False
    v.size = min(max(1e4 * v.size, sqrt(v.size)), 1.0) if v.size > 1e-30 else 1
    v.step = heuristic(e, i)
    return True


cdef inline bint enlarge(Estimator* e, Py_ssize_t i) noexcept nogil:
    """Make the step far longer, and return whether it could be."""
    cdef Variable* v = &e.variables[i]
    cdef double step = min(ENLARGEMENT * v.step, longest_if_constant(e, i))
    if not v.count or step < 1.5 * v.step or fabs(v.offsets[0]) < v.step / 1.5:
        return False
    v.step = step
    return True


cdef inline double change_wanted(const Estimator* e, Py_ssize_t i) noexcept nogil:
    """The factor that would balance the noise against the truncation, or 1 for no change."""
    cdef const Variable* v = &e.variables[i]
    cdef double second = second_difference(v) / e.now.noise, by_noise = v.error - v.truncation
    cdef double negligible = NEGLIGIBLE_ERROR * tolerance(e, i)
    if is_constant(e, v):
        return 100
    if v.error <= negligible and (second >= MIN_SIGNAL or not e.now.thorough):
        return 1
    if e.now.level != FOURTH_ORDER or v.count < MAX_SAMPLES:
        if second > MAX_SIGNAL:
            return max(sqrt(BEST_SIGNAL / second), negligible / v.error / 2)
        return 1 if second >= MIN_SIGNAL else 100 if second < 4 else sqrt(BEST_SIGNAL / second)
    if v.truncation > 3 * by_noise:
        return cbrt(by_noise / v.truncation)
    if (
        max(v.truncation, error_by_shape(e, v)) > by_noise / 8
        or 4 * second > MAX_FOURTH_ORDER_SIGNAL
    ):
        return 1
    return min(sqrt(MAX_FOURTH_ORDER_SIGNAL / second), 3.0 if second >= MIN_SIGNAL else 30.0)


cdef inline double most_change(const Estimator* e, Py_ssize_t i) noexcept nogil:
    """Beside a bound, a step over which f bends much may span a dip, as in x log x."""
    cdef const Variable* v = &e.variables[i]
    cdef double second = second_difference(v), rise = fabs(v.slope * v.offsets[0])
    if v.offsets[0] * v.offsets[1] < 0:
        return INFINITY
    return max(sqrt(ONE_SIDED_SIGNAL * e.now.noise / second), SLIGHT * rise / second, 0.125)


cdef inline bint tune(Estimator* e, Py_ssize_t i) noexcept nogil:
    """Change the step if its samples show a better one, and return whether that was done."""
    cdef Variable* v = &e.variables[i]
    if v.count < 2 or v.tries >= MAX_TRIES or isnan(v.error):
        return False
    cdef double quarter = fabs(centre_of(e, i)) / 4, most = longest(e, i)
    cdef double used = fabs(v.offsets[0]), step = used * min(change_wanted(e, i), most_change(e, i))
    if is_constant(e, v):
        most = longest_if_constant(e, i)
        if quarter and 2 * v.tries >= MAX_TRIES:  # a jump close by has kept the step short
            step = most
    # Many domains end at 0, so a step crosses it only if a shorter one does not change f.
    cdef bint resolved = max(second_difference(v), fabs(v.slope) * used) > MIN_SIGNAL * e.now.noise
    if resolved and not quarter:
        most = max(used, MAX_RELATIVE_STEP)
    if used < quarter / 1.5 or used < 1.5 * quarter and resolved:
        most = min(most, quarter)
    step = max(min(step, most), shortest(e, i))
    cdef double worthwhile = 1.01 if is_constant(e, v) else 1.5
    if used / 1.5 < step < worthwhile * used or step > used and used < v.step / 1.5:
        return False  # in the last case the box has cut it short
    v.step, v.tries = step, v.tries + 1
    return True
