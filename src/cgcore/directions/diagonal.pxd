# How fast the diagonal D learns. As in Gilbert and Lemarechal (1989), it is resized to fit each
# pair, then replaced by the diagonal of its own BFGS update.

from cgcore.state.records cimport Machine
from cgcore.vectors.passes cimport Pass, Sums

cdef extern from *:
    const double PROBATION "500.0"  # iterations
    const double WORTHWHILE "2.0"  # how much better than the identity D must fit a pair


cdef inline double learning_rate(const Machine* m) noexcept nogil:
    """Each change of D costs some conjugacy, so one that has found no scales is let settle.

    D maps y onto d the better, the smaller y.Dy d.Bd is.
    """
    cdef const Sums* sums = m.probed
    if m.state.iterations < PROBATION or (
        (sums.yy / sums.ydy) * (sums.dd / sums.dbd) >= WORTHWHILE
    ):
        return 1
    cdef double youth = PROBATION / (m.state.iterations + 1)
    return youth * youth


cdef inline void set_rates(const Machine* m, Pass* p) noexcept nogil:
    """For ABSORB, from the sums of PROBE_PAIRS and `p.y_scale`."""
    cdef double rate = learning_rate(m)
    p.learn_y = rate / (p.y_scale * p.y_scale * m.probed.ydy)
    p.learn_d = rate / m.probed.dbd
