"""One variable's samples: where they go, and the slope that they give."""

from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, sqrt

from cgcore.drivers.differences.records cimport (
    COMPLEX_STEP, MAX_SAMPLES, PRESCRIBED, Estimator, Variable,
)
from cgcore.machine cimport scale
from cgcore.search.line_search cimport SIGNIFICANT
from cgcore.state.records cimport Machine, asked_x, gtol_of
from cgcore.vectors.decreases cimport Tolerance
from cgcore.vectors.space cimport element, highest, is_active, lowest

cdef extern from *:
    const double NOISY_GAP "1e3"  # the most by which noise may loosen the default tolerance
    const double CONFIDENCE "3.0"    # standard deviations of the noise
    # The curvature is taken to hold for this many steps, or this share of the variable's size.
    const double STEADY_STEPS "100.0"
    const double STEADY_SHARE "1e-3"
    const double PENALTY "1e4"       # a value of f, relative to those of the run
    # Over the default gtol: the gap that one variable may leave under the names of SciPy.
    const double USUAL_BY_SIZE "10.0"
    const double USUAL_BY_CURVATURE "1e-3"
    const int MAX_TRIES "8"


cdef inline double rounded(const Estimator* e, double value) noexcept nogil:
    return <float>value if e.machine.space.single else value


cdef inline double noise_at(const Estimator* e) noexcept nogil:
    return max(e.now.noise, e.now.epsilon * fabs(e.now.centre) / 3)


cdef inline double centre_of(const Estimator* e, Py_ssize_t i) noexcept nogil:
    return element(&e.machine.space, asked_x(e.machine), i)


cdef inline double second_difference(const Variable* v) noexcept nogil:
    """The second difference of f over the step in use."""
    return fabs(v.curvature * v.offsets[0] * v.offsets[0])


cdef inline Tolerance allowance(const Estimator* e) noexcept nogil:
    """The gap that one variable may leave under the default gtol."""
    cdef const Machine* m = e.machine
    cdef double f_scale = m.state.f_scale, n = m.space.n
    if not m.config.tests_gap:
        return Tolerance(USUAL_BY_SIZE * m.config.gtol, USUAL_BY_CURVATURE * m.config.gtol)
    cdef Tolerance whole = scale.tolerance_at(m, e.now.centre * f_scale, e.now.moved)
    cdef double by_curvature = whole.by_curvature / f_scale / n
    # A gap that the noise hides is not worth many more probes.
    by_curvature = max(by_curvature, min(noise_at(e) / n, NOISY_GAP * by_curvature))
    return Tolerance(whole.by_size / f_scale / n, by_curvature)


cdef inline double tolerance(const Estimator* e, Py_ssize_t i) noexcept nogil:
    """A slope that is small enough. One below the default gtol need not be.

    It must offer little decrease over the variable's extent, or by its curvature. That holds for a
    few times the variable's present size, since it may be singular at 0.
    """
    cdef const Variable* v = &e.variables[i]
    cdef double gtol = gtol_of(e.machine), curvature = max(v.curvature, 0.0)
    if e.machine.config.gtol_given:
        return gtol
    if second_difference(v) < SIGNIFICANT * noise_at(e):
        curvature = 0
    cdef Tolerance small = allowance(e)
    return min(gtol, max(small.by_size / max(v.extent, 1.0), min(
        sqrt(2 * curvature) * sqrt(small.by_curvature), 4 * curvature * fabs(centre_of(e, i)))))


cdef inline double room_of(const Estimator* e, Py_ssize_t i, int side) noexcept nogil:
    """The signed distance to the bound on that side or, for 0, on the roomier one."""
    cdef double x = centre_of(e, i)
    cdef double above = highest(&e.machine.space, i) - x, below = lowest(&e.machine.space, i) - x
    return above if side > 0 or not side and above >= -below else below


cdef inline double within_box(const Estimator* e, Py_ssize_t i, double x) noexcept nogil:
    return min(max(rounded(e, x), lowest(&e.machine.space, i)), highest(&e.machine.space, i))


cdef inline double position(const Estimator* e, Py_ssize_t i, int k) noexcept nogil:
    """At h, -h, 2h, -2h; or where those would leave the box or the domain, at h, 2h, 3h, 4h."""
    cdef const Variable* v = &e.variables[i]
    cdef double x = centre_of(e, i), reach = v.step * ((e.now.wanted + 1) // 2)
    if not v.side and within_box(e, i, x + reach) == rounded(e, x + reach) and (
        e.now.wanted == 1 or within_box(e, i, x - reach) == rounded(e, x - reach)
    ):
        return rounded(e, x + v.step * (k // 2 + 1) * (-1 if k % 2 else 1))
    cdef double room = room_of(e, i, v.side)
    cdef double step = copysign(min(fabs(v.step), fabs(room) / e.now.wanted), room)
    return within_box(e, i, x + (k + 1) * step)


cdef inline bint is_new(const Variable* v, double offset) noexcept nogil:
    cdef int k
    for k in range(v.count):
        if v.offsets[k] == offset:
            return False
    return offset != 0


cdef inline bint plan(Estimator* e, Py_ssize_t i) noexcept nogil:
    """Set the next probe, and return whether there is one. A narrow box may have no more room."""
    cdef Variable* v = &e.variables[i]
    if e.scheme.kind == COMPLEX_STEP:
        v.position, v.pending = v.step, not v.count
    elif v.count < e.now.wanted:
        v.position = position(e, i, v.count)
        if v.position == centre_of(e, i):
            v.position = within_box(e, i, centre_of(e, i) + room_of(e, i, v.side))
        v.pending = is_new(v, v.position - centre_of(e, i))
    else:
        v.pending = False
    return v.pending


cdef inline bint is_outside_domain(const Estimator* e, double value) noexcept nogil:
    """Whether f is a penalty, or the step far too long. Both call for the same remedy."""
    cdef const Machine* m = e.machine
    cdef double size = max(fabs(e.now.centre), fabs(m.state.initial.value), scale.likely_gtol(m))
    return not isfinite(value) or e.now.level != PRESCRIBED and value > PENALTY * size > 0


cdef inline void add_sample(Estimator* e, Py_ssize_t i, double value) noexcept nogil:
    """Beside a boundary of the domain take the other side, and between two a shorter step."""
    cdef Variable* v = &e.variables[i]
    cdef double offset = v.position - centre_of(e, i)
    if -INFINITY < value < v.lowest:
        v.lowest, v.lowest_offset = value, offset
    if not is_outside_domain(e, value) or e.scheme.kind == COMPLEX_STEP or v.tries >= MAX_TRIES:
        v.offsets[v.count], v.values[v.count] = offset, value
        v.count += 1
        return
    v.count, v.tries = 0, v.tries + 1
    if not v.side and room_of(e, i, 1 if offset < 0 else -1):
        v.side = 1 if offset < 0 else -1
    elif e.now.level == PRESCRIBED:
        v.offsets[0], v.values[0], v.count, v.tries = offset, NAN, 1, MAX_TRIES
    else:
        v.side, v.step = 0, v.step / 16


cdef inline double fit_slope(
    const Variable* v, int count, double centre, double* amplification
) noexcept nogil:
    """The slope of the interpolating polynomial, and by how much it amplifies the noise."""
    cdef double weight, slope = 0, total = 0, squares = 0, unit = v.offsets[0]
    cdef int j, k
    for j in range(count):
        weight = unit / v.offsets[j]
        for k in range(count):
            if k != j:
                weight *= v.offsets[k] / (v.offsets[k] - v.offsets[j])
        slope += weight * (v.values[j] - centre)
        total, squares = total + weight, squares + weight * weight
    amplification[0] = sqrt(squares + total * total) / fabs(unit)
    return slope / unit


cdef inline double fit_curvature(const Variable* v, int first, double centre) noexcept nogil:
    """The curvature of the parabola through the centre, that sample and the next."""
    cdef double near = v.offsets[first], far = v.offsets[first + 1]
    return ((v.values[first] - centre) / near - (v.values[first + 1] - centre) / far) * (
        2 / (near - far))


cdef inline double error_by_shape(const Estimator* e, const Variable* v) noexcept nogil:
    """Amid a symmetric basin the slopes agree at any step. The curvatures show one too long."""
    cdef double step = fabs(v.offsets[0]), outer = fit_curvature(v, 2, e.now.centre)
    cdef double misfit = fabs(outer - v.curvature) * step - SIGNIFICANT * noise_at(e) / step
    return misfit * (misfit / step / max(fabs(outer), fabs(v.curvature))) / 10 if misfit > 0 else 0


cdef inline bint is_constant(const Estimator* e, const Variable* v) noexcept nogil:
    cdef int k
    for k in range(v.count):
        if v.values[k] != e.now.centre:
            return False
    return v.count > 0


cdef inline void conclude(Estimator* e, Py_ssize_t i) noexcept nogil:
    """Set the slope and its error, and the curvature if there are samples enough."""
    cdef Variable* v = &e.variables[i]
    cdef double amplification, centre = e.now.centre, near = v.offsets[0], far = v.offsets[1]
    v.slope = v.error = v.truncation = 0
    if e.scheme.kind == COMPLEX_STEP:
        v.slope = v.values[0] / v.step
        return
    if not v.count:  # it is fixed
        return
    v.has_changed_f |= not is_constant(e, v)
    v.slope = fit_slope(v, v.count, centre, &amplification)
    v.error = CONFIDENCE * amplification * noise_at(e)
    if e.now.level == PRESCRIBED:  # the plain quotients
        if v.count == 1:
            v.slope = (v.values[0] - centre) / rounded(e, near)
        elif near * far < 0:
            v.slope = (v.values[0] - v.values[1]) / rounded(e, near - far)
    elif v.count == 1:
        v.slope -= v.curvature * near / 2
    else:
        v.curvature = fit_curvature(v, 0, centre)
        v.truncation = (
            second_difference(v) / (6 * max(STEADY_STEPS * fabs(near), STEADY_SHARE * v.size)))
        if v.count == MAX_SAMPLES:  # far less than the error of second order, which shows here
            v.truncation = fabs(v.slope - fit_slope(v, 2, centre, &amplification)) / 10
        v.error += v.truncation
        if e.now.checking and is_active(&e.machine.space, i, centre_of(e, i), v.slope):
            v.error += 2 * fabs(v.slope - v.rough_slope)  # noise can make a large slope too
