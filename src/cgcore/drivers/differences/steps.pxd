"""The length of each variable's step."""

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY, cbrt, copysign, fabs, isnan, pow, sqrt

from cgcore.drivers.differences.records cimport (
    COMPLEX_STEP, DICTATED, FINE, GUESSED, MOST_SAMPLES, THREE_POINT, UNNAMED, Estimator, Variable,
)
from cgcore.drivers.differences.stencil cimport (
    MOST_TRIES, bend_of, centre_of, error_by_shape, noise_at, rounded, stood_still, tolerance,
)

cdef extern from *:
    # Second differences, relative to the noise.
    const double LEAST_BEND "1e2"
    const double ONE_SIDED_BEND "30.0"
    const double BEST_BEND "1e3"
    const double MOST_BEND "1e4"
    const double MOST_FINE_BEND "1e7"
    const double SLIGHT "0.1"       # a second difference, relative to the first
    const double NEGLIGIBLE "0.05"  # an error, relative to gtol
    const double LONGEST "0.1"      # relative to x, or to 1 if that is more
    const double LONGEST_FROM_ZERO "1e8"
    const double LEAP "1e5"         # of a step, where f seems constant


cdef inline double dictated(const Estimator* e, Py_ssize_t i) noexcept nogil:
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
    """One that stands clear of the rounding of x."""
    cdef double share = 16 * FLT_EPSILON if e.machine.space.single else 1024 * DBL_EPSILON
    return max(share * fabs(centre_of(e, i)), 1e-35 if e.machine.space.single else 1e-290)


cdef inline double longest(const Estimator* e, Py_ssize_t i) noexcept nogil:
    """A variable that is still at zero has shown nothing of its units."""
    cdef double size = fabs(centre_of(e, i))
    return LONGEST * max(e.variables[i].extent, 1.0) if size else LONGEST_FROM_ZERO


cdef inline double longest_unfelt(const Estimator* e, Py_ssize_t i) noexcept nogil:
    """f may truncate the variable to a whole number."""
    return max(longest(e, i), min(fabs(centre_of(e, i)) / 4, 1.0))


cdef inline double guessed(const Estimator* e, Py_ssize_t i) noexcept nogil:
    return sqrt(e.now.epsilon) * max(fabs(centre_of(e, i)), e.variables[i].size)


cdef inline void choose(Estimator* e, Py_ssize_t i) noexcept nogil:
    """At a new point."""
    cdef Variable* v = &e.variables[i]
    cdef double size = fabs(centre_of(e, i))
    v.extent = max(v.extent, size)
    if not v.size:  # x0 shows small units, but a large x may only be far from the origin
        v.size = min(size, 1.0) if size else 1
    if e.now.grade == DICTATED:
        v.step = dictated(e, i)
        return
    if e.now.grade == GUESSED:
        v.step = guessed(e, i)
    v.step = max(fabs(v.step), shortest(e, i))


cdef inline bint guess_again(Estimator* e, Py_ssize_t i) noexcept nogil:
    """If f did not feel a small variable's step, that may be a rounded zero and no small unit."""
    cdef Variable* v = &e.variables[i]
    if v.count != 1 or v.size == 1 or not fabs(v.values[0] - e.now.centre) <= 4 * noise_at(e):
        return False
    v.size = min(max(1e4 * v.size, sqrt(v.size)), 1.0) if v.size > 1e-30 else 1
    v.step = guessed(e, i)
    return True


cdef inline bint leap(Estimator* e, Py_ssize_t i) noexcept nogil:
    """Make the step far longer, and return whether it could be."""
    cdef Variable* v = &e.variables[i]
    cdef double step = min(LEAP * v.step, longest_unfelt(e, i))
    if not v.count or step < 1.5 * v.step or fabs(v.offsets[0]) < v.step / 1.5:
        return False
    v.step = step
    return True


cdef inline double change_wanted(const Estimator* e, Py_ssize_t i) noexcept nogil:
    """The factor that would balance the noise against the truncation, or 1 for no change."""
    cdef const Variable* v = &e.variables[i]
    cdef double bend = bend_of(v) / e.now.noise, by_noise = v.error - v.truncation
    cdef double negligible = NEGLIGIBLE * tolerance(e, i)
    if stood_still(e, v):
        return 100
    if v.error <= negligible and (bend >= LEAST_BEND or not e.now.thorough):
        return 1
    if e.now.grade != FINE or v.count < MOST_SAMPLES:
        if bend > MOST_BEND:
            return max(sqrt(BEST_BEND / bend), negligible / v.error / 2)
        return 1 if bend >= LEAST_BEND else 100 if bend < 4 else sqrt(BEST_BEND / bend)
    if v.truncation > 3 * by_noise:
        return cbrt(by_noise / v.truncation)
    if max(v.truncation, error_by_shape(e, v)) > by_noise / 8 or 4 * bend > MOST_FINE_BEND:
        return 1
    return min(sqrt(MOST_FINE_BEND / bend), 3.0 if bend >= LEAST_BEND else 30.0)


cdef inline double most_change(const Estimator* e, Py_ssize_t i) noexcept nogil:
    """Beside a bound, a step over which f bends much may span a dip, as in x log x."""
    cdef const Variable* v = &e.variables[i]
    cdef double bend = bend_of(v), rise = fabs(v.slope * v.offsets[0])
    if v.offsets[0] * v.offsets[1] < 0:
        return INFINITY
    return max(sqrt(ONE_SIDED_BEND * e.now.noise / bend), SLIGHT * rise / bend, 0.125)


cdef inline bint tune(Estimator* e, Py_ssize_t i) noexcept nogil:
    """Change the step if its samples show a better one, and return whether that was done."""
    cdef Variable* v = &e.variables[i]
    if v.count < 2 or v.tries >= MOST_TRIES or isnan(v.error):
        return False
    cdef double quarter = fabs(centre_of(e, i)) / 4, most = longest(e, i)
    cdef double used = fabs(v.offsets[0]), step = used * min(change_wanted(e, i), most_change(e, i))
    if stood_still(e, v):
        most = longest_unfelt(e, i)
        if quarter and 2 * v.tries >= MOST_TRIES:  # a jump close by has kept the step short
            step = most
    # Many domains end at 0, so a step crosses it only if f could not feel one that does not.
    cdef bint felt = max(bend_of(v), fabs(v.slope) * used) > LEAST_BEND * e.now.noise
    if felt and not quarter:
        most = max(used, LONGEST)
    if used < quarter / 1.5 or used < 1.5 * quarter and felt:
        most = min(most, quarter)
    step = max(min(step, most), shortest(e, i))
    cdef double worthwhile = 1.01 if stood_still(e, v) else 1.5
    if used / 1.5 < step < worthwhile * used or step > used and used < v.step / 1.5:
        return False  # in the last case the box has cut it short
    v.step, v.tries = step, v.tries + 1
    return True
