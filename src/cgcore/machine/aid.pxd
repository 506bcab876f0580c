"""The door by which a preconditioner comes into a run that is under way, and leaves it again.

The machine runs as under a caller's `precondition`: only its configuration and hooks are exchanged.
"""

from libc.math cimport INFINITY, sqrt

from cgcore.directions cimport diagonal, pair_table
from cgcore.machine cimport progress
from cgcore.machine.descent cimport restart, search_from_memory
from cgcore.search.first_trial cimport limited_step
from cgcore.state cimport line, path
from cgcore.state.records cimport SEARCHING, Config, Hooks, Machine, direction, g_of
from cgcore.state.slots cimport move_to
from cgcore.vectors cimport operations as ops


cdef inline bint is_between_lines(const Machine* m) noexcept nogil:
    return (
        m.state.phase == SEARCHING
        and not (m.state.search.trials or m.state.progress.testing_slope))


cdef inline void admit(Machine* m, Config* aided, const Hooks* hooks) noexcept nogil:
    """`aided` is room for the new configuration."""
    if not m.unaided:
        aided[0] = m.config[0]
        aided.preconditioned = aided.newton_sized = True
        aided.scaling = aided.spares_time = False
        m.unaided, m.config, m.hooks = m.config, aided, hooks
        ops.clear_padding(&m.space, pair_table.metric(m))


cdef inline void follow(Machine* m) noexcept nogil:
    """Start from an evaluated point, with a preconditioner that knows more than the pairs did."""
    if m.state.path.predicted:
        move_to(m, m.state.best)
    m.family.forget(m, 0)
    path.begin_cycle(&m.state, False)
    pair_table.set_gamma(m, 1)
    if not search_from_memory(m, NULL):
        dismiss(m)
    line.cap_first_trial(m)


cdef inline void aim(Machine* m, const double* move) noexcept nogil:
    """Along a move that stays in the box, in place of the direction, if it leads down."""
    cdef double slope = ops.dot(&m.space, g_of(m, m.state.current), move)
    cdef double length = sqrt(ops.dot(&m.space, move, move)), stride = m.state.path.max_length
    if m.unaided and -INFINITY < slope < 0:
        ops.copy(&m.space, move, direction(m))
        line.start_search(m, slope, limited_step(1, length, stride or 1))
        line.cap_first_trial(m)


cdef inline void dismiss(Machine* m) noexcept nogil:
    if m.unaided:
        m.config, m.hooks, m.unaided = m.unaided, NULL, NULL
        move_to(m, m.state.best)
        diagonal.disable(&m.state)
        progress.reset(&m.state)
        restart(m)
        line.cap_first_trial(m)
