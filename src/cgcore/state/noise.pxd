"""The noise level of f: how large a change of f is meaningless."""

from libc.math cimport fabs, sqrt

from cgcore.state.records cimport State

cdef extern from *:
    const double ROUNDING "1e-13"       # relative, of a value of f that is a sum of many terms
    const double MAX_NOISE "1e-5"       # relative: enough for an f that is summed in float32
    const double FORM_ROUNDING "1e-9"   # relative: that of an ill-conditioned quadratic form
    const double CANCELLATION "1e-12"   # of f(x0): the noise left when terms of that size cancel
    const double NOISE_MARGIN "10.0"    # the noise level, as a multiple of one sample
    const int LONG_CHAIN "20"           # predicted steps
    const double NOISE_DECAY "0.9"      # of measured noise, per step, since it shrinks as f does
    const double RECENT "0.3"           # the weight of the newest step in a running mean


cdef inline double rounding(double value) noexcept nogil:
    return ROUNDING * fabs(value)


cdef inline double expected(const State* s) noexcept nogil:
    cdef double measured = max(s.noise.by_searches, NOISE_MARGIN * s.noise.by_differences)
    return max(rounding(s.noise.typical_value), measured)


cdef inline double credible(const State* s, bint single) noexcept nogil:
    """The largest change of f that a search may attribute to noise."""
    cdef double first = fabs(s.initial.value * s.f_scale), size = s.noise.typical_value
    if single:  # a residual keeps the rounding that it had at the start, and f is its square
        size = max(size, size * sqrt(first / size) if size else 0)
    return max(MAX_NOISE * size, CANCELLATION * first)


cdef inline void begin(State* s) noexcept nogil:
    s.noise.typical_value = fabs(s.value)


cdef inline void learn_from_search(State* s, double noise) noexcept nogil:
    s.noise.by_searches = noise


cdef inline void learn_from_differences(State* s, double noise) noexcept nogil:
    s.noise.by_differences = noise * s.f_scale


cdef inline void rescale(State* s, double factor) noexcept nogil:
    s.noise.typical_value *= factor
    s.noise.by_searches *= factor
    s.noise.by_differences *= factor


cdef inline void update(State* s, double misfit) noexcept nogil:
    """After many predictions f is quadratic, and what little does not fit it is its own rounding.

    That has to be learned now. Once it rivals the decrease, it would spoil the steps unnoticed.
    """
    cdef double noise = NOISE_MARGIN * misfit
    s.noise.typical_value += RECENT * (fabs(s.value) - s.noise.typical_value)
    s.noise.by_searches *= NOISE_DECAY
    if s.path.chain >= LONG_CHAIN and noise <= FORM_ROUNDING * fabs(s.value):
        s.noise.by_searches = max(s.noise.by_searches, noise)
