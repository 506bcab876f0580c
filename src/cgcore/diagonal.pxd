# How fast the diagonal D learns. As in Gilbert and Lemarechal (1989), it is resized to fit each
# pair, then replaced by the diagonal of its own BFGS update.

from . cimport passes as at
from .passes cimport Pass
from .state cimport Machine

cdef extern from *:
    """
    #define PROBATION 500.0 /* iterations */
    #define WORTHWHILE 2.0  /* how much better than the identity D must fit a pair */
    """
    const double PROBATION, WORTHWHILE


cdef inline double learning_rate(const Machine* m) noexcept nogil:
    """Each change of D costs some conjugacy, so one that has found no scales is let settle.

    D maps y onto d the better, the smaller y.Dy d.Bd is.
    """
    cdef const double* sums = m.sums
    if m.state.iterations < PROBATION or (
        (sums[at.YY] / sums[at.YDY]) * (sums[at.DD] / sums[at.DBD]) >= WORTHWHILE
    ):
        return 1
    cdef double youth = PROBATION / (m.state.iterations + 1)
    return youth * youth


cdef inline void set_gains(const Machine* m, Pass* p) noexcept nogil:
    """For ABSORB, from the sums of PROBE_PAIRS and `p.y_scale`."""
    cdef double rate = learning_rate(m)
    p.gain_y = rate / (p.y_scale * p.y_scale * m.sums[at.YDY])
    p.gain_d = rate / m.sums[at.DBD]
