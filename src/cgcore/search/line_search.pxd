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
    const double EXACT_SLOPE "1e-10"      # what counts as zero, relative to the first slope
    const double MIN_BRACKET "1e-13"      # a bracket, relative to its steps
    const double QUADRATIC_TOLERANCE "1e-6"  # a misfit, relative to the tangent's drop
    const double MODEL_REACH "25.0"       # how much further a fitted model is followed than a guess
    const double CURVATURE_REACH "3.0"    # times the distance in which the slope would vanish
    const int CAREFUL_TRIALS "12"         # after these, f is taken to fall for a long way
    const double POOR_DECREASE "0.1"      # relative to the decrease that the slope predicts
    const double MIN_SLOPE_CHANGE "1e-6"  # a relative change of the slope
    const double MIN_QUARTIC_GROWTH "1.3"  # a quartic's minimiser, over the step that was tried
    const double QUARTIC_SLOPE "0.05"     # a slope that is accepted even so, relative to the first
    const double SIGNIFICANT "10.0"       # a change of f, over the noise
    const double JUMP "10.0"              # a rise of f, over what its slopes account for
    const int MANY_TRIALS "10"
    const int BOUNDARY_MEMORY "6"       # searches for which a boundary of the domain counts as near
    const int MAX_WRONG_SLOPES "3"


cdef enum SearchKind:
    APPROXIMATE_WOLFE
    STRONG_WOLFE
    EXACT

cdef enum Outcome:
    CONTINUE   # evaluate at `step`
    ACCEPT     # the last trial
    FAIL
    UNBOUNDED  # f was still falling at the longest step that makes sense

cdef struct Search:
    # Only this module writes a search. These are its settings.
    int kind
    double c1, c2
    int max_trials
    int refinements        # on a quadratic, so many first trials must meet `exactness`
    double exactness       # a slope, relative to the first
    bint lenient           # an overshoot is measured by the steepest slope, not the first
    bint conic             # interpolate by Luksan's conic
    bint fits_quartics     # go on to the minimiser of a fourth power, where f looks like one
    double noise           # changes of f below this mean nothing; the search may raise it
    double noise_cap       # the limit to which the search may raise the noise
    double reference       # the value that noise is allowed on top of
    double longest         # a limit on the step
    bint limit_is_cap      # that limit is the caller's, not the edge of the number range
    double guess           # the first trial's step if no curvature is known, or else 0
    double unit_step       # with a guess, the step of length 1

    double step            # of the trial under way
    bint is_longest_yet        # the trial goes further than any step has yet
    bint projected              # the trial was projected, so its slope is over the free variables
    bint deflected            # the direction has been changed to avoid the domain's boundary
    bint counted           # the search has been counted among the failures
    bint failed            # the search has failed, and its best trial is taken
    double linear_change         # the change of f at the trial, to first order
    double first_step         # the step of the first trial
    int rejections         # trials that were judged by f alone
    int trials
    Sample origin
    Sample low             # the furthest trial with sufficient decrease and a negative slope
    Sample high            # the nearest trial beyond that; its step is 0 while there is none
    double outside_value            # f at the last trial found outside the domain, or NaN
    int boundary_memory      # searches for which that boundary still counts as near
    double width           # of the bracket when it last halved
    int slow_trials        # trials since the bracket last halved
    Sample last_rise           # the last trial at which f rose though its slope pointed down
    int wrong_slopes     # successive such trials on one straight line


# Setting up a search.

cdef inline void initialize(Search* search) noexcept nogil:
    """Once a run, on zeroed memory."""
    search.outside_value = NAN


cdef inline void set_conditions(
    Search* search, int kind, double c1, double c2, int max_trials
) noexcept nogil:
    search.kind, search.c1, search.c2, search.max_trials = kind, c1, c2, max_trials


cdef inline void set_accuracy(
    Search* search, int refinements, double exactness, bint lenient, bint fits_quartics
) noexcept nogil:
    search.refinements, search.exactness = refinements, exactness
    search.lenient, search.fits_quartics = lenient, fits_quartics


cdef inline void set_noise(
    Search* search, double noise, double noise_cap, double reference
) noexcept nogil:
    search.noise, search.noise_cap, search.reference = noise, noise_cap, reference


cdef inline void begin(Search* search, double value, double slope, double step) noexcept nogil:
    search.origin = search.low = search.high = search.last_rise = Sample(0, value, slope)
    search.step, search.first_step, search.width = step, step, INFINITY
    search.longest, search.guess, search.unit_step = INFINITY, 0, 0
    search.conic = search.limit_is_cap = search.deflected = search.counted = search.failed = False
    search.boundary_memory = max(search.boundary_memory - 1, 0)
    search.trials = search.rejections = search.slow_trials = search.wrong_slopes = 0


# Adjusting a search that has begun.

cdef inline void mark_guess(Search* search, double unit_step, int refinements) noexcept nogil:
    """No curvature was known for the first trial."""
    search.guess, search.unit_step = search.step, unit_step
    search.refinements = max(search.refinements, refinements)


cdef inline void set_conic(Search* search, bint fits_conic) noexcept nogil:
    search.conic = fits_conic


cdef inline void loosen(Search* search, double c2) noexcept nogil:
    search.kind, search.refinements, search.c2 = APPROXIMATE_WOLFE, 0, max(c2, search.c2)


cdef inline void set_cap(Search* search, double longest) noexcept nogil:
    search.longest, search.limit_is_cap = longest, True


cdef inline void set_range(Search* search, double longest) noexcept nogil:
    """The edge of the number range, which limits the step unless the caller does."""
    if not search.limit_is_cap:
        search.longest = longest


cdef inline void set_step(Search* search, double step) noexcept nogil:
    search.step = step


cdef inline void set_origin_slope(Search* search, double slope) noexcept nogil:
    """The line has become the chord to a point that was projected or moved."""
    search.origin.slope = slope


cdef inline void describe_trial(
    Search* search, bint projected, double chord_slope, bint is_longest_yet
) noexcept nogil:
    """`chord_slope` is at the origin, and is used only if the trial was projected."""
    search.projected, search.is_longest_yet = projected, is_longest_yet
    search.linear_change = search.step * (chord_slope if projected else search.origin.slope)


cdef inline void note_boundary(Search* search) noexcept nogil:
    search.boundary_memory = BOUNDARY_MEMORY


cdef inline void mark_deflected(Search* search) noexcept nogil:
    search.deflected = True


cdef inline void mark_counted(Search* search) noexcept nogil:
    search.counted = True


cdef inline void fall_back(Search* search, double step) noexcept nogil:
    """The search has failed, and that trial is taken."""
    search.step, search.failed = step, True


# The search itself.

cdef inline Outcome take_trial(Search* search, double value, double slope) noexcept nogil:
    """Take the result of the trial at `search.step`."""
    cdef Sample trial = Sample(search.step, value, slope), previous = search.low
    cdef bint finite = isfinite(value) and isfinite(slope), low = False, repeated = False
    if is_too_short(search, trial):
        return lengthen_guess(search, trial)
    search.trials += 1
    if finite:
        if not search.projected:
            estimate_noise(search, trial)
        low = has_sufficient_decrease(search, trial) and not may_skip_minimum(search, trial)
        if still_descends(search, trial):
            return FAIL  # which leaves the first trial as the best point
        if low and meets_curvature_condition(search, trial):
            return ACCEPT
        check_slope_sign(search, trial)
        repeated = repeats(search, trial, search.low) or repeats(search, trial, search.high)
    if not finite or is_outside_domain(search, trial):
        search.outside_value, search.boundary_memory = value, BOUNDARY_MEMORY
        trial.value, trial.slope, repeated = INFINITY, NAN, False

    if low and slope < 0:
        search.low = trial
    else:
        search.high = trial

    if skipped_no_minimum(search):
        previous, search.low, search.high.step = search.low, search.high, 0
    if not search.high.step:
        return extrapolate(search, previous)
    if repeated or is_exhausted(search):
        # Rounding can keep an exact search from its tolerance, at a perfectly good step.
        return ACCEPT if low and fabs(slope) <= -0.5 * search.origin.slope else FAIL
    interpolate(search)
    return CONTINUE


cdef inline bint hits_boundary(const Search* search) noexcept nogil:
    return search.high.step > 0 and search.high.value == INFINITY


cdef inline bint has_collapsed(const Search* search) noexcept nogil:
    """Whether a lenient search has needed many trials, which shows that f is not smooth."""
    return search.lenient and search.trials >= MANY_TRIALS and search.high.step > 0 and (
        not hits_boundary(search))


cdef inline bint is_too_high(const Search* search, double value) noexcept nogil:
    """Whether a trial with that value lacks sufficient decrease, whatever its slope."""
    return value > max(search.origin.value, search.reference) + search.noise


cdef inline Outcome reject(Search* search, double value) noexcept nogil:
    """Take a trial that is too high, without its slope."""
    search.trials += 1
    search.rejections += 1
    if is_outside_domain(search, Sample(search.step, value, NAN)):
        search.outside_value, search.boundary_memory, value = value, BOUNDARY_MEMORY, INFINITY
    search.high = Sample(search.step, value, NAN)
    if is_exhausted(search):
        return FAIL
    interpolate(search)
    return CONTINUE


cdef inline bint has_wrong_slope(const Search* search) noexcept nogil:
    return search.wrong_slopes >= MAX_WRONG_SLOPES


cdef inline bint is_too_short(const Search* search, Sample trial) noexcept nogil:
    """A guess was so short that the slope has not changed, and f may show only its rounding."""
    return not search.trials and trial.step < min(search.unit_step, search.longest) and (
        not is_jump(search, trial)) and (
        fabs(trial.slope - search.origin.slope) < MIN_SLOPE_CHANGE * -search.origin.slope)


cdef inline Outcome lengthen_guess(Search* search, Sample trial) noexcept nogil:
    cdef double change = fabs(trial.slope / search.origin.slope - 1)
    cdef double step = 0.1 * trial.step / change if change else INFINITY
    search.step = search.guess = min(step, search.unit_step, search.longest)
    return CONTINUE


cdef inline bint is_jump(const Search* search, Sample trial) noexcept nogil:
    """f has risen from the origin by far more than the slopes or any noise account for."""
    cdef double steepest = max(-search.origin.slope, fabs(trial.slope))
    cdef double rise = trial.value - search.origin.value
    return INFINITY > rise > search.noise_cap + JUMP * trial.step * steepest


cdef inline bint may_skip_minimum(const Search* search, Sample trial) noexcept nogil:
    """Whether a minimum may lie before a trial that is lower and not climbing.

    Either f fell more slowly on the way than it does at the end, enough for a hill between; or a
    guessed step fell far less than predicted, as on a plateau or at the foot of a steep slope.
    """
    cdef Sample low = search.low
    cdef double width = trial.step - low.step, fall = low.value - trial.value + search.noise
    if search.projected or trial.slope > -1e-3 * low.slope:
        return False
    if not low.step and trial.step <= search.guess and trial.slope > POOR_DECREASE * low.slope and (
        fall < POOR_DECREASE * width * -low.slope
    ):
        return True
    return search.is_longest_yet and fall < width * -trial.slope and (
        misfit(low, trial) > search.noise_cap and cubic(low, trial) < 1)


cdef inline bint skipped_no_minimum(const Search* search) noexcept nogil:
    """Whether the trials before a doubtful one have found f falling all the way to it."""
    cdef Sample high = search.high, low = search.low
    if not (0 < low.step == search.step < high.step and high.slope < 0) or search.projected:
        return False
    return (
        high.value
        < min(low.value, search.origin.value + search.c1 * high.step * (search.origin.slope))
        and (4 * low.step > 3 * high.step or not may_skip_minimum(search, high)))


cdef inline bint still_descends(const Search* search, Sample trial) noexcept nogil:
    """Whether a trial before the guessed one has found f still falling towards that."""
    cdef Sample guess = search.high
    return (not search.low.step and 0 < guess.step <= search.guess and trial.slope < 0
            and guess.value < min(trial.value, search.origin.value)
            and may_skip_minimum(search, guess))


cdef inline bint has_sufficient_decrease(const Search* search, Sample trial) noexcept nogil:
    """Armijo's condition, or within the noise its approximate form by the slopes."""
    if search.low.step and trial.value > search.low.value + search.noise:
        return False
    cdef double wanted = search.c1 * search.linear_change
    if not wanted < 0 and search.projected:
        return False
    if trial.value - search.origin.value <= wanted:
        return True
    if trial.value > search.reference + search.noise:
        return False
    if search.kind == STRONG_WOLFE:
        return trial.value - search.origin.value <= wanted + search.noise
    return search.kind == EXACT or trial.slope <= (2 * search.c1 - 1) * search.origin.slope


cdef inline bint meets_curvature_condition(const Search* search, Sample trial) noexcept nogil:
    """The strong Wolfe condition on the slope, tightened where an exact step pays."""
    cdef double drop, tolerance = search.c2
    if search.kind == EXACT:
        tolerance = EXACT_SLOPE
    elif search.trials <= search.refinements:
        # Nonlinear CG becomes linear CG only if the interpolated step is the one taken.
        drop = -trial.step * search.origin.slope
        if misfit(search.origin, trial) <= search.noise + QUADRATIC_TOLERANCE * drop:
            tolerance = min(tolerance, search.exactness)
    if (
        search.fits_quartics and search.trials == 1
        and quartic(search.low, trial) > MIN_QUARTIC_GROWTH
    ):
        tolerance = min(tolerance, QUARTIC_SLOPE)
    if search.projected:  # the path has kinks, at which no slope need be small
        return trial.slope >= max(search.c2, tolerance) * search.linear_change / trial.step
    if search.lenient and trial.slope > 0:  # the line may have begun on a hilltop
        return trial.slope <= -tolerance * min(search.origin.slope, search.low.slope)
    return fabs(trial.slope) <= -tolerance * search.origin.slope


cdef inline bint repeats(const Search* search, Sample trial, Sample end) noexcept nogil:
    """Equal bits across much of the bracket mean that x cannot tell its steps apart."""
    return trial.value == end.value and trial.slope == end.slope != 0 and (
        4 * fabs(trial.step - end.step) >= search.high.step - search.low.step)


cdef inline bint is_outside_domain(const Search* search, Sample trial) noexcept nogil:
    """Whether f is high and equal at two steps, as with a penalty or at a corner of the box."""
    return (trial.value == search.high.value or trial.value == search.outside_value) and (
        search.high.step > 0 and trial.value > search.origin.value + (
            0 if search.projected else max(search.noise, search.noise_cap)))


cdef inline bint is_exhausted(const Search* search) noexcept nogil:
    return (search.trials >= search.max_trials or has_wrong_slope(search)
            or search.high.step < 1e-290
            or search.high.step - search.low.step <= MIN_BRACKET * search.high.step)


cdef inline void estimate_noise(Search* search, Sample trial) noexcept nogil:
    """Noise is a small change of f that is far more than the slopes account for, or none at all."""
    cdef Sample low = search.low
    cdef double change = fabs(trial.value - low.value), noise
    if not change or change > 3 * (trial.step - low.step) * max(-low.slope, fabs(trial.slope)):
        noise = 2 * misfit(low, trial) + max(low.value - search.reference, 0.0)
        if search.noise < noise <= search.noise_cap:
            search.noise = noise


cdef inline void check_slope_sign(Search* search, Sample trial) noexcept nogil:
    """A wrong gradient shows as a rise in proportion to the step, under falling slopes."""
    cdef double rise = trial.value - search.origin.value, steadiness
    if (
        trial.slope >= 0 or rise <= SIGNIFICANT * search.noise
        or trial.step > search.last_rise.step / 2 > 0
    ):
        return
    steadiness = (
        rise / (search.last_rise.value - search.origin.value) * search.last_rise.step / trial.step)
    search.wrong_slopes = search.wrong_slopes + 1 if 0.8 < steadiness < 1.25 else 0
    search.last_rise = trial


cdef inline double minimiser(const Search* search, Sample a, Sample b) noexcept nogil:
    if isnan(b.slope):  # on a steep slope a parabola would fall far short
        return max(parabola(a, b), 0.1 if a.step else pow(0.3, 1 + search.rejections))
    if misfit(a, b) <= search.noise:  # f has nothing to add to the slopes
        return secant(a, b)
    cdef double fraction = conic(a, b) if search.conic else NAN
    if isnan(fraction) and b.slope > 0 and growth_order(a, b) > 3:
        fraction = power_law(a, b)
    return cubic(a, b) if isnan(fraction) else fraction


cdef inline Outcome extrapolate(Search* search, Sample previous) noexcept nogil:
    cdef Sample low = search.low
    if low.step >= search.longest:
        if search.limit_is_cap:
            return ACCEPT
        return UNBOUNDED if low.value < search.origin.value - search.noise else FAIL
    if search.trials >= search.max_trials:
        return FAIL

    cdef double fraction = NAN
    if search.fits_quartics and misfit(previous, low) > search.noise:
        fraction = quartic(previous, low)
    if not fraction > 1:
        fraction = minimiser(search, previous, low)
    if not fraction > 1:
        fraction = secant(previous, low)
    cdef double step = previous.step + fraction * (low.step - previous.step)
    cdef bint modelled = step > low.step and not search.projected  # a kink is no curvature
    search.step = min(extrapolation_limit(search, previous, modelled), search.longest)
    if modelled:
        search.step = min(search.step, step)
    return CONTINUE


cdef inline double extrapolation_limit(
    const Search* search, Sample previous, bint modelled
) noexcept nogil:
    """The longest step for which the last two samples rule out a hill on the way.

    That is until the curvature, or the cubic term that the misfit shows, would change the slope by
    a few times its size. Where they show nothing the steps grow, to make up any error of scale.
    """
    cdef Sample low = search.low
    cdef double width = low.step - previous.step, error = misfit(previous, low)
    cdef double widths = CURVATURE_REACH * low.slope / -fabs(low.slope - previous.slope)
    if error > search.noise:
        widths = min(widths, sqrt(width * -low.slope / error))
    cdef double growth = ldexp(MODEL_REACH if modelled else 1, 2 * search.trials)
    cdef double least = ldexp(
        16 if search.projected else 4, 2 * max(search.trials - CAREFUL_TRIALS, 0))
    return max(
        least * low.step, min(low.step + widths * width, max(growth * low.step, search.unit_step)))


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
