# Predicted steps. Where f is nearly quadratic along the line, one trial gives the minimiser's
# position, value and gradient by interpolation, so an iteration costs one evaluation. The idea is
# that of the imperfect methods which Luksan (1986) builds on.

from libc.math cimport fabs

from cgcore.search.interpolation cimport Sample, misfit, secant
from cgcore.search.line_search cimport Search

cdef extern from *:
    const double MIN_FRACTION "1e-3"  # shares of the trial's step; beyond them y is mostly rounding
    const double MAX_FRACTION "10.0"
    const double MAX_DRIFT "10.0"              # after which an evaluated point ends the chain
    const double MAX_DRIFT_WITH_MEMORY "40.0"  # L-BFGS recovers from an error, unlike CG
    const double MAX_PREDICTION_MISFIT "0.01"  # relative to the decrease


cdef struct Prediction:
    bint trusted
    double share  # of the trial's step
    double value
    double drift


cdef inline Prediction predict(
    const Search* search, Sample trial, double drift, bint has_memory
) noexcept nogil:
    cdef Sample origin = search.origin
    cdef Prediction result
    cdef double t = secant(origin, trial)
    cdef double decrease = -trial.step * origin.slope * min(t, 1.0)
    result.share = t
    # The error in the origin's gradient is carried along, and interpolation adds its own.
    result.drift = fabs(1 - t) * drift + fabs(t * (1 - t))
    result.trusted = (
        MIN_FRACTION < t < MAX_FRACTION
        and result.drift < (MAX_DRIFT_WITH_MEMORY if has_memory else MAX_DRIFT)
        and misfit(origin, trial) * max(1.0, t * t)
        <= MAX_PREDICTION_MISFIT * decrease + search.noise)
    if t > 0.5:
        result.value = trial.value - trial.step * (1 - t) * trial.slope / 2
    else:
        result.value = origin.value + t * trial.step * origin.slope / 2
    return result
