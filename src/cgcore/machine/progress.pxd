"""Tells slow progress from none.

Under noise, new lows of f and of the gradient keep turning up, by chance or by blind search. So a
low counts only if it is a large one, or if f is seen to follow its slope. Long steps in a curved
valley do not show that, so before the run is ended one short trial is made as an audit.
"""

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport fabs, sqrt

from cgcore.machine cimport scale, verdict
from cgcore.search.interpolation cimport Sample, misfit
from cgcore.search.line_search cimport has_collapsed, is_contradicted
from cgcore.state cimport line
from cgcore.state.noise cimport rounding
from cgcore.state.owned cimport Failures, Progress
from cgcore.state.records cimport SEARCHING, Machine, State, direction, x_of
from cgcore.vectors.operations cimport dot

cdef extern from *:
    const double LARGE_GAIN "1e-3"    # of all that the run has gained
    const double REAL_GAIN "1e-4"     # likewise, between searches that fail
    const int MOST_FAILURES "4"       # without one
    const int GRADES "2"              # more, if each can be met with better differences
    const double DECISIVE "10.0"      # a fall of f or of the typical gradient, as a factor
    const double FLATTER "1.4"        # one of that gradient, while f is blind
    const double SMOOTH "3e-3"        # a misfit, over the slope's promise, on two steps running
    const double AUDIT_SMOOTH "0.05"  # and in an audit
    const double AUDIT_SHARE "1e-3"   # of the usual trial
    const double CLEAR "10.0"         # a gain, relative to the noise
    const double RESOLVED "1e3"       # an audit's promise, likewise
    const double OUT_OF_REACH "1e3"   # a gradient, over gtol
    const double LAST_DIGITS "10.0"   # roundings of x
    const int PATIENCE "20"           # evaluations, beyond half as many as came before
    const int BLIND_PATIENCE "60"     # while only the gradient can show any


cdef inline void begin(State* s) noexcept nogil:
    s.progress.value, s.progress.evaluation = s.value, max(s.evaluations - 1, 0)
    s.progress.least_largest = s.progress.typical_largest = s.points[s.current].largest


cdef inline void carry_over(State* s, const State* old) noexcept nogil:
    """After `begin`, keep the running mean of the gradient."""
    if old.progress.typical_largest > 0:
        s.progress.typical_largest = old.progress.typical_largest
        follow_gradient(s)


cdef inline void follow_gradient(State* s) noexcept nogil:
    cdef double largest = s.points[s.current].largest / s.f_scale
    if largest:
        s.progress.typical_largest *= sqrt(sqrt(largest / s.progress.typical_largest))


cdef inline double gain(const State* s) noexcept nogil:
    return s.progress.value * s.f_scale - s.value


cdef inline void renew(State* s) noexcept nogil:
    s.progress = Progress(
        s.progress.typical_largest, s.progress.least_largest, s.evaluations, s.value / s.f_scale,
        0, 0, False, 0, False)


cdef inline void forgive(State* s) noexcept nogil:
    """The method has changed, and deserves a fresh chance."""
    s.failures.count = 0
    renew(s)


cdef inline bint follows_slope(const State* s, Sample trial, double tolerance) noexcept nogil:
    cdef Sample origin = s.search.origin
    return misfit(origin, trial) < tolerance * trial.step * -origin.slope


cdef inline void note_step(State* s, Sample trial, double share) noexcept nogil:
    cdef double total = s.initial.value * s.f_scale - s.value
    cdef bint smooth = follows_slope(s, trial, SMOOTH)
    cdef bint large = gain(s) > LARGE_GAIN * total or gain(s) > DECISIVE * s.value > 0
    cdef double slope = s.search.origin.slope
    s.progress.expected -= share * trial.step * (slope + share * (trial.slope - slope) / 2)
    s.progress.noise = max(s.progress.noise, s.search.noise)
    if gain(s) > s.progress.noise and (large or smooth and s.progress.was_smooth):
        renew(s)
    s.progress.was_smooth = smooth


cdef inline bint is_blind(const State* s) noexcept nogil:
    return s.path.last.step * -s.path.last.slope < CLEAR * s.progress.noise


cdef inline bint is_out_of_reach(const Machine* m) noexcept nogil:
    return m.state.progress.least_largest > OUT_OF_REACH * scale.likely_gtol(m)


cdef inline bint fails_too_often(Machine* m, bint failed) noexcept nogil:
    """On a kink or under sampling noise, search after search fails and yet gains a little."""
    cdef State* s = &m.state
    if s.search.counted or is_contradicted(&s.search) or not (failed or has_collapsed(&s.search)):
        return False
    if not (m.config.differenced or is_out_of_reach(m)):  # luck in the last digits may meet gtol
        return False
    s.search.counted = True
    cdef double value = s.points[s.best].value, fall = s.failures.value - value
    cdef double real = min(REAL_GAIN * (s.initial.value - value), LARGE_GAIN * fabs(value))
    if not s.failures.count or fall > real or (
        DECISIVE * s.progress.typical_largest < s.failures.largest
    ):
        s.failures = Failures(0, value, s.progress.typical_largest)
    s.failures.count += 1
    return s.failures.count >= MOST_FAILURES + GRADES * m.may_refine


cdef inline bint survives_audit(State* s, Sample trial) noexcept nogil:
    s.progress.auditing = False
    s.progress.failed_audits += 1
    if s.search.bent or follows_slope(s, trial, AUDIT_SMOOTH):
        renew(s)
    return s.progress.failed_audits < 2


cdef inline void note_gradient(State* s) noexcept nogil:
    """Where f can no longer show progress, the gradient may. One small one is a fluke."""
    follow_gradient(s)
    cdef double fall = FLATTER if is_blind(s) else DECISIVE
    if s.progress.typical_largest * fall < s.progress.least_largest:
        s.progress.least_largest = s.progress.typical_largest
        renew(s)


cdef inline void begin_audit(Machine* m) noexcept nogil:
    """Its step must show above rounding, and a second is far shorter than the first."""
    cdef State* s = &m.state
    cdef double step = s.search.step * AUDIT_SHARE
    if s.progress.failed_audits:
        step *= AUDIT_SHARE
    cdef double shortest = RESOLVED * rounding(s.value) / -s.search.origin.slope
    cdef double longest = s.path.longest_stride / sqrt(dot(&m.space, direction(m), direction(m)))
    s.search.step, s.progress.auditing = max(step, min(shortest, longest)), True
    line.place_trial(m, s.search.step)


cdef inline bint is_at_the_floor(const Machine* m) noexcept nogil:
    """The steps move only the last digits of x, and no luck will bring the gradient to gtol."""
    cdef const State* s = &m.state
    cdef const void* x = x_of(m, s.current)
    return is_out_of_reach(m) and s.path.last.length < (
        LAST_DIGITS * (FLT_EPSILON if m.config.single else DBL_EPSILON) * sqrt(dot(&m.space, x, x)))


cdef inline bint has_stalled(Machine* m) noexcept nogil:
    """Nothing has been gained for more than a third of the run. An iteration has just ended."""
    cdef State* s = &m.state
    cdef bint gained = gain(s) > CLEAR * s.progress.noise
    note_gradient(s)
    if s.evaluations > s.progress.evaluation + PATIENCE and not gained and is_at_the_floor(m):
        return True
    if s.evaluations <= 1.5 * s.progress.evaluation + (PATIENCE if gained else BLIND_PATIENCE):
        return False
    if not gain(s) > CLEAR * rounding(s.value):
        return True
    if gained and fabs(s.progress.expected - gain(s)) < AUDIT_SMOOTH * gain(s):
        renew(s)  # noise may hide each step, but not their sum
    elif s.path.predicted or s.phase != SEARCHING:
        verdict.forbid_prediction(s)
    else:
        begin_audit(m)
    return False
