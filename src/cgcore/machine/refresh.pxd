"""A measured Hessian becomes the preconditioner of a run that is under way, or ceases to be."""

from libc.math cimport INFINITY, sqrt

from cgcore.directions cimport diagonal, pair_table, preconditioner
from cgcore.machine cimport progress
from cgcore.machine.descent cimport restart, search_from_memory
from cgcore.search.first_trial cimport limited_step
from cgcore.state cimport line, path
from cgcore.state.records cimport MEASURED_HESSIAN, SEARCHING, Apply, Machine, direction, g_of
from cgcore.state.slots cimport move_to
from cgcore.vectors cimport operations as ops


cdef inline bint is_between_lines(const Machine* m) noexcept nogil:
    return (
        m.state.phase == SEARCHING
        and not (m.state.search.trials or m.state.progress.testing_slope))


cdef inline void install(Machine* m, Apply solve, void* context) noexcept nogil:
    preconditioner.use_operator(m, MEASURED_HESSIAN, solve, context)
    ops.clear_padding(&m.space, pair_table.metric(m))


cdef inline void search_by_newton(Machine* m) noexcept nogil:
    """From an evaluated point, without the pairs, since a fresh Hessian knows more than they do."""
    if m.state.path.predicted:
        move_to(m, m.state.best)
    m.family.forget(m, 0)
    path.begin_cycle(&m.state, False)
    pair_table.set_gamma(m, 1)
    if not search_from_memory(m, NULL):
        remove(m)
    line.cap_first_trial(m)


cdef inline void search_along(Machine* m, const void* move) noexcept nogil:
    """Along a move that stays in the box, in place of Newton's, if it leads down."""
    cdef double slope = ops.dot(&m.space, g_of(m, m.state.current), move)
    cdef double length = sqrt(ops.dot(&m.space, move, move))
    if preconditioner.is_measured(m) and -INFINITY < slope < 0:
        ops.copy(&m.space, move, direction(m))
        line.start_search(m, slope, limited_step(1, length, m.state.path.max_length or 1))
        line.cap_first_trial(m)


cdef inline void remove(Machine* m) noexcept nogil:
    if preconditioner.is_measured(m):
        preconditioner.use_default(m)
        move_to(m, m.state.best)
        diagonal.disable(&m.state)
        progress.reset(&m.state)
        restart(m)
        line.cap_first_trial(m)
