"""How `auto` spares its own time on an easy problem.

While the gradient falls fast, the run will be short whatever the method. So it keeps few pairs,
stops updating a diagonal that fits no better than the identity, and takes CG's recurrence where f
is quadratic. With exact steps the pairs give the same direction, for twice the memory traffic.
"""

from libc.math cimport sqrt

from cgcore.directions cimport preconditioner, restarts
from cgcore.directions.pair_table cimport SHORT_MEMORY, set_gamma
from cgcore.search.first_trial cimport limited_step
from cgcore.state cimport line, path
from cgcore.state.records cimport Machine, State
from cgcore.vectors cimport passes as at
from cgcore.vectors.passes cimport Pass, Sums
from cgcore.vectors.space cimport run

cdef extern from *:
    const double FAST_RATE "0.85"         # the typical gradient's factor per step
    const double RATE_SLACK "2.0"        # the factor by which the gradient may lag behind that rate
    const int FIRST_UPDATES "6"           # steps that update the diagonal in any case
    const int UPDATES_AFTER_LAG "10"      # the same, after each slow step
    const double NEGLIGIBLE_SCORE "0.05"  # see diagonal.pxd
    const int QUADRATIC_CHAIN "2"         # predicted steps in a row
    const double STALE_DEVIATION "0.5"    # summed over the steps that the pairs span


cdef inline bint spares_time(const Machine* m) noexcept nogil:
    return m.config.spares_time and not preconditioner.is_operator(m)


cdef inline bint is_slow(Machine* m) noexcept nogil:
    """Whether the gradient has fallen behind the fast linear rate. Call this once a step."""
    cdef State* s = &m.state
    cdef double room = RATE_SLACK * s.progress.mean_max_g
    s.rate.target_max_g = min(FAST_RATE * s.rate.target_max_g, room) if s.rate.steps else room
    if s.progress.mean_max_g <= s.rate.target_max_g:
        return False
    s.rate.target_max_g, s.rate.last_slow_step = room, s.rate.steps
    return True


cdef inline int stale_pairs(const Machine* m, int count) noexcept nogil:
    """How many old pairs to drop, since f is far from quadratic or the active set has changed."""
    cdef const State* s = &m.state
    cdef bint stale = (
        spares_time(m)
        and (count * s.deviation.recent > STALE_DEVIATION or s.search.projected))
    return min(2, max(count - m.config.initial_memory, 0)) if stale else 0


cdef inline void count_step(State* s) noexcept nogil:
    s.rate.steps += 1


cdef inline void carry_over(State* s, const State* old) noexcept nogil:
    s.rate = old.rate
    s.rate.by_recurrence = False


cdef inline bint skips_diagonal(const Machine* m) noexcept nogil:
    cdef const State* s = &m.state
    cdef long long last_update = (
        s.rate.last_slow_step + UPDATES_AFTER_LAG if s.rate.last_slow_step else FIRST_UPDATES)
    return (spares_time(m) and s.rate.steps >= last_update
            and s.diagonal.score < NEGLIGIBLE_SCORE and not s.diagonal.enabled)


cdef inline bint stays_with_recurrence(Machine* m) noexcept nogil:
    """Whether this step uses CG's recurrence. A run that has needed more pairs keeps them."""
    cdef State* s = &m.state
    cdef bint before = s.rate.by_recurrence
    s.rate.by_recurrence = (s.path.chain >= QUADRATIC_CHAIN and s.pairs.room <= SHORT_MEMORY
                            and not m.space.box.low and skips_diagonal(m))
    return before and s.rate.by_recurrence


cdef inline void leave_recurrence(Machine* m) noexcept nogil:
    m.state.rate.by_recurrence = False


cdef inline bint update_by_recurrence(Machine* m, Pass* p) noexcept nogil:
    """After an exact step: Hestenes and Stiefel's direction, at the size that the pair gives it."""
    cdef State* s = &m.state
    cdef double t = p.share, yy = m.products.yy, dy = m.products.gd - s.search.origin.slope
    cdef double gy = m.products.gy + (t - 1) * yy if t > 0.5 else m.products.g0y + t * yy
    cdef double gg = m.products.gg + (t - 1) * (m.products.gy + gy)
    cdef Sums sums
    p.a = s.search.step * dy / yy
    set_gamma(m, p.a)
    p.b, p.c = p.a * gy / dy, 0
    if restarts.has_become_quadratic(m):
        p.b = 0
        path.count_restart(s)
    p.step = max(p.reach, 1.0) if s.path.since_restart > 1 else 1
    p.step = limited_step(p.step, p.a * sqrt(gg), s.path.max_length)
    run(&m.space, at.CG_UPDATE, p, &sums, 0)
    s.points[s.current].max_g = sums.max_g
    line.open_search(m, sums.gd, p.step)
    return sums.gd < 0
