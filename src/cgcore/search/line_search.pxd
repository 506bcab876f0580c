"""The line search. It sees only steps, values and slopes.

One bracketing scheme serves three tests of acceptance: the strong Wolfe conditions, an exact
search, and the approximate Wolfe conditions of Hager and Zhang (2005), which trust the slope once
f has stopped changing. Where they assume a level of noise in f, this search measures it.
"""

from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, ldexp, pow, sqrt

from cgcore.search.interpolation cimport (
    Sample, conic, cubic, growth_order, misfit, parabola, power_law, quartic, secant,
)

cdef extern from *:
    const double EXACT_SLOPE "1e-10"  # what counts as zero, relative to the first slope
    const double NARROWEST "1e-13"  # a bracket, relative to its steps
    const double QUADRATIC "1e-6"  # a misfit, relative to the tangent's drop
    const double MODEL_REACH "25.0"  # how much further a fitted model is followed than a guess
    const double CURVATURE_REACH "3.0"  # times the distance in which the slope would vanish
    const int CAREFUL_TRIALS "12"       # after these, f is taken to fall for a long way
    const double POOR_GAIN "0.1"        # of what the slope promised
    const double UNFELT "1e-6"          # a relative change of the slope
    const double WORTH_A_TRIAL "1.3"    # a quartic's minimiser, over the step that was tried
    const double QUARTIC_SLOPE "0.05"   # is flat enough even so, relative to the first slope
    const int MANY_TRIALS "10"
    const int NEAR "6"                  # lines since a wall was met
    const int ENOUGH_CONTRADICTIONS "3"


cdef enum SearchKind:
    APPROXIMATE_WOLFE
    STRONG_WOLFE
    EXACT

cdef enum Outcome:
    CONTINUE  # evaluate at `step`
    ACCEPT    # the last trial
    FAIL
    ENDLESS   # f was still falling at the longest step that makes sense

cdef struct Search:
    # Set before `begin`.
    int kind
    double c1, c2
    int most_trials
    int refinements        # on a quadratic, interpolate even if this many first trials would do
    double exactness       # and until the slope has fallen to this share
    bint lenient           # an overshoot is measured by the steepest slope, not the first
    bint conic             # interpolate by Luksan's conic
    bint fits_quartics     # go on to the minimiser of a fourth power, where f looks like one
    double noise           # changes of f below this mean nothing; the search may raise it
    double noise_cap       # but no further than this
    double reference       # the value that noise is allowed on top of
    double longest         # a limit on the step
    bint limit_is_cap      # it is the caller's, not the edge of the number range
    double guess           # the first trial's step if no curvature is known, or else 0
    double unit_step       # then, the step of length 1

    double step            # of the trial under way
    bint is_furthest_yet        # it goes further than any step has yet
    bint bent              # it was clipped into a box, so its slope is of what still moves
    bint turned            # the line has been turned away from an edge of the domain
    bint counted           # among the failures
    bint failed            # and its best trial is taken
    double promise         # the change of f that the first gradient gives for it
    double opening         # the step of the first
    int rejections         # trials that were judged by f alone
    int trials
    Sample origin
    Sample low             # the furthest trial that was low and still sloped down
    Sample high            # the nearest trial beyond that; its step is 0 while there is none
    double wall            # f beyond the last wall that any line has found, or NaN
    int wall_nearness      # lines for which it still counts as near
    double width           # of the bracket when it last halved
    int slow_trials        # since then
    Sample climb           # the last trial at which f rose though its slope pointed down
    int contradictions     # successive such trials on one straight line


cdef inline void begin(Search* search, double value, double slope, double step) noexcept nogil:
    search.origin = search.low = search.high = search.climb = Sample(0, value, slope)
    search.step, search.opening, search.width = step, step, INFINITY
    search.turned = search.counted = search.failed = False
    search.wall_nearness = max(search.wall_nearness - 1, 0)
    search.trials = search.rejections = search.slow_trials = search.contradictions = 0


cdef inline Outcome judge(Search* search, double value, double slope) noexcept nogil:
    """Take the result of the trial at `search.step`."""
    cdef Sample trial = Sample(search.step, value, slope), behind = search.low
    cdef bint low = False, repeated = False
    if is_unfelt(search, trial):
        return guess_again(search, trial)
    search.trials += 1
    if isfinite(value) and isfinite(slope):
        if not search.bent:
            listen_for_noise(search, trial)
        low = is_low(search, trial) and not may_have_leapt(search, trial)
        if is_on_the_wall(search, trial):
            return FAIL  # which leaves the first trial as the best point
        if low and is_flat(search, trial):
            return ACCEPT
        listen_for_contradiction(search, trial)
        repeated = repeats(search, trial, search.low) or repeats(search, trial, search.high)
    if not (isfinite(value) and isfinite(slope)) or is_beyond_a_wall(search, trial):
        search.wall, search.wall_nearness = value, NEAR
        trial.value, trial.slope, repeated = INFINITY, NAN, False

    if low and slope < 0:
        search.low = trial
    else:
        search.high = trial

    if was_no_leap(search):
        behind, search.low, search.high.step = search.low, search.high, 0
    if not search.high.step:
        return extrapolate(search, behind)
    if repeated or is_exhausted(search):
        # Rounding can keep an exact search from its tolerance, at a perfectly good step.
        return ACCEPT if low and fabs(slope) <= -0.5 * search.origin.slope else FAIL
    interpolate(search)
    return CONTINUE


cdef inline bint faces_a_wall(const Search* search) noexcept nogil:
    return search.high.step > 0 and search.high.value == INFINITY


cdef inline bint has_collapsed(const Search* search) noexcept nogil:
    """On a smooth f such a search succeeds over much of any bracket."""
    return search.lenient and search.trials >= MANY_TRIALS and search.high.step > 0 and (
        not faces_a_wall(search))


cdef inline bint is_too_high(const Search* search, double value) noexcept nogil:
    """Whatever its slope."""
    return value > max(search.origin.value, search.reference) + search.noise


cdef inline Outcome reject(Search* search, double value) noexcept nogil:
    """Take a trial that is too high, without its slope."""
    search.trials += 1
    search.rejections += 1
    if is_beyond_a_wall(search, Sample(search.step, value, NAN)):
        search.wall, search.wall_nearness, value = value, NEAR, INFINITY
    search.high = Sample(search.step, value, NAN)
    if is_exhausted(search):
        return FAIL
    interpolate(search)
    return CONTINUE


cdef inline bint is_contradicted(const Search* search) noexcept nogil:
    return search.contradictions >= ENOUGH_CONTRADICTIONS


cdef inline bint is_unfelt(const Search* search, Sample trial) noexcept nogil:
    """A guess was so short that the slope has not changed, and f may show only its rounding."""
    return not search.trials and trial.step < min(search.unit_step, search.longest) and (
        not is_cliff(search, trial)) and (
        fabs(trial.slope - search.origin.slope) < UNFELT * -search.origin.slope)


cdef inline Outcome guess_again(Search* search, Sample trial) noexcept nogil:
    cdef double change = fabs(trial.slope / search.origin.slope - 1)
    cdef double step = 0.1 * trial.step / change if change else INFINITY
    search.step = search.guess = min(step, search.unit_step, search.longest)
    return CONTINUE


cdef inline bint is_cliff(const Search* search, Sample trial) noexcept nogil:
    """f has risen from the origin by far more than the slopes or any noise account for."""
    cdef double steepest = max(-search.origin.slope, fabs(trial.slope))
    cdef double rise = trial.value - search.origin.value
    return INFINITY > rise > search.noise_cap + 10 * trial.step * steepest


cdef inline bint may_have_leapt(const Search* search, Sample trial) noexcept nogil:
    """The trial is lower and not climbing, but there may be a minimum before it.

    Either f fell more slowly on the way than it does at the end, enough for a hill between; or a
    guessed step gained little of its promise, which is a plateau or the foot of a steep wall.
    """
    cdef Sample low = search.low
    cdef double width = trial.step - low.step, fall = low.value - trial.value + search.noise
    if search.bent or trial.slope > -1e-3 * low.slope:
        return False
    if not low.step and trial.step <= search.guess and trial.slope > POOR_GAIN * low.slope and (
        fall < POOR_GAIN * width * -low.slope
    ):
        return True
    return search.is_furthest_yet and fall < width * -trial.slope and (
        misfit(low, trial) > search.noise_cap and cubic(low, trial) < 1)


cdef inline bint was_no_leap(const Search* search) noexcept nogil:
    """The looks behind a doubtful trial have found f falling all the way to it."""
    cdef Sample high = search.high, low = search.low
    if not (0 < low.step == search.step < high.step and high.slope < 0) or search.bent:
        return False
    return high.value < min(low.value, search.origin.value + search.c1 * high.step * (
        search.origin.slope)) and (4 * low.step > 3 * high.step or not may_have_leapt(search, high))


cdef inline bint is_on_the_wall(const Search* search, Sample trial) noexcept nogil:
    """The look before a guessed trial has found f still on its way down to that."""
    cdef Sample guess = search.high
    return (not search.low.step and 0 < guess.step <= search.guess and trial.slope < 0
            and guess.value < min(trial.value, search.origin.value)
            and may_have_leapt(search, guess))


cdef inline bint is_low(const Search* search, Sample trial) noexcept nogil:
    if search.low.step and trial.value > search.low.value + search.noise:
        return False
    cdef double wanted = search.c1 * search.promise
    if not wanted < 0 and search.bent:
        return False
    if trial.value - search.origin.value <= wanted:
        return True
    if trial.value > search.reference + search.noise:
        return False
    if search.kind == STRONG_WOLFE:
        return trial.value - search.origin.value <= wanted + search.noise
    return search.kind == EXACT or trial.slope <= (2 * search.c1 - 1) * search.origin.slope


cdef inline bint is_flat(const Search* search, Sample trial) noexcept nogil:
    cdef double drop, tolerance = search.c2
    if search.kind == EXACT:
        tolerance = EXACT_SLOPE
    elif search.trials <= search.refinements:
        # Nonlinear CG becomes linear CG only if the interpolated step is the one taken.
        drop = -trial.step * search.origin.slope
        if misfit(search.origin, trial) <= search.noise + QUADRATIC * drop:
            tolerance = min(tolerance, search.exactness)
    if search.fits_quartics and search.trials == 1 and quartic(search.low, trial) > WORTH_A_TRIAL:
        tolerance = min(tolerance, QUARTIC_SLOPE)
    if search.bent:  # the path has kinks, at which no slope need be small
        return trial.slope >= max(search.c2, tolerance) * search.promise / trial.step
    if search.lenient and trial.slope > 0:  # the line may have begun on a hilltop
        return trial.slope <= -tolerance * min(search.origin.slope, search.low.slope)
    return fabs(trial.slope) <= -tolerance * search.origin.slope


cdef inline bint repeats(const Search* search, Sample trial, Sample end) noexcept nogil:
    """Equal bits across much of the bracket mean that x cannot tell its steps apart."""
    return trial.value == end.value and trial.slope == end.slope != 0 and (
        4 * fabs(trial.step - end.step) >= search.high.step - search.low.step)


cdef inline bint is_beyond_a_wall(const Search* search, Sample trial) noexcept nogil:
    """f is high, and the same at two steps: a penalty, or a corner of the box. No slope counts."""
    return (trial.value == search.high.value or trial.value == search.wall) and (
        search.high.step > 0 and trial.value > search.origin.value + (
            0 if search.bent else max(search.noise, search.noise_cap)))


cdef inline bint is_exhausted(const Search* search) noexcept nogil:
    return (search.trials >= search.most_trials or is_contradicted(search)
            or search.high.step < 1e-290
            or search.high.step - search.low.step <= NARROWEST * search.high.step)


cdef inline void listen_for_noise(Search* search, Sample trial) noexcept nogil:
    """Noise is a small change of f that is far more than the slopes account for, or none at all."""
    cdef Sample low = search.low
    cdef double change = fabs(trial.value - low.value), noise
    if not change or change > 3 * (trial.step - low.step) * max(-low.slope, fabs(trial.slope)):
        noise = 2 * misfit(low, trial) + max(low.value - search.reference, 0.0)
        if search.noise < noise <= search.noise_cap:
            search.noise = noise


cdef inline void listen_for_contradiction(Search* search, Sample trial) noexcept nogil:
    """A wrong gradient shows as a rise in proportion to the step, under falling slopes."""
    cdef double rise = trial.value - search.origin.value, steadiness
    if trial.slope >= 0 or rise <= 10 * search.noise or trial.step > search.climb.step / 2 > 0:
        return
    steadiness = rise / (search.climb.value - search.origin.value) * search.climb.step / trial.step
    search.contradictions = search.contradictions + 1 if 0.8 < steadiness < 1.25 else 0
    search.climb = trial


cdef inline double minimiser(const Search* search, Sample a, Sample b) noexcept nogil:
    if isnan(b.slope):  # on a steep wall a parabola would fall far short
        return max(parabola(a, b), 0.1 if a.step else pow(0.3, 1 + search.rejections))
    if misfit(a, b) <= search.noise:  # f has nothing to add to the slopes
        return secant(a, b)
    cdef double fraction = conic(a, b) if search.conic else NAN
    if isnan(fraction) and b.slope > 0 and growth_order(a, b) > 3:
        fraction = power_law(a, b)
    return cubic(a, b) if isnan(fraction) else fraction


cdef inline Outcome extrapolate(Search* search, Sample behind) noexcept nogil:
    cdef Sample low = search.low
    if low.step >= search.longest:
        if search.limit_is_cap:
            return ACCEPT
        return ENDLESS if low.value < search.origin.value - search.noise else FAIL
    if search.trials >= search.most_trials:
        return FAIL

    cdef double fraction = NAN
    if search.fits_quartics and misfit(behind, low) > search.noise:
        fraction = quartic(behind, low)
    if not fraction > 1:
        fraction = minimiser(search, behind, low)
    if not fraction > 1:
        fraction = secant(behind, low)
    cdef double step = behind.step + fraction * (low.step - behind.step)
    cdef bint modelled = step > low.step and not search.bent  # a kink is no curvature
    search.step = min(furthest(search, behind, modelled), search.longest)
    if modelled:
        search.step = min(search.step, step)
    return CONTINUE


cdef inline double furthest(const Search* search, Sample behind, bint modelled) noexcept nogil:
    """How far the last two samples vouch for f, so that a trial leaps no hill unawares.

    That is until the curvature, or the bend that the misfit shows, would have changed the slope by
    a few times its size. Where they show nothing the strides grow, to make up any error of scale.
    """
    cdef Sample low = search.low
    cdef double width = low.step - behind.step, error = misfit(behind, low)
    cdef double widths = CURVATURE_REACH * low.slope / -fabs(low.slope - behind.slope)
    if error > search.noise:
        widths = min(widths, sqrt(width * -low.slope / error))
    cdef double stride = ldexp(MODEL_REACH if modelled else 1, 2 * search.trials)
    cdef double least = ldexp(16 if search.bent else 4, 2 * max(search.trials - CAREFUL_TRIALS, 0))
    return max(
        least * low.step, min(low.step + widths * width, max(stride * low.step, search.unit_step)))


cdef inline void interpolate(Search* search) noexcept nogil:
    cdef Sample low = search.low, high = search.high
    cdef double width = high.step - low.step, fraction = NAN
    search.slow_trials += 1
    if width <= search.width / 2:
        search.width, search.slow_trials = width, 0

    # An end that fell, but not enough for c1, may well be the minimiser itself.
    cdef bint fell_short = search.origin.value + search.c1 * high.step * search.origin.slope + (
        search.noise) < high.value < low.value
    if isfinite(high.value) and search.slow_trials < 2 and not fell_short:
        fraction = minimiser(search, low, high)
        # A rise that the slopes cannot explain is a cliff, which may be anywhere in the bracket.
        if fraction < 0.1 and growth_order(low, high) < 1 and high.value > low.value + search.noise:
            fraction = 0.3
    if 0 < fraction < 1:
        search.step = low.step + fraction * width
    elif low.step:
        search.step = low.step * sqrt(high.step / low.step)
    elif isfinite(high.value):
        search.step = high.step / 2
    else:  # outside the domain, by any number of orders of magnitude
        search.step = high.step * pow(0.1, search.trials)
    if not low.step < search.step < high.step:
        search.step = low.step + width / 2
    search.step = max(search.step, 1e-300)
