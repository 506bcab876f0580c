"""A run's whole state as named numbers and arrays, and the way back."""

import numpy as np

cimport numpy as cnp

from . cimport machine, state as st, workspace
from .run cimport Run

cnp.import_array()


def get_state(Run run not None):
    """Nested dicts and lists of numbers."""
    run.check_open()
    return {"state": run.machine.state, "tally": run.tally}


def count_vectors(Run run not None):
    return workspace.count_vectors(run.machine.config)


cdef object view(Run run, void* data, cnp.npy_intp length, int type_number):
    array = cnp.PyArray_SimpleNewFromData(1, &length, type_number, data)
    cnp.set_array_base(array, run)
    return array


def vector(Run run not None, Py_ssize_t k):
    """A writable view, as real numbers. It is good until the run's final `report`."""
    run.check_open()
    if not 0 <= k < count_vectors(run):
        raise IndexError(k)
    return view(run, run.machine.vectors[k], run.layout.n,
                cnp.NPY_FLOAT if run.machine.space.single else cnp.NPY_DOUBLE)


def table(Run run not None):
    """A writable view, likewise."""
    run.check_open()
    return view(run, run.machine.table, workspace.table_size(run.machine.config), cnp.NPY_DOUBLE)


cdef bint is_safe(const st.Machine* m, const st.State* s):
    """Whatever is used as an index, or decides which pointers are used, is in range."""
    cdef int pairs = max(st.memory_in_use(m.config, s), 1)
    if not (0 <= s.current < st.SLOTS and 0 <= s.trial < st.SLOTS and 0 <= s.best < st.SLOTS):
        return False
    if s.status == st.RUNNING and s.phase != st.STARTING and s.trial in (s.current, s.best):
        return False
    return (
        st.STARTING <= s.phase <= (st.SAMPLING if m.family.sampled else st.VERIFYING)
        and (st.RUNNING <= s.status <= st.INTERRUPTED or s.status == st.CALLBACK)
        and 0 <= s.older_pairs < pairs and 0 < s.gain < np.inf
    )


def set_state(Run run not None, dict fields):
    cdef st.State state = fields["state"]
    run.check_open()
    if not is_safe(&run.machine, &state):
        raise ValueError("its state is not one that a run can reach")
    run.machine.state, run.tally = state, fields["tally"]
    workspace.pad_diagonal(&run.machine)
    run.started -= run.tally.seconds
    machine.resume(&run.machine)


def reopen(Run run not None):
    """If the run had come to an end of its own, look at its result again."""
    run.check_open()
    if run.status not in (st.RUNNING, st.MAXITER, st.MAXFEV):
        machine.start_from(&run.machine, run.machine.state.best)
