"""How `auto` spares its own time on an easy problem.

While the gradient falls briskly, the run will be short whatever is learned. So it keeps few pairs,
lets a diagonal that has found no scales sleep, and takes CG's recurrence where f is quadratic. With
exact steps and no diagonal the pairs give the same direction, for twice the traffic.
"""

from libc.math cimport sqrt

from cgcore.directions cimport restarts
from cgcore.directions.pair_table cimport SHORT_MEMORY, size_first_matrix
from cgcore.search.first_trial cimport cautious_step
from cgcore.state cimport line
from cgcore.state.records cimport Machine, State
from cgcore.vectors cimport passes as at
from cgcore.vectors.passes cimport Pass, Sums
from cgcore.vectors.space cimport run

cdef extern from *:
    const double BRISK "0.85"        # the typical gradient's factor per step
    const double LEEWAY "2.0"        # by which it may fall behind that
    const int FIRST_LESSONS "6"      # steps from which the diagonal learns in any case
    const int WAKEFUL "10"           # and as many after each lag
    const double FAINT_MERIT "0.05"  # see diagonal.pxd
    const int QUADRATIC_CHAIN "2"    # predicted steps in a row
    const double STALE_BEND "0.5"    # summed over the steps that the pairs span


cdef inline bint lags(Machine* m) noexcept nogil:
    """Whether the gradient has fallen behind the brisk pace, from its best start. Once a step."""
    cdef State* s = &m.state
    cdef double room = LEEWAY * s.progress.typical_largest
    s.pace.brisk_largest = min(BRISK * s.pace.brisk_largest, room) if s.pace.steps else room
    if s.progress.typical_largest <= s.pace.brisk_largest:
        return False
    s.pace.brisk_largest, s.pace.last_lag = room, s.pace.steps
    return True


cdef inline int stale_pairs(const Machine* m, int count) noexcept nogil:
    """How many of the oldest to give back: f has bent too much since, or the face has changed."""
    cdef const State* s = &m.state
    cdef bint stale = m.config.spares_time and (count * s.bend.lately > STALE_BEND or s.search.bent)
    return min(2, max(count - m.config.first_memory, 0)) if stale else 0


cdef inline void count_step(State* s) noexcept nogil:
    s.pace.steps += 1


cdef inline void carry_over(State* s, const State* old) noexcept nogil:
    s.pace = old.pace
    s.pace.by_recurrence = False


cdef inline bint lets_diagonal_sleep(const Machine* m) noexcept nogil:
    cdef const State* s = &m.state
    cdef long long bedtime = s.pace.last_lag + WAKEFUL if s.pace.last_lag else FIRST_LESSONS
    return (m.config.spares_time and s.pace.steps >= bedtime
            and s.diagonal.merit < FAINT_MERIT and not s.diagonal.proven)


cdef inline bint stays_with_recurrence(Machine* m) noexcept nogil:
    """Once a step. Not once the run has needed more pairs, which would be lost."""
    cdef State* s = &m.state
    cdef bint before = s.pace.by_recurrence
    s.pace.by_recurrence = (s.path.chain >= QUADRATIC_CHAIN and s.pairs.room <= SHORT_MEMORY
                            and not m.space.box.low and lets_diagonal_sleep(m))
    return before and s.pace.by_recurrence


cdef inline void leave_recurrence(Machine* m) noexcept nogil:
    m.state.pace.by_recurrence = False


cdef inline bint turn_by_recurrence(Machine* m, Pass* p) noexcept nogil:
    """After an exact step: Hestenes and Stiefel's direction, at the size that the pair gives it."""
    cdef State* s = &m.state
    cdef double t = p.share, yy = m.probed.yy, dy = m.probed.gd - s.search.origin.slope
    cdef double gy = m.probed.gy + (t - 1) * yy if t > 0.5 else m.probed.g0y + t * yy
    cdef double gg = m.probed.gg + (t - 1) * (m.probed.gy + gy)
    cdef Sums sums
    p.a = s.search.step * dy / yy
    size_first_matrix(m, p.a)
    p.b, p.c = p.a * gy / dy, 0
    if restarts.has_become_quadratic(m):
        p.b = s.path.since_restart = 0
        s.restarts += 1
    p.step = max(p.reach, 1.0) if s.path.since_restart > 1 else 1
    p.step = cautious_step(p.step, p.a * sqrt(gg), s.path.longest_stride)
    run(&m.space, at.TURN, p, &sums, 0)
    s.points[s.current].largest = sums.max_g
    line.aim(m, sums.gd, p.step)
    return sums.gd < 0
