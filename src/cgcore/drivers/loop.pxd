"""The one loop that drives the machine, with its counts, limits and history.

A solve puts a `question` and takes an `answer`. `drive` does both for an objective that can be
called; `Solver` and a vectorized batch do the same from outside.
"""

from libc.math cimport INFINITY, isfinite
from libc.string cimport memset

cimport statuses
from cgcore.drivers.differences cimport estimate
from cgcore.drivers.differences.records cimport GIVEN, PRESCRIBED, Estimator, Probe, Scheme
from cgcore.machine cimport refresh, starts, termination, transitions, workspace
from cgcore.state cimport records as st
from cgcore.state.owned cimport GradientReport
from cgcore.state.records cimport Config, Machine, asked_g, asked_x
from cgcore.state.slots cimport iterate_slot
from cgcore.vectors cimport box, operations as ops
from cgcore.vectors.passes cimport Kernels
from cgcore.vectors.system cimport rough_seconds, seconds

cdef extern from *:
    const double PAUSE_SECONDS "0.1"  # between returns to the caller, for Ctrl-C and the watchers
    const long long NEVER "LLONG_MAX"
    ctypedef int Flag "volatile int"  # written by one thread while others read it

# All that is settled before a solve.
cdef struct Options:
    Config config
    Scheme scheme
    long long maxfev
    long long first_review  # of the use of a sparse Hessian, in evaluations; 0 for none
    double maxtime
    int threads
    bint history, timing

cdef struct Counts:
    long long values, gradients
    double seconds  # in the objective

cdef struct HistoryRow:
    double fun, gnorm, step, nfev, restarts

# Ranks stop and pause together, so each only requests it. A lone process agrees with itself.
cdef struct Requests:
    int status
    bint pause

cdef struct Solve:
    const Options* options
    Machine machine
    workspace.Workspace memory
    Estimator estimator
    Counts counts
    double deadline
    long long next_review  # the loop pauses at the first new line after so many evaluations
    Requests requested, agreed
    HistoryRow* rows     # the loop pauses when they are full
    Py_ssize_t row_count, row_room

cdef struct Question:
    void* x
    void* g      # where the gradient goes, or NULL if it is not wanted
    Probe probe  # its variable is -1 for x itself

cdef struct Answer:
    double value
    bint with_gradient
    double epsilon  # of the type in which the value came, or 0

# Returns False if it has failed, and the loop is to return.
ctypedef bint (*Evaluate)(
    void* context, Solve* solve, const Question* q, Answer* answer
) noexcept nogil

cdef struct Objective:
    Evaluate evaluate
    void* context


cdef inline bint allocate(
    Solve* solve, const Options* options, const Kernels* kernels, Py_ssize_t n
) noexcept nogil:
    """Make a zeroed solve ready for x0, or return False for want of memory."""
    solve.options, solve.deadline, solve.next_review = options, INFINITY, NEVER
    if not workspace.allocate(&solve.memory, &solve.machine, &options.config, kernels, n):
        return False
    starts.start(&solve.machine)
    if not estimate.allocate(
        &solve.estimator, &options.scheme, &solve.machine, &solve.memory.differences
    ):
        workspace.release(&solve.memory)
        return False
    return True


cdef inline long long calls_per_point(const Options* options) noexcept nogil:
    return 1 + estimate.probes_per_variable(options.scheme.kind) * options.config.size


cdef inline bint enclose(Solve* solve, box.Side low, box.Side high) noexcept nogil:
    return box.enclose(&solve.machine.space, &solve.memory.box, low, high)


cdef inline double deadline_from_now(const Options* options) noexcept nogil:
    return seconds() + options.maxtime if options.maxtime < INFINITY else INFINITY


cdef inline bint is_overdue(const Solve* solve) noexcept nogil:
    return solve.deadline < INFINITY and seconds() >= solve.deadline


cdef inline void begin(Solve* solve, const void* x0, double deadline) noexcept nogil:
    """Use a solve's memory for another."""
    cdef Machine* m = &solve.machine
    st.clear_padding(m)
    starts.start(m)
    estimate.reset(&solve.estimator)
    solve.counts, solve.deadline = Counts(0, 0, 0), deadline
    solve.requested = solve.agreed = Requests(0, False)
    ops.copy(&m.space, x0, asked_x(m))
    if not ops.is_finite(&m.space, x0):
        termination.stop(&m.state, statuses.NOT_FINITE)
    else:
        box.clip_into(&m.space, asked_x(m))


cdef inline bint is_running(const Solve* solve) noexcept nogil:
    return termination.is_running(&solve.machine.state)


cdef inline void stop(Solve* solve, int status) noexcept nogil:
    """End the run: at once, or on all ranks together after the next evaluation."""
    if solve.machine.space.allreduce:
        solve.requested.status = solve.requested.status or status
    else:
        termination.stop(&solve.machine.state, status)


cdef inline bint is_probing(const Solve* solve) noexcept nogil:
    return solve.estimator.now.remaining > 0


cdef inline Question question_at(Solve* solve, Py_ssize_t cursor) noexcept nogil:
    """The question for one of the probes in the present sweep."""
    cdef Probe probe = estimate.probe(&solve.estimator, cursor)
    cdef Question q = Question(asked_x(&solve.machine), NULL, probe)
    if q.probe.variable < 0:
        q.x = solve.estimator.scratch
    return q


cdef inline Question question(Solve* solve) noexcept nogil:
    if is_probing(solve):
        return question_at(solve, solve.estimator.now.cursor)
    cdef Question q = Question(asked_x(&solve.machine), NULL, Probe(-1, 0))
    if solve.options.scheme.kind == GIVEN:
        q.g = asked_g(&solve.machine)
    return q


cdef inline bint answer(Solve* solve, Answer given) noexcept nogil:
    """Take the answer to the next question, and return whether an iteration has ended."""
    solve.counts.values += 1
    solve.counts.gradients += given.with_gradient
    if solve.options.scheme.kind == GIVEN:
        return tell_machine(solve, given.value, True)
    return answer_for_differences(solve, given)


cdef inline bint answer_for_differences(Solve* solve, Answer given) noexcept nogil:
    cdef Estimator* e = &solve.estimator
    cdef Machine* m = &solve.machine
    cdef bint finished
    memset(&m.report, 0, sizeof(GradientReport))
    if is_probing(solve):
        finished = estimate.take(e, given.value)
    elif not isfinite(given.value):
        return tell_machine(solve, given.value, True)
    elif (e.now.level != PRESCRIBED or m.config.predict) and (
        transitions.needs_no_gradient(m, given.value)
    ):
        return tell_machine(solve, given.value, False)
    else:
        solve.counts.gradients += 1
        finished = estimate.begin(e, given.value, given.epsilon)
    if finished:
        estimate.report(e)
        return tell_machine(solve, e.now.centre, True)
    if (
        solve.counts.values + e.now.remaining > solve.options.maxfev
        and m.state.phase == st.STARTING
    ):
        e.now.remaining = 0  # x0 is reported with what has been had
        return tell_machine(solve, e.now.centre, True)
    check_limits(solve)
    if m.state.phase != st.STARTING and is_overdue(solve):
        stop(solve, statuses.MAXTIME)
    return False


cdef inline bint tell_machine(Solve* solve, double value, bint with_gradient) noexcept nogil:
    cdef Machine* m = &solve.machine
    cdef bint starting = m.state.phase == st.STARTING
    if not solve.requested.status and is_overdue(solve):
        solve.requested.status = statuses.MAXTIME
    if m.config.differenced:
        estimate.inform(&solve.estimator)
    cdef bint iterated = transitions.tell(m, value, with_gradient)
    if solve.rows and (iterated or starting):
        record_history(solve)
    check_limits(solve)
    cdef int status = solve.agreed.status if m.space.allreduce else solve.requested.status
    if status:
        termination.stop(&m.state, status)
    return iterated


cdef inline void check_limits(Solve* solve) noexcept nogil:
    cdef st.State* s = &solve.machine.state
    cdef long long calls = solve.estimator.now.remaining or calls_per_point(solve.options)
    if not is_running(solve) or s.phase == st.STARTING:
        return
    if s.iterations >= solve.options.config.maxiter and not is_probing(solve):
        termination.stop(s, statuses.MAXITER)
    elif solve.counts.values + calls > solve.options.maxfev:
        termination.stop(s, statuses.MAXFEV)


cdef inline bint is_review_due(const Solve* solve) noexcept nogil:
    cdef const Machine* m = &solve.machine
    return (
        m.state.evaluations >= solve.next_review and refresh.is_between_lines(m)
        and not is_probing(solve))


cdef inline void count_aside(Solve* solve, Answer given) noexcept nogil:
    """A call that is not the machine's."""
    solve.counts.values += 1
    solve.counts.gradients += given.with_gradient
    check_limits(solve)


cdef inline bint evaluate(
    Solve* solve, Objective objective, Question q, Answer* given
) noexcept nogil:
    """If the objective fails, the call is counted here."""
    cdef double before = seconds() if solve.options.timing else 0
    cdef bint answered = objective.evaluate(objective.context, solve, &q, given)
    if solve.options.timing:
        solve.counts.seconds += seconds() - before
    solve.counts.values += not answered
    return answered


cdef inline void record_history(Solve* solve) noexcept nogil:
    cdef const st.State* s = &solve.machine.state
    cdef int slot = iterate_slot(s)
    solve.rows[solve.row_count] = HistoryRow(
        s.points[slot].raw_value, termination.gradient_norm(&solve.machine, slot),
        s.path.last.length, solve.counts.values, s.restarts)
    solve.row_count += 1


cdef inline bint must_pause(const Solve* solve) noexcept nogil:
    return solve.agreed.pause or is_review_due(solve) or 0 < solve.row_room == solve.row_count


cdef inline bint drive(
    Solve* solve, Objective objective, bint each_iteration, const Flag* called_off
) noexcept nogil:
    """Go on until the end, a failure, a pause or, if asked, an iteration's end; True for that.

    It pauses when the flag is set or, if that is NULL, by the clock.
    """
    cdef double next_pause = 0 if called_off else rough_seconds() + PAUSE_SECONDS
    cdef Answer given
    while is_running(solve):
        if not evaluate(solve, objective, question(solve), &given):
            break
        if answer(solve, given) and each_iteration:
            return True
        if must_pause(solve):
            break
        if called_off[0] != 0 if called_off else rough_seconds() >= next_pause:
            break
    return False
