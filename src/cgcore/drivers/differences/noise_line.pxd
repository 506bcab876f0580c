"""The noise in f, from the fourth divided differences of its values on a short line."""

from libc.math cimport copysign, fabs, hypot, isfinite, sqrt

from cgcore.drivers.differences cimport steps
from cgcore.drivers.differences.records cimport LINE_POINTS, Estimator
from cgcore.drivers.differences.stencil cimport centre_of, room_of, rounded, within_box
from cgcore.vectors.space cimport set_element

cdef enum:
    MOST_LINES = 5
    TICKS = 16  # in the mean spacing


cdef inline int tick_of(Py_ssize_t k) noexcept nogil:
    """Uneven, since on an even grid a periodic error, as rounding is, can look smooth."""
    return TICKS * k - k * k * k % 11


cdef inline void begin(Estimator* e) noexcept nogil:
    e.now.line_reach, e.now.line_tries, e.now.line[0] = 1, 0, e.now.centre


cdef inline void place(Estimator* e, Py_ssize_t k) noexcept nogil:
    """Put the k-th point in the scratch vector."""
    cdef double x, step, room, tick
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        # On a longer line, the shape of f would pass for noise.
        x, step = centre_of(e, i), min(e.variables[i].step, 10 * steps.guessed(e, i))
        step *= fabs(e.now.line_reach)
        step = min(step, steps.longest(e, i) / LINE_POINTS) * (0.6 + (i * 0.618) % 0.4)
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


cdef inline bint has_cliff(const double* f) noexcept nogil:
    """One change is far larger than all the others together."""
    cdef double largest = 0, total = 0
    cdef int k
    for k in range(1, LINE_POINTS):
        largest, total = max(largest, fabs(f[k] - f[k - 1])), total + fabs(f[k] - f[k - 1])
    return largest > 100 * (total - largest)


cdef inline bint conclude(Estimator* e) noexcept nogil:
    """Set the noise and return True, or else choose another line."""
    cdef const double* f = e.now.line
    cdef double size = 0
    cdef int k, still = 0
    for k in range(1, LINE_POINTS):
        still += f[k] == f[k - 1]
    for k in range(LINE_POINTS - 4):
        size = hypot(size, fourth_difference(f, k))
    size /= sqrt(LINE_POINTS - 4.0)

    e.now.line_tries += 1
    cdef bint coarse = still >= LINE_POINTS // 2
    if e.now.line_tries < MOST_LINES and (coarse or not isfinite(size) or has_cliff(f)):
        e.now.line_reach *= 100 if coarse and isfinite(size) else -0.1
        return False
    if fabs(f[0] - e.now.measured_value) < 100 * e.now.noise:  # a second sample of the same
        size = hypot(size, e.now.noise) / sqrt(2.0)
    e.now.noise = max(size if isfinite(size) else 0, e.now.epsilon * fabs(f[0]) / 3, 1e-300)
    e.now.measured_value = f[0]
    return True
