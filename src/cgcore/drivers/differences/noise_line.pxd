"""The noise in f, from the fourth divided differences of its values on a short line.

The shape of f passes for noise on a line that is too wide, and so does a jump. Unlike noise, the
first falls when the spacing does, and the second sits in one interval.
"""

from libc.math cimport INFINITY, copysign, fabs, hypot, isfinite, sqrt

from cgcore.drivers.differences cimport steps
from cgcore.drivers.differences.records cimport LINE_POINTS, Estimator
from cgcore.drivers.differences.stencil cimport centre_of, room_of, rounded, tolerance, within_box
from cgcore.vectors.space cimport machine_epsilon, set_element

cdef enum:
    MAX_LINES = 10
    TICKS = 16  # in the mean spacing

cdef extern from *:
    const double FEW_ROUNDINGS "30.0"  # of f: noise that needs no proof
    const double SAME_NOISE "8.0"      # the most by which two measures of it differ


cdef inline int tick_of(Py_ssize_t k) noexcept nogil:
    """The k-th position. On an even grid a periodic error, as rounding is, can look smooth."""
    return TICKS * k - k * k * k % 11


cdef inline void begin(Estimator* e) noexcept nogil:
    e.now.line_reach, e.now.line_tries, e.now.line[0] = 1, 0, e.now.centre
    e.now.constant_reach = e.now.wider_noise = 0


cdef inline double spacing(const Estimator* e, Py_ssize_t i) noexcept nogil:
    cdef double ulp = machine_epsilon(&e.machine.space) * centre_of(e, i)
    cdef double step = min(e.variables[i].step, 10 * steps.heuristic(e, i)) * fabs(e.now.line_reach)
    step = min(step, steps.longest(e, i) / LINE_POINTS) * (0.6 + (i * 0.618) % 0.4)
    return max(step, TICKS * fabs(ulp))


cdef inline bint is_beside_a_bound(const Estimator* e, Py_ssize_t i) noexcept nogil:
    return min(room_of(e, i, 1), -room_of(e, i, -1)) < spacing(e, i)


cdef inline void place(Estimator* e, Py_ssize_t k) noexcept nogil:
    """Put the k-th point in the scratch vector.

    A logarithm at a bound looks like noise at any spacing, so the line moves only the others.
    """
    cdef double x, step, room, tick
    cdef bint any_is_inside = False
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        any_is_inside |= not is_beside_a_bound(e, i)
    for i in range(e.machine.space.n):
        x, step = centre_of(e, i), 0 if any_is_inside and is_beside_a_bound(e, i) else spacing(e, i)
        room = room_of(e, i, 1 if (x >= 0) == (e.now.line_reach > 0) else -1)  # away from 0
        if fabs(room) < LINE_POINTS * step:
            room = room_of(e, i, 0)
        step = rounded(e, x + copysign(min(step, fabs(room) / LINE_POINTS), room)) - x
        tick = rounded(e, x + step / TICKS) - x  # so that the points are exact, if x is that fine
        if not 0.9 * fabs(step) < TICKS * fabs(tick) < 1.1 * fabs(step):
            tick = step / TICKS
        set_element(&e.machine.space, e.scratch, i, within_box(e, i, x + tick_of(k) * tick))


cdef inline double fourth_difference(const double* f, int first) noexcept nogil:
    """Over five points, and scaled so that noise keeps its size."""
    cdef double weight, total = 0, length = 0
    cdef int j, k
    for k in range(first, first + 5):
        weight = 1
        for j in range(first, first + 5):
            weight /= (tick_of(k) - tick_of(j)) or 1
        total, length = total + weight * (f[k] - f[first]), hypot(length, weight)
    return total / length


cdef inline bint has_jump(const double* f) noexcept nogil:
    """One change is far larger than all the others together."""
    cdef double largest = 0, total = 0
    cdef int k
    for k in range(1, LINE_POINTS):
        largest, total = max(largest, fabs(f[k] - f[k - 1])), total + fabs(f[k] - f[k - 1])
    return largest > 100 * (total - largest)


cdef inline double least_change(const double* f) noexcept nogil:
    """Where f is rounded coarsely, that is its unit."""
    cdef double least = INFINITY
    cdef int k
    for k in range(1, LINE_POINTS):
        if f[k] != f[k - 1]:
            least = min(least, fabs(f[k] - f[k - 1]))
    return least


cdef inline bint needs_confirmation(const Estimator* e, double noise) noexcept nogil:
    """Noise needs none if it is only rounding, has been seen before, or cannot affect gtol."""
    cdef Py_ssize_t i
    if noise <= max(FEW_ROUNDINGS * e.now.epsilon * fabs(e.now.centre),
                    SAME_NOISE * e.now.confirmed_noise):
        return False
    for i in range(e.machine.space.n):
        if noise > steps.NEGLIGIBLE_ERROR * tolerance(e, i) * spacing(e, i):
            return True
    return False


cdef inline bint accept(Estimator* e, double noise) noexcept nogil:
    if fabs(e.now.centre - e.now.measured_value) < 100 * e.now.noise < 100 * SAME_NOISE * noise:
        noise = hypot(noise, e.now.noise) / sqrt(2.0)  # a second sample of the same
    e.now.noise = max(noise, e.now.epsilon * fabs(e.now.centre) / 3, 1e-300)
    e.now.measured_value = e.now.centre
    return True


cdef inline bint confirm(Estimator* e, double noise) noexcept nogil:
    e.now.confirmed_noise = noise
    return accept(e, noise)


cdef inline bint try_again(Estimator* e, double factor) noexcept nogil:
    e.now.line_reach *= factor
    e.now.line_tries += 1
    return e.now.line_tries >= MAX_LINES and accept(e, 0)


cdef inline bint conclude(Estimator* e) noexcept nogil:
    """Set the noise and return True, or else choose another line."""
    cdef const double* f = e.now.line
    cdef double size = 0, wider = e.now.wider_noise, reach = fabs(e.now.line_reach)
    cdef int k, still = 0
    for k in range(1, LINE_POINTS):
        still += f[k] == f[k - 1]
    for k in range(LINE_POINTS - 4):
        size = hypot(size, fourth_difference(f, k))
    size /= sqrt(LINE_POINTS - 4.0)

    if not isfinite(size):
        return try_again(e, -0.1)
    if still >= LINE_POINTS // 2 and wider:
        if still == LINE_POINTS - 1 and reach < e.now.wider_reach / 20:
            e.now.constant_reach = reach
            return try_again(e, 10)
        return confirm(e, min(wider, least_change(f)))
    if still >= LINE_POINTS // 2:
        e.now.constant_reach = reach
        return accept(e, 0) if reach > 1e7 else try_again(e, 100)
    if has_jump(f):
        return try_again(e, -0.1)
    if wider and SAME_NOISE * size > wider:
        return confirm(e, hypot(size, wider) / sqrt(2.0))
    if not needs_confirmation(e, size):
        return accept(e, size)
    if reach < 20 * e.now.constant_reach:
        return confirm(e, size)
    e.now.wider_noise, e.now.wider_reach = size, reach
    return try_again(e, 0.1 if e.now.constant_reach else 0.01)
