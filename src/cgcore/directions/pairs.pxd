"""Limited-memory BFGS (Nocedal 1980), from a scalar, a preconditioner or a learned diagonal.

The two loops run on inner products, so an iteration is three passes whatever the memory:
PAIR_PRODUCTS, FIRST_LOOP and SECOND_LOOP. A pair may have any scale, so it is kept as
(d, y / step), and the direction is the newest pair's s. Pairs are numbered from the newest.
"""

from libc.math cimport isfinite, sqrt
from libc.string cimport memmove

from cgcore.directions cimport curvature, diagonal, easy_runs, preconditioner, restarts, warm_start
from cgcore.directions.pair_table cimport (
    SHORT_MEMORY, first_loop, keep_older, metric, older_changes, row, second_loop, set_gamma,
    slopes, steps, widen,
)
from cgcore.search.first_trial cimport limited_step
from cgcore.state cimport line, path
from cgcore.state.records cimport SLOTS, Config, Family, Machine, State, direction, g_of
from cgcore.vectors cimport operations as ops, passes as at
from cgcore.vectors.passes cimport Pass, Sums
from cgcore.vectors.space cimport run


cdef inline Py_ssize_t count_vectors(const Config* config) noexcept nogil:
    return 2 * (config.memory - 1) + (config.scaling or config.preconditioned)


cdef inline void forget(Machine* m, double slope) noexcept nogil:
    keep_older(m, 0)
    easy_runs.leave_recurrence(m)
    if m.state.warm_start.steps:
        curvature.end_validation(m)
        diagonal.disable(&m.state)
    preconditioner.reset(m, metric(m))


cdef inline void compute_products(Machine* m, Pass* p) noexcept nogil:
    cdef bint learns = diagonal.is_learning(m) and not easy_runs.skips_diagonal(m)
    p.diagonal = metric(m) if learns else NULL
    p.vectors, p.count = steps(m) + 1, m.state.pairs.older
    if m.state.rate.by_recurrence:
        line.compute_products(m, p)
    else:
        run(&m.space, at.PAIR_PRODUCTS, p, m.products, p.count << (p.box.low != NULL))


cdef inline void verified(Machine* m) noexcept nogil:
    memmove(slopes(m), m.products.dots, m.state.pairs.older * sizeof(double))


cdef inline void make_room(Machine* m) noexcept nogil:
    """Many pairs cost time, which pays only once a run has shown that few will not end it.

    In a box the gradient also falls as bounds become active, so there its rate shows nothing.
    """
    cdef bint wanted = easy_runs.spares_time(m) and (
        easy_runs.is_slow(m) or m.space.box.low and m.state.pairs.older + 2 > m.state.pairs.room)
    if wanted and m.state.pairs.room < m.config.memory:
        widen(m, min(2 * m.state.pairs.room, m.config.memory))


cdef inline void enter_pair(Machine* m, const Pass* p) noexcept nogil:
    """Age the table by one row and one column, and enter the new pair and the new gradient."""
    cdef double* gs = slopes(m)
    cdef double before, after, change
    cdef int k, older = m.state.pairs.older
    if older:
        memmove(row(m, 1) + 1, row(m, 0), (row(m, older - 1) + older - row(m, 0)) * sizeof(double))
    for k in reversed(range(older + 1)):
        before = gs[k - 1] if k else m.state.search.origin.slope
        after = m.products.dots[k - 1] if k else m.products.gd
        change = after - before
        if p.box.low and k:  # the two gradients may be masked differently
            change = m.products.dots[older + k - 1]
        elif p.box.low:
            change = m.products.whole_gd - before
        row(m, 0)[k] = row(m, k)[0] = p.y_scale * change
        gs[k] = after + (p.share - 1) * change


cdef inline double run_first_loop(
    Machine* m, Pass* p, const double* of_y, Sums* sums
) noexcept nogil:
    """Leave r = H0 q in `p.out` and its products in `sums`. Return y.H0 y."""
    p.vectors, p.weights, p.out = older_changes(m), of_y, p.next_trial
    if p.diagonal:
        diagonal.set_rates(m, p)
    run(&m.space, at.FIRST_LOOP, p, sums, 1 + p.count)
    m.state.points[m.state.current].max_g = sums.max_g
    if preconditioner.is_operator(m):
        return precondition(m, p, sums)
    if p.diagonal and not p.update_only:
        return sums.new_ydy
    return p.y_scale * p.y_scale * m.products.yy


cdef inline double precondition(Machine* m, Pass* p, Sums* sums) noexcept nogil:
    cdef Pass products = p[0]
    cdef Sums older
    cdef double ymy = preconditioner.curvature(m, p.y, row(m, 0)[0], metric(m))
    preconditioner.apply(m, p.out, metric(m))
    p.out = products.source = metric(m)
    run(&m.space, at.DOTS, &products, &older, p.count)
    memmove(&sums.dots[1], older.dots, p.count * sizeof(double))
    sums.gr = ops.dot(&m.space, g_of(m, m.state.current), p.out)
    sums.dots[0] = ops.dot(&m.space, p.y, p.out)
    return ymy


cdef inline void* push(void** queue, int length, void* newest) noexcept nogil:
    """Put a vector at the front, and return the one that falls off the end."""
    if length == 0:
        return newest
    cdef void* oldest = queue[length - 1]
    memmove(queue + 1, queue, (length - 1) * sizeof(void*))
    queue[0] = newest
    return oldest


cdef inline void run_second_loop(
    Machine* m, Pass* p, const double* of_s, Sums* sums
) noexcept nogil:
    """The new direction overwrites the oldest s, and the oldest y makes room for the trial."""
    cdef int memory = m.state.pairs.room
    p.source, p.out, p.vectors, p.weights = p.out, steps(m)[memory - 1], steps(m) + 1, of_s
    run(&m.space, at.SECOND_LOOP, p, sums if p.box.low else NULL, 0)
    push(steps(m), memory, p.out)
    m.vectors[SLOTS + m.state.trial] = push(older_changes(m), memory - 1, p.y)


cdef inline bint update_direction(Machine* m, Pass* p) noexcept nogil:
    cdef State* s = &m.state
    make_room(m)
    if s.warm_start.steps:
        return update_and_validate(m, p)
    cdef bint descends = (
        easy_runs.update_by_recurrence(m, p) if easy_runs.stays_with_recurrence(m)
        else lbfgs_update(m, p))
    if s.rate.by_recurrence:
        keep_older(m, 0)
    easy_runs.count_step(s)
    return descends


cdef inline bint update_and_validate(Machine* m, Pass* p) noexcept nogil:
    """A warm start is validated on the first few steps, and discarded unless it helps."""
    cdef State* s = &m.state
    cdef double dbd = -s.search.origin.slope
    cdef double factor = (line.end_slope(m) + dbd) * p.share / (p.reach * dbd)
    if s.path.since_restart == 1 and factor > 0 and warm_start.rescale(m, factor):
        dbd *= factor
    cdef double size = s.pairs.gamma
    if not lbfgs_update(m, p):
        return False
    curvature.count_validation(m)
    return (
        not (s.pairs.older and warm_start.fails_validation(m, dbd, size)) or warm_start.discard(m))


cdef inline void search_within_radius(Machine* m, double slope, double step) noexcept nogil:
    """Newton's direction may be far longer than its slope shows, so its length is taken."""
    cdef double length = sqrt(ops.dot(&m.space, direction(m), direction(m)))
    line.start_search(m, slope, limited_step(step, length, m.state.path.max_length))


cdef inline bint lbfgs_update(Machine* m, Pass* p) noexcept nogil:
    cdef double[<int>at.MAX_PAIRS] of_y, of_s
    cdef Sums sums
    cdef int count = m.state.pairs.older + 1
    if not line.end_slope(m) > m.state.search.origin.slope or restarts.is_due_at_trial(m, p):
        line.move(m, p, 1)
        return False

    p.y_scale = curvature.pair_scale(m, p)
    enter_pair(m, p)
    if m.config.memory <= SHORT_MEMORY and not p.box.low and restarts.has_become_quadratic(m):
        # Drop the pairs, and keep H0.
        count = p.count = 0
        of_y[0] = of_s[0] = 0
        path.count_restart(&m.state)
    first_loop(m, count, of_y)
    cdef double size = row(m, 0)[0] / run_first_loop(m, p, of_y, &sums)
    set_gamma(m, size)
    cdef double slope = second_loop(m, count, of_y, sums.dots, size, of_s)
    p.of_source, slope = -size, slope - size * sums.gr

    # H0 fits the stiffest directions, so exact steps run long. A trial that falls far short of
    # them would make the predictions drift.
    p.step = max(p.reach, 1.0) if p.predicted and m.state.path.since_restart > 1 else 1
    p.step = limited_step(p.step, -slope / sqrt(sums.gg), m.state.path.max_length)
    run_second_loop(m, p, of_s, &sums)
    if p.box.low:
        slope = sums.gd
    keep_older(m, min(count - easy_runs.stale_pairs(m, count), m.state.pairs.room - 1))
    if preconditioner.is_measured(m):
        search_within_radius(m, slope, p.step)
    else:
        line.open_search(m, slope, p.step)
    return slope < 0 and isfinite(slope)


cdef inline Family family() noexcept nogil:
    return Family(
        True, count_vectors, compute_products, update_direction, forget, verified,
        warm_start.redirect, NULL, NULL)
