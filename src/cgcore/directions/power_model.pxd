"""Fits f = Q l^k along one line, for a quadratic Q and an affine l (Luksan 1986).

His Lemmas 2.1 and 5.2 give the ratio t = l / l0 from two points, as a root of an equation that may
have three. He does not say which to take. Here it is the one that is affine in the step.
"""

from libc.math cimport NAN, fabs, pow, sqrt

from cgcore.search.interpolation cimport Sample, conic_ratio

cdef extern from *:
    const double MAX_RATIO "1e3"         # and its inverse is the least
    const double AFFINE_TOLERANCE "0.01"
    const double CONIC_TOLERANCE "1e-8"  # a relative change that is too small to fit a model to

# l at the middle and at the end of a line, relative to l at its start.
cdef struct Ratios:
    double middle, end

# Equation 5.7: a t^(k + 2) + b t^(k + 1) + c t + d = 0.
cdef struct Equation:
    double k, a, b, c, d

cdef struct Roots:
    int count
    double[4] at


cdef inline double residual(const Equation* e, double t, bint derivative) noexcept nogil:
    if derivative:
        return pow(t, e.k) * ((e.k + 2) * e.a * t + (e.k + 1) * e.b) + e.c
    return pow(t, e.k + 1) * (e.a * t + e.b) + e.c * t + e.d


cdef inline double bisect(
    const Equation* e, double low, double high, bint derivative
) noexcept nogil:
    cdef bint rising = residual(e, low, derivative) < 0
    cdef double middle = sqrt(low * high)
    while low < middle < high:
        if (residual(e, middle, derivative) < 0) == rising:
            low = middle
        else:
            high = middle
        middle = sqrt(low * high)
    return middle


cdef inline Roots roots_between(const Equation* e, Roots splits, bint derivative) noexcept nogil:
    """The zeros of a function that is monotone between the splits."""
    cdef Roots roots
    cdef double low = 1 / MAX_RATIO, high
    cdef int k
    roots.count = 0
    for k in range(splits.count + 1):
        high = splits.at[k] if k < splits.count else MAX_RATIO
        if (residual(e, low, derivative) < 0) != (residual(e, high, derivative) < 0):
            roots.at[roots.count] = bisect(e, low, high, derivative)
            roots.count += 1
        low = high
    return roots


cdef inline Roots candidates(double k, Sample start, Sample end) noexcept nogil:
    cdef double a = end.step * start.slope, b = end.step * end.slope
    cdef double change = end.value - start.value
    cdef Roots roots
    if k == -2 or k == -1:
        roots.at[0] = conic_ratio(start, end) if k == -2 else (a - change) / (change - b)
        roots.count = roots.at[0] > 0
        return roots

    cdef Equation e = Equation(
        k, k * start.value, -(k + 2) * start.value - a, (k + 2) * end.value - b, -k * end.value)
    roots.at[0] = 1 + a / ((k + 2) * start.value)  # the only inflection
    roots.count = 1 / MAX_RATIO < roots.at[0] < MAX_RATIO
    return roots_between(&e, roots_between(&e, roots, True), False)


cdef inline Ratios fit_ratios(double power, Sample start, Sample middle, Sample end) noexcept nogil:
    """NaN if the model does not fit, or if f is so nearly quadratic that l is rounding noise."""
    cdef Roots halves = candidates(power, start, middle), wholes = candidates(power, start, end)
    cdef Ratios best = Ratios(NAN, NAN)
    cdef double change, error
    cdef int i, j
    for j in range(wholes.count):
        change = wholes.at[j] - 1
        if fabs(change) <= CONIC_TOLERANCE:
            return Ratios(NAN, NAN)
        for i in range(halves.count):
            error = fabs(change - 2 * (halves.at[i] - 1))
            if error <= AFFINE_TOLERANCE * fabs(change) and not fabs(change) >= fabs(best.end - 1):
                best = Ratios(halves.at[i], wholes.at[j])
    return best
