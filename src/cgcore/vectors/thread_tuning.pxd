"""Decides, when the caller has not, whether the vector passes use threads.

OpenMP's threads and those of a BLAS both spin while they wait, and together they can make a solve
twenty times slower. So a solve starts on one thread, takes more only while the rest of the process
is idle, and keeps them only while they pay. The bits are the same either way.
"""

from cgcore.vectors cimport system
from cgcore.vectors.space cimport Space
from cgcore.vectors.system cimport other_threads_seconds, seconds

cdef extern from *:
    const Py_ssize_t THREADS_WIN_FROM "65536"  # elements
    const double WINDOW "0.01"           # seconds: other threads' time is counted only every few ms
    const double IDLE "0.1"                    # of one core


cdef struct ThreadTuner:
    int most              # threads; 1 if there is nothing to decide
    long long evaluations  # in this window
    double opened         # its start
    double others         # the other threads' processor time at its start
    double serial_cost    # seconds per evaluation on one thread
    int wait, patience    # serial windows until the next attempt, and after the next failure


cdef inline int allowed_threads() noexcept nogil:
    return 1 if system.forked else max(system.openmp_threads(), 1)


cdef inline void choose_threads(ThreadTuner* tuner, Space* space, int asked) noexcept nogil:
    space.threads, tuner.most = asked if asked else 1, 1
    # Other ranks are likely to be on the other cores.
    if not asked and space.n >= THREADS_WIN_FROM and not space.allreduce:
        tuner.most, tuner.evaluations, tuner.wait, tuner.patience = allowed_threads(), -1, 0, 1


cdef inline void tune_threads(ThreadTuner* tuner, Space* space) noexcept nogil:
    """Call this at each evaluation, if `most` is above 1."""
    cdef double now = seconds(), elapsed = now - tuner.opened
    tuner.evaluations += 1
    if tuner.evaluations and (tuner.evaluations < 3 or elapsed < WINDOW):
        return
    cdef double others = other_threads_seconds()
    if tuner.evaluations:
        adjust(tuner, space, elapsed / tuner.evaluations, others - tuner.others < IDLE * elapsed)
    tuner.evaluations, tuner.opened, tuner.others = 0, now, others


cdef inline void adjust(ThreadTuner* tuner, Space* space, double cost, bint idle) noexcept nogil:
    if space.threads == 1:
        tuner.serial_cost, tuner.wait = cost, max(tuner.wait - 1, 0)
        if idle and not tuner.wait:
            space.threads = tuner.most
    elif cost > tuner.serial_cost:
        space.threads, tuner.wait = 1, tuner.patience
        tuner.patience = min(4 * tuner.patience, 1024)
    else:
        tuner.patience = max(tuner.patience // 2, 1)
