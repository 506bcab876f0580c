"""Tells slow progress from none.

Under noise, new lows of f and of the gradient keep turning up, by chance or by blind search. So a
low counts only if it is a large one, or if f is seen to follow its slope. Long steps in a curved
valley do not show that, so before the run is ended one short trial tests the slope.
"""

from libc.math cimport fabs, sqrt

from cgcore.machine cimport scale, termination
from cgcore.search cimport line_search
from cgcore.search.interpolation cimport Sample, misfit
from cgcore.search.line_search cimport SIGNIFICANT, has_collapsed, has_wrong_slope
from cgcore.state cimport line
from cgcore.state.noise cimport rounding
from cgcore.state.owned cimport Failures, Progress
from cgcore.state.records cimport SEARCHING, Machine, State, direction, x_of
from cgcore.vectors.operations cimport dot
from cgcore.vectors.space cimport machine_epsilon

cdef extern from *:
    const double LARGE_DECREASE "1e-3"    # relative to the run's total decrease of f
    const double REAL_DECREASE "1e-4"     # the same, between searches that fail
    const int MAX_FAILURES "4"            # failed searches without such a decrease
    const int EXTRA_FAILURES "2"          # more failures, if better differences can be had
    const double LARGE_FACTOR "10.0"      # a fall of f or of the typical gradient, as a factor
    const double SMALL_FACTOR "1.4"   # a fall of that gradient, while noise hides the decrease of f
    const double SMOOTH_MISFIT "3e-3"     # a misfit over the predicted decrease, two steps running
    const double SLOPE_TEST_STEP "1e-3"   # relative to the usual trial
    const double SLOPE_TEST_MARGIN "1e3"  # a slope test's predicted decrease, over the rounding
    const double OUT_OF_REACH "1e3"       # a gradient, over gtol
    const double FLOOR_ULPS "10.0"        # roundings of x
    const int PATIENCE "20"               # evaluations, beyond half as many as came before
    const int PATIENCE_IN_NOISE "60"      # the same, while only the gradient can show progress


cdef inline void begin(State* s) noexcept nogil:
    s.progress.value, s.progress.evaluation = s.value, max(s.evaluations - 1, 0)
    s.progress.least_max_g = s.progress.mean_max_g = s.points[s.current].max_g


cdef inline void carry_over(State* s, const State* old) noexcept nogil:
    """After `begin`, keep the running mean of the gradient."""
    if old.progress.mean_max_g > 0:
        s.progress.mean_max_g = old.progress.mean_max_g
        follow_gradient(s)


cdef inline void follow_gradient(State* s) noexcept nogil:
    cdef double max_g = s.points[s.current].max_g / s.f_scale
    if max_g:
        s.progress.mean_max_g *= sqrt(sqrt(max_g / s.progress.mean_max_g))


cdef inline double decrease(const State* s) noexcept nogil:
    return s.progress.value * s.f_scale - s.value


cdef inline void mark_progress(State* s) noexcept nogil:
    s.progress = Progress(
        s.progress.mean_max_g, s.progress.least_max_g, s.evaluations, s.value / s.f_scale,
        0, 0, False, 0, False)


cdef inline void reset(State* s) noexcept nogil:
    """Forget the failures, since the method has changed."""
    s.failures.count = 0
    mark_progress(s)


cdef inline bint follows_slope(const State* s, Sample trial, double tolerance) noexcept nogil:
    cdef Sample origin = s.search.origin
    return misfit(origin, trial) < tolerance * trial.step * -origin.slope


cdef inline void note_step(State* s, Sample trial, double share) noexcept nogil:
    cdef double total = s.initial.value * s.f_scale - s.value
    cdef bint smooth = follows_slope(s, trial, SMOOTH_MISFIT)
    cdef bint large = (
        decrease(s) > LARGE_DECREASE * total or decrease(s) > LARGE_FACTOR * s.value > 0)
    cdef double slope = s.search.origin.slope
    s.progress.expected -= share * trial.step * (slope + share * (trial.slope - slope) / 2)
    s.progress.noise = max(s.progress.noise, s.search.noise)
    if decrease(s) > s.progress.noise and (large or smooth and s.progress.was_smooth):
        mark_progress(s)
    s.progress.was_smooth = smooth


cdef inline bint is_below_noise(const State* s) noexcept nogil:
    return s.path.last.step * -s.path.last.slope < SIGNIFICANT * s.progress.noise


cdef inline bint is_out_of_reach(const Machine* m) noexcept nogil:
    return m.state.progress.least_max_g > OUT_OF_REACH * scale.likely_gtol(m)


cdef inline bint fails_too_often(Machine* m, bint failed) noexcept nogil:
    """On a kink or under sampling noise, search after search fails and yet lowers f a little."""
    cdef State* s = &m.state
    if s.search.counted or has_wrong_slope(&s.search) or not (failed or has_collapsed(&s.search)):
        return False
    if not (m.config.differenced or is_out_of_reach(m)):  # luck in the last digits may meet gtol
        return False
    line_search.mark_counted(&s.search)
    cdef double value = s.points[s.best].value, fall = s.failures.value - value
    cdef double real = min(REAL_DECREASE * (s.initial.value - value), LARGE_DECREASE * fabs(value))
    if not s.failures.count or fall > real or (
        LARGE_FACTOR * s.progress.mean_max_g < s.failures.max_g
    ):
        s.failures = Failures(0, value, s.progress.mean_max_g)
    s.failures.count += 1
    return s.failures.count >= MAX_FAILURES + EXTRA_FAILURES * m.may_refine


cdef inline bint passes_slope_test(State* s, Sample trial) noexcept nogil:
    s.progress.testing_slope = False
    s.progress.failed_tests += 1
    if s.search.projected or follows_slope(s, trial, termination.CONFIRMING_MISFIT):
        mark_progress(s)
    return s.progress.failed_tests < 2


cdef inline void note_gradient(State* s) noexcept nogil:
    """Where f can no longer show progress, the running mean of the gradient may."""
    follow_gradient(s)
    cdef double fall = SMALL_FACTOR if is_below_noise(s) else LARGE_FACTOR
    if s.progress.mean_max_g * fall < s.progress.least_max_g:
        s.progress.least_max_g = s.progress.mean_max_g
        mark_progress(s)


cdef inline void begin_slope_test(Machine* m) noexcept nogil:
    """Place a short trial. Its decrease must exceed the rounding, and a second is far shorter."""
    cdef State* s = &m.state
    cdef double step = s.search.step * SLOPE_TEST_STEP
    if s.progress.failed_tests:
        step *= SLOPE_TEST_STEP
    cdef double shortest = SLOPE_TEST_MARGIN * rounding(s.value) / -s.search.origin.slope
    cdef double longest = s.path.max_length / sqrt(dot(&m.space, direction(m), direction(m)))
    s.progress.testing_slope = True
    line.replace_trial(m, max(step, min(shortest, longest)))


cdef inline bint is_at_rounding_floor(const Machine* m) noexcept nogil:
    """The steps move only the last digits of x, and no luck will bring the gradient to gtol."""
    cdef const State* s = &m.state
    cdef const void* x = x_of(m, s.current)
    return is_out_of_reach(m) and s.path.last.length < (
        FLOOR_ULPS * machine_epsilon(&m.space) * sqrt(dot(&m.space, x, x)))


cdef inline bint has_stalled(Machine* m) noexcept nogil:
    """After an iteration: whether more than a third of the run has made no progress."""
    cdef State* s = &m.state
    cdef bint decreased = decrease(s) > SIGNIFICANT * s.progress.noise
    note_gradient(s)
    if (
        s.evaluations > s.progress.evaluation + PATIENCE and not decreased
        and is_at_rounding_floor(m)
    ):
        return True
    cdef int patience = PATIENCE if decreased else PATIENCE_IN_NOISE
    if s.evaluations <= 1.5 * s.progress.evaluation + patience:
        return False
    if not decrease(s) > SIGNIFICANT * rounding(s.value):
        return True
    cdef double error = fabs(s.progress.expected - decrease(s))
    if decreased and error < termination.CONFIRMING_MISFIT * decrease(s):
        mark_progress(s)  # noise may hide each step, but not their sum
    elif s.path.predicted or s.phase != SEARCHING:
        termination.forbid_prediction(s)
    else:
        begin_slope_test(m)
    return False
