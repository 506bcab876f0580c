"""The flow of one estimate.

Once f is known at the machine's point, this asks for f at probes (perturbed points), in sweeps.
A driver answers a sweep in order. Forward differences with heuristic steps serve until the
gradient seems to vanish, or the machine finds that f does not follow it. Only then are the noise
and the steps measured, and the estimate taken to a higher level.
"""

from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from cgcore.drivers.differences cimport evidence, noise_line, records as df, stencil, steps
from cgcore.drivers.differences.records cimport Estimator, EstimatorState, Probe, Scheme, Variable
from cgcore.search.line_search cimport SIGNIFICANT
from cgcore.state cimport noise, records as st
from cgcore.state.records cimport Machine, asked_g, asked_x
from cgcore.vectors cimport operations as ops
from cgcore.vectors.space cimport machine_epsilon, set_element
from cgcore.vectors.system cimport PyMem_RawCalloc

cdef extern from *:
    const double STALE "1e3"      # a fall of f, relative to the noise, that calls for a new measure
    const double SPREAD "100.0"        # of the curvatures, from which they are worth a diagonal
    const double CHECKING_STEP "64.0"  # a central check's steps, over the heuristic ones
    const int ENOUGH_ZEROS "3"         # points


cdef inline double bytes_per_variable(int kind) noexcept nogil:
    return 0 if kind == df.GIVEN else sizeof(Variable) + 4 * sizeof(double)


cdef inline int probes_per_variable(int kind) noexcept nogil:
    """The fewest that the scheme needs."""
    return 0 if kind == df.GIVEN else 2 if kind == df.THREE_POINT else 1


cdef inline bint allocate(
    Estimator* e, const Scheme* scheme, Machine* m, void** block
) noexcept nogil:
    e.scheme, e.machine = scheme, m
    if scheme.kind == df.GIVEN:
        return True
    block[0] = PyMem_RawCalloc(m.space.n, <size_t>bytes_per_variable(scheme.kind))
    e.variables = <Variable*>block[0]
    if e.variables:
        e.scales = <double*>(e.variables + m.space.n)
        m.errors = e.errors = e.scales + m.space.n
        e.scratch, e.lowest = e.errors + m.space.n, e.errors + 2 * m.space.n
        reset(e)
    return e.variables != NULL


cdef inline void reset(Estimator* e) noexcept nogil:
    if e.variables:
        memset(&e.now, 0, sizeof(EstimatorState))
        memset(e.variables, 0, e.machine.space.n * sizeof(Variable))
        e.now.level = (
            df.PRESCRIBED if e.scheme.kind != df.UNNAMED or e.scheme.steps else df.HEURISTIC)
        e.machine.scales = NULL


cdef inline bint is_safe(const Estimator* e, const EstimatorState* now) noexcept nogil:
    """Whatever is used as an index is in range."""
    cdef Py_ssize_t i, pending = 0, n = e.machine.space.n
    if not e.variables:
        return not (now.remaining or now.has_scales)
    for i in range(n):
        pending += i >= now.cursor and e.variables[i].pending != 0
        if not 0 <= e.variables[i].count <= df.MAX_SAMPLES - (e.variables[i].pending != 0):
            return False
    if now.on_line:
        pending = df.LINE_POINTS - now.cursor
    return 0 <= now.wanted <= df.MAX_SAMPLES and now.cursor >= 0 and (
        not now.remaining or now.remaining == pending > 0
        and (now.on_line or e.variables[now.cursor].pending))


cdef inline bint is_stale(const Estimator* e, double value) noexcept nogil:
    return e.now.level < df.FORWARD or not fabs(value - e.now.measured_value) <= STALE * e.now.noise


# The probes.

cdef inline Py_ssize_t following(const Estimator* e, Py_ssize_t cursor) noexcept nogil:
    """The probe after that one, in a sweep that has one."""
    cursor += 1
    while not e.now.on_line and cursor < e.machine.space.n and not e.variables[cursor].pending:
        cursor += 1
    return cursor


cdef inline Probe probe(Estimator* e, Py_ssize_t cursor) noexcept nogil:
    """With a variable of -1, the point is in the scratch vector."""
    if not e.now.on_line:
        return Probe(cursor, e.variables[cursor].position)
    noise_line.place(e, cursor)
    return Probe(-1, 0)


cdef inline void open_sweep(Estimator* e) noexcept nogil:
    cdef Py_ssize_t i
    e.now.on_line, e.now.remaining = False, 0
    for i in range(e.machine.space.n):
        e.now.remaining += e.variables[i].pending
    e.now.cursor = following(e, -1)


cdef inline void open_line(Estimator* e) noexcept nogil:
    e.now.on_line, e.now.cursor, e.now.remaining = True, 1, df.LINE_POINTS - 1


cdef inline void advance(Estimator* e, Py_ssize_t i) noexcept nogil:
    """Plan the variable's next probe, or else write its slope."""
    cdef Variable* v = &e.variables[i]
    while not stencil.plan(e, i):
        stencil.conclude(e, i)
        set_element(&e.machine.space, asked_g(e.machine), i, v.slope)
        e.errors[i] = v.error
        if not (steps.tune(e, i) if e.now.tuning else (
            e.now.level == df.HEURISTIC and not e.now.checking and steps.enlarge_heuristic(e, i)
        )):
            return
        v.count = 0


cdef inline void sample(Estimator* e) noexcept nogil:
    """Fill the stencils of the present level, keeping the samples that are in their places."""
    cdef Variable* v
    cdef Py_ssize_t i
    cdef int kept
    e.now.wanted = 1 + (e.now.level == df.CENTRAL or e.now.tuning or e.now.checking)
    if e.now.level == df.FOURTH_ORDER:
        e.now.wanted = df.MAX_SAMPLES
    elif e.now.level == df.PRESCRIBED:
        e.now.wanted = probes_per_variable(e.scheme.kind)
    for i in range(e.machine.space.n):
        v, kept = &e.variables[i], 0
        while kept < min(v.count, e.now.wanted) and (
            v.offsets[kept] == stencil.position(e, i, kept) - stencil.centre_of(e, i)
        ):
            kept += 1
        v.count, v.tries = kept, 0
        advance(e, i)
    open_sweep(e)


cdef inline void measure(Estimator* e, int level, bint thorough) noexcept nogil:
    """Go to that level, with the noise and the steps measured at this point."""
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        e.variables[i].step = max(fabs(e.variables[i].step), steps.shortest(e, i))
    e.now.level, e.now.tuning, e.now.thorough, e.now.checking = level, True, thorough, False
    noise_line.begin(e)
    open_line(e)


cdef inline double checking_step(const Estimator* e, Py_ssize_t i) noexcept nogil:
    return min(
        CHECKING_STEP * max(steps.heuristic(e, i), steps.shortest(e, i)), steps.longest(e, i))


cdef inline void check_centrally(Estimator* e) noexcept nogil:
    """Forward differences this small have shown that f is clean, so it need not be measured."""
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        e.variables[i].step = checking_step(e, i)
        e.variables[i].rough_slope = e.variables[i].slope
    e.now.checking, e.now.enlarged = True, False
    sample(e)


cdef inline bint begin(Estimator* e, double centre, double epsilon) noexcept nogil:
    """Take f at the point, with the epsilon of its type. Return whether that needs no probe."""
    cdef const st.State* s = &e.machine.state
    cdef Variable* v
    cdef Py_ssize_t i
    e.now.centre, e.now.tuning, e.now.checking = centre, False, False
    e.now.moved = max(s.path.max_length, ops.distance(
        &e.machine.space, asked_x(e.machine), st.x_of(e.machine, s.current)))
    e.now.max_curvature = max(0.9 * e.now.max_curvature, s.path.last.curvature / s.f_scale)
    e.now.epsilon = max(epsilon, machine_epsilon(&e.machine.space))
    for i in range(e.machine.space.n):
        v = &e.variables[i]
        v.count = v.side = v.pending = 0
        v.lowest, v.lowest_offset = centre, 0
        steps.choose(e, i)
    if s.phase != st.REFINING:
        sample(e)
    elif e.now.level == df.PRESCRIBED:
        measure(e, df.CENTRAL, True)
    elif e.now.level >= df.CENTRAL and is_stale(e, centre):
        measure(e, e.now.level, True)
    else:
        measure(e, min(e.now.level + 1, <int>df.FOURTH_ORDER), True)
    return is_finished(e)


cdef inline void keep_if_lowest(Estimator* e, double value) noexcept nogil:
    if e.now.level == df.PRESCRIBED or not -INFINITY < value < (
        min(e.now.lowest_value, e.now.centre) if e.now.has_lowest else e.now.centre
    ):
        return
    cdef Probe at = probe(e, e.now.cursor)
    ops.copy(&e.machine.space, e.scratch if at.variable < 0 else asked_x(e.machine), e.lowest)
    if at.variable >= 0:
        set_element(&e.machine.space, e.lowest, at.variable, at.position)
    e.now.has_lowest, e.now.lowest_value = True, value


cdef inline bint take(Estimator* e, double value) noexcept nogil:
    """Take the next probe's value, and return whether the estimate is finished."""
    keep_if_lowest(e, value)
    if e.now.on_line:
        e.now.line[e.now.cursor] = value
    else:
        stencil.add_sample(e, e.now.cursor, value)
        advance(e, e.now.cursor)
    e.now.remaining -= 1
    if e.now.remaining:
        e.now.cursor = following(e, e.now.cursor)
    elif not e.now.on_line:
        open_sweep(e)
    elif noise_line.conclude(e):
        sample(e)
    else:
        open_line(e)
    return is_finished(e)


# What follows a whole gradient.

cdef inline bint is_finished(Estimator* e) noexcept nogil:
    while not e.now.remaining:
        if not refine(e):
            return True
        offer_as_best(e)
    return False


cdef inline bint is_confirmed(const Estimator* e) noexcept nogil:
    return e.machine.state.termination.slope_confirmed and evidence.is_resolved(e)


cdef inline bint enlarge_steps(Estimator* e) noexcept nogil:
    """Where f is constant there is no noise to measure. Return whether any step could grow."""
    cdef bint grown = False
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        grown |= steps.enlarge(e, i)
    if grown:
        sample(e)
    return grown


cdef inline bint refine_check(Estimator* e) noexcept nogil:
    cdef Py_ssize_t i
    if evidence.all_are_constant(e):
        e.now.enlarged = True
        return enlarge_steps(e)
    if e.now.enlarged:
        for i in range(e.machine.space.n):
            e.variables[i].step = checking_step(e, i)
    elif not evidence.any_is_constant(e) and (not evidence.may_meet_gtol(e) or (
        evidence.meets_gtol(e, 1) and not evidence.any_is_undercut(e)
    )):
        return False
    measure(e, df.CENTRAL, False)
    return True


cdef inline bint refine(Estimator* e) noexcept nogil:
    """Begin a better estimate if the errors of this one matter, and return whether they do."""
    cdef int level = e.now.level
    if level == df.PRESCRIBED:
        # A difference that f could not resolve is no evidence of a zero gradient.
        if e.scheme.kind == df.COMPLEX_STEP or not evidence.meets_gtol(e, 0) or (
            evidence.meets_gtol(e, 1 / stencil.CONFIDENCE) and not evidence.any_is_constant(e)
        ):
            return False
        measure(e, df.CENTRAL, False)
    elif e.now.checking:
        return refine_check(e)
    elif level == df.HEURISTIC:
        if is_confirmed(e) and (e.machine.config.ftol or evidence.meets_gtol(e, 1)):
            return False
        if evidence.meets_gtol(e, 0) or evidence.is_biased(e):
            check_centrally(e)
        elif evidence.is_weak(e):
            measure(e, df.FORWARD, True)
        else:
            return False
    elif level == df.FORWARD:
        if not (evidence.is_weak(e) or evidence.may_meet_gtol(e)):
            return False
        e.now.level = df.CENTRAL
        sample(e)
    elif not evidence.may_meet_gtol(e):
        return False
    elif not e.now.tuning and (is_stale(e, e.now.centre) or evidence.any_is_constant(e)):
        measure(e, level, False)
    elif level == df.CENTRAL and not evidence.meets_gtol(e, 1) and evidence.errors_matter(e):
        measure(e, df.FOURTH_ORDER, True)
    else:
        return False
    return True


cdef inline void offer_as_best(Estimator* e) noexcept nogil:
    """Should the run end while its gradient is refined, this point may be the one to report."""
    cdef st.State* s = &e.machine.state
    s.trial_is_lowest = s.phase != st.STARTING and e.now.centre < s.points[s.best].value
    s.points[s.trial].value = s.points[s.trial].raw_value = e.now.centre


cdef inline void share_scales(Estimator* e) noexcept nogil:
    cdef double least = INFINITY, most = 0
    cdef const Variable* v
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        v = &e.variables[i]
        e.scales[i] = 0
        if v.count > 1:  # a curvature that noise hides is less than this
            e.scales[i] = (
                v.offsets[0] * v.offsets[0] / max(stencil.second_difference(v), 10 * e.now.noise))
            least, most = min(least, e.scales[i]), max(most, e.scales[i])
    e.now.has_scales = INFINITY > most > SPREAD * least > 0
    for i in range(e.machine.space.n):
        e.scales[i] = e.scales[i] or least
    link_scales(e)


cdef inline void link_scales(Estimator* e) noexcept nogil:
    e.machine.scales = NULL
    if e.now.has_scales:
        e.machine.scales = e.scales


cdef inline void report(Estimator* e) noexcept nogil:
    """Give the machine the evidence on the finished estimate. Its test draws the conclusion."""
    cdef Machine* m = e.machine
    cdef EstimatorState* now = &e.now
    now.remaining, m.state.trial_is_lowest = 0, False
    if now.level == df.PRESCRIBED:
        m.report.nominally_within_gtol = evidence.meets_gtol(e, 0)
        return
    noise.learn_from_differences(&m.state, now.noise)
    if now.tuning and now.thorough:
        share_scales(e)
    m.report.resolved = m.config.skips_confirmation and evidence.is_resolved(e)
    if now.level > df.HEURISTIC and m.config.ftol:
        m.report.max_decrease = evidence.largest_decrease(e)
    if now.level < df.CENTRAL and not now.checking:
        m.report.confirmed = is_confirmed(e)
        m.report.forward_within_gtol = evidence.meets_gtol(e, 1)
        return
    cdef bint small = evidence.may_meet_gtol(e), undercut = evidence.any_is_undercut(e)
    if small and undercut:
        use_chord_slopes(e)
    elif small:
        report_small_gradient(e)
    if now.level == df.FOURTH_ORDER and not (m.report.error or m.config.gtol_given or undercut):
        m.report.error = 0 if m.report.within_gtol else evidence.unusable_slope(e)


cdef inline void use_chord_slopes(Estimator* e) noexcept nogil:
    """Give the machine the slopes of the chords to those samples, so that it goes there."""
    cdef Variable* v
    cdef Py_ssize_t i
    for i in range(e.machine.space.n):
        if evidence.is_undercut(e, i):
            v = &e.variables[i]
            v.slope = (v.lowest - e.now.centre) / v.lowest_offset
            set_element(&e.machine.space, asked_g(e.machine), i, v.slope)


cdef inline void report_small_gradient(Estimator* e) noexcept nogil:
    cdef Machine* m = e.machine
    cdef EstimatorState* now = &e.now
    cdef bint certain = evidence.meets_gtol(e, 1)
    cdef bint zero = not certain and evidence.is_zero(e) and not evidence.is_all_noise(e)
    if not now.zero_count or now.centre < now.zero_value - SIGNIFICANT * stencil.noise_at(e):
        now.zero_count, now.zero_value = 0, now.centre
    now.zero_count += now.level == df.FOURTH_ORDER and zero
    m.report.within_gtol, m.report.repeated = certain, now.zero_count >= ENOUGH_ZEROS
    m.report.error = max(evidence.largest_error(e), 1e-300) if zero else 0
    m.report.is_zero = zero


cdef inline bint may_refine(const Estimator* e) noexcept nogil:
    cdef const st.State* s = &e.machine.state
    return e.now.level != df.PRESCRIBED and (
        e.now.level < df.FOURTH_ORDER or is_stale(e, s.points[s.best].value))


cdef inline void inform(Estimator* e) noexcept nogil:
    """Tell the machine what it could do before it ends the run."""
    cdef Machine* m = e.machine
    if m.state.phase in (st.RESUMING, st.RECHECKING):  # that probe has been used, or is another f's
        e.now.has_lowest = False
    m.may_refine = may_refine(e)
    m.may_leave_scheme = e.now.level == df.PRESCRIBED and not m.config.gtol_given and (
        e.scheme.kind in (df.TWO_POINT, df.THREE_POINT))
    m.lowest_probe = st.LowestProbe(
        NULL, e.now.lowest_value + SIGNIFICANT * stencil.noise_at(e))
    if e.now.has_lowest:
        m.lowest_probe.x = e.lowest
