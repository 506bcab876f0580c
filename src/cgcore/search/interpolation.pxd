# Models of f along a line, fitted to two samples. All but `quartic` are exact on a quadratic. Each
# returns its minimiser as a fraction of the way from `a` to `b`, or NaN if it has none ahead of
# `a`. They use only ratios of values, so that no scale of f overflows them or changes their bits.

from libc.math cimport NAN, cbrt, fabs, pow, sqrt

cdef extern from *:
    const double QUARTIC_MISFIT "0.03"  # relative to a parabola's


cdef struct Sample:
    double step
    double value
    double slope


cdef inline double misfit(Sample a, Sample b) noexcept nogil:
    """The error of the trapezoid rule on the slopes: zero on a quadratic."""
    return fabs(b.value - a.value - (b.step - a.step) * (a.slope + b.slope) / 2)


cdef inline double secant(Sample a, Sample b) noexcept nogil:
    return a.slope / (a.slope - b.slope) if b.slope > a.slope else NAN


cdef inline double parabola(Sample a, Sample b) noexcept nogil:
    """Without the slope at `b`."""
    return 0.5 / (1 + (b.value - a.value) / ((a.step - b.step) * a.slope))


cdef inline double cubic(Sample a, Sample b) noexcept nogil:
    """Hermite's cubic -u + square u^2 + cube u^3, in units of the first tangent's drop."""
    cdef double rise = (b.value - a.value) / ((a.step - b.step) * a.slope)
    cdef double slope = -b.slope / a.slope
    cdef double square = 3 * rise + 2 - slope, cube = slope - 1 - 2 * rise
    cdef double divisor = square + sqrt(square * square + 3 * cube)
    return 1 / divisor if divisor > 0 else NAN


cdef inline double growth_order(Sample a, Sample b) noexcept nogil:
    """The k for which f minus its tangent at `a` grows like step^k."""
    cdef double width = b.step - a.step
    return width * (b.slope - a.slope) / (b.value - a.value - width * a.slope)


cdef inline double power_law(Sample a, Sample b) noexcept nogil:
    """Tangent plus a power. Far up a steep slope, a cubic would only cut the step to a third."""
    return pow(secant(a, b), 1 / (growth_order(a, b) - 1))


cdef inline double quartic(Sample a, Sample b) noexcept nogil:
    """A constant plus a fourth power, whose minimiser is beyond `b`, but only if that fits well.

    f has this shape at a singular minimum, where a parabola goes only a third of the way.
    """
    cdef double slope = b.slope / a.slope
    if not 0 < slope < 1:
        return NAN
    cdef double left = cbrt(slope)  # the share of the way
    cdef double mean_slope = (b.value - a.value) / ((b.step - a.step) * a.slope)
    cdef double error = fabs(mean_slope - (1 + left) * (1 + left * left) / 4)
    return 1 / (1 - left) if error < QUARTIC_MISFIT * fabs(mean_slope - (1 + slope) / 2) else NAN


cdef inline double conic_ratio(Sample a, Sample b) noexcept nogil:
    """l(b) / l(a), if f = Q / l^2 (Luksan 1986, Lemma 2.1)."""
    cdef double rise = (b.value - a.value) / ((a.step - b.step) * a.slope)
    return 1 / (sqrt(rise * rise - b.slope / a.slope) - rise)


cdef inline double conic(Sample a, Sample b) noexcept nogil:
    """Luksan's equation 4.1."""
    cdef double ratio = conic_ratio(a, b)
    cdef double divisor = 1 - ratio * ratio * ratio * b.slope / a.slope
    return 1 / divisor if ratio > 0 and divisor > 0 else NAN
