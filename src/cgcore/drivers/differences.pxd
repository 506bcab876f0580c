"""Gradients by differences, as a step between a driver and the machine.

Once f is known at the machine's point, this asks for f at each of a list of probes, and writes the
gradient as the answers come. A driver may evaluate the probes at once, but answers them in order.
"""

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport copysign, fabs, pow, sqrt

from cgcore.vectors.space cimport Space, element, highest, lowest, set_element

# Where the gradient comes from.
cdef enum:
    GIVEN, UNNAMED, TWO_POINT, THREE_POINT, COMPLEX_STEP

cdef struct Scheme:
    int kind
    const double* steps  # the caller's, or NULL
    bint one_step        # for all the variables

cdef struct Differences:
    Py_ssize_t count     # of probes; 0 while f itself is wanted
    Py_ssize_t answered
    double centre        # f at the point
    double far_value     # at the first probe of a central pair
    double epsilon       # of the coarser of x and f

# The point, with one variable moved. For the complex step, the position is its imaginary part.
cdef struct Probe:
    Py_ssize_t variable
    double position


cdef inline int probes_per_variable(int kind) noexcept nogil:
    return 0 if kind == GIVEN else 2 if kind == THREE_POINT else 1


cdef inline void begin(
    Differences* d, const Scheme* scheme, const Space* space, double centre, double epsilon
) noexcept nogil:
    """`epsilon` is that of the type in which f came."""
    d.count, d.answered, d.centre = probes_per_variable(scheme.kind) * space.n, 0, centre
    d.epsilon = max(epsilon, FLT_EPSILON if space.single else DBL_EPSILON)


cdef inline double rounded(const Space* space, double value) noexcept nogil:
    return <float>value if space.single else value


cdef inline double step_for(
    const Differences* d, const Scheme* scheme, const Space* space, double x, Py_ssize_t i
) noexcept nogil:
    """SciPy's rule: absolute without a named scheme, unless the precision is too low for that."""
    cdef double step = sqrt(d.epsilon), size = copysign(max(1.0, fabs(x)), x)
    if scheme.steps:
        step = scheme.steps[0 if scheme.one_step else i]
    elif scheme.kind == THREE_POINT:
        step = pow(d.epsilon, 1.0 / 3)
    if scheme.kind != UNNAMED or not scheme.steps and d.epsilon > DBL_EPSILON:
        step *= size
    step = rounded(space, step)
    if step == 0 if scheme.kind == COMPLEX_STEP else rounded(space, x + step) == x:
        return rounded(space, sqrt(d.epsilon) * size)
    return step


cdef inline Probe probe(
    const Differences* d, const Scheme* scheme, const Space* space, const void* x, Py_ssize_t k
) noexcept nogil:
    cdef bint central = scheme.kind == THREE_POINT
    cdef Py_ssize_t i = k >> central
    cdef double centre = element(space, x, i), step = step_for(d, scheme, space, centre, i)
    if scheme.kind == COMPLEX_STEP:
        return Probe(i, step)
    return Probe(i, position(space, i, centre, step, central, central and k % 2))


cdef inline double position(
    const Space* space, Py_ssize_t i, double x, double step, bint central, bint second
) noexcept nogil:
    """Where a step would leave the box, both probes go to the roomier side, and shrink to fit."""
    cdef double low = lowest(space, i), high = highest(space, i)
    cdef double ahead = rounded(space, x + step), behind = rounded(space, x - step)
    if low <= ahead <= high and (not central or low <= behind <= high):
        return behind if second else ahead
    cdef double room = high - x if high - x >= x - low else low - x
    step = copysign(min(fabs(step), fabs(room) / (1 + central)), room)
    return min(max(rounded(space, x + step * (1 + second)), low), high)


cdef inline double slope_of_parabola(
    double near, double near_rise, double far, double far_rise
) noexcept nogil:
    """At 0, from the rises at two offsets on one side, which a box may have squeezed into one."""
    if not near or near == far:
        return far_rise / far if far else 0
    return (near_rise * (far / near) - far_rise * (near / far)) / (far - near)


cdef inline bint take(
    Differences* d, const Scheme* scheme, const Space* space, const void* x, void* g, double value
) noexcept nogil:
    """Take the next probe's value, and return whether the gradient is whole."""
    cdef Probe last = probe(d, scheme, space, x, d.answered)
    cdef double centre = element(space, x, last.variable), offset = last.position - centre
    cdef double first, slope = (value - d.centre) / rounded(space, offset) if offset else 0
    if scheme.kind == COMPLEX_STEP:
        slope = value / last.position
    elif scheme.kind == THREE_POINT:
        first = probe(d, scheme, space, x, 2 * last.variable).position
        if (first - centre) * offset < 0:
            slope = (d.far_value - value) / rounded(space, first - last.position)
        else:
            slope = slope_of_parabola(
                first - centre, d.far_value - d.centre, offset, value - d.centre)
        d.far_value = value
    set_element(space, g, last.variable, slope)
    d.answered += 1
    if d.answered == d.count:
        d.count = 0
    return not d.count
