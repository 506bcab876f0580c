"""Compare a gradient with differences of f, knowing neither the scales of x nor the noise in f.

The change in f from x - step to x + step must equal the integral of the gradient, which Simpson's
rule gives. Each component's step is sized so that all have the same effect on f, and none hides
behind another. That effect starts just above rounding, and grows until the verdict is plain.
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cgfast._types import Array

_EPS = float(np.finfo(float).eps)
_FRACTIONS = np.array([1, 0.79, 0.53, 0.31])  # of a step; uneven, so that rounding does not repeat
_TOLERANCE = 1e-6  # of a typical slope, beyond the differences' own error
_COARSEST = 0.02  # differences that would miss a relative error this large prove nothing
_SAFETY = 6  # a gap counts once it is this many times the noise
_FELT = 1e-13  # shorter steps can be lost in a term of f such as exp(x) - 1
_FULL_REACH = 4  # the first round whose steps may be as long as x
_MOST_ROUNDS = 24
_MOST_RESIZINGS = 4  # in one round
_MOST_RETREATS = 4  # from the edge of the domain
_FIRST_GROUPS = 500  # up to this many variables, `worst_components` looks at each one


@dataclass(frozen=True)
class Probe:
    """What f and the gradient do between x - step and x + step, in units of f."""

    step: Array
    rise: float  # half the change in f
    gap: float  # the part of `rise` that the gradient does not explain
    even_gap: float  # the same for the even part of f
    moved: bool  # whether f changed at all
    linear: Array  # each component's effect through the gradient at x,
    curved: Array  # through the change in the gradient,
    twisted: Array  # and the part of that which bends

    @property
    def effects(self) -> Array:
        return np.asarray(self.linear + self.curved)

    @property
    def least_effect(self) -> float:
        """Among the components that have any."""
        return float(self.effects.min(initial=np.inf, where=self.effects > 0))

    @property
    def straightness(self) -> float:
        """Near 1 once the step is as long as the features of f."""
        return _ratio(self.effects.max(), self.twisted.max())

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.gap + self.even_gap + self.effects.sum()))


@dataclass(frozen=True)
class Site:
    """The flat, real point under test, f and the gradient there, and a way to get them nearby."""

    evaluate: Callable[[Array], tuple[float, Array]]
    x: Array
    value: float
    gradient: Array
    room: Array | float = np.inf  # how far each component may go either way, where that is known

    @property
    def reach(self) -> Array:
        """The longest that each scale is taken to be, since a tiny x may be a rounded zero."""
        return np.asarray(np.maximum(np.abs(self.x), 1))

    @property
    def shortest(self) -> Array:
        return np.asarray(np.maximum(16 * np.spacing(np.abs(self.x)), 1e-300))

    def probe(self, step: Array) -> Probe:
        step = np.copysign((np.abs(self.x) + np.abs(step)) - np.abs(self.x), step)  # exact in x
        (high, ahead), (low, behind) = self.evaluate(self.x + step), self.evaluate(self.x - step)
        linear, curved = self.gradient * step, (ahead - behind) / 2 * step
        twisted = ((ahead - self.gradient) + (behind - self.gradient)) / 2 * step
        rise, even = (high - low) / 2, ((high - self.value) + (low - self.value)) / 2
        return Probe(
            step=step,
            rise=rise,
            gap=rise - linear.sum() - twisted.sum() / 3,
            even_gap=even - curved.sum() / 2,
            moved=not high == low == self.value,
            linear=np.abs(linear),
            curved=np.abs(curved) + np.abs(twisted),
            twisted=np.abs(twisted),
        )


@dataclass(frozen=True)
class Trial:
    """The comparison along one direction, in units of f over the whole of `step`."""

    step: Array
    gap: float
    noise: float  # in f, with the error of Simpson's rule
    typical: float  # the effect of all components together
    weakest: float  # what stands for it in judging whether every component was seen
    silent: Array  # the components whose gradient stayed zero

    @property
    def margin(self) -> float:
        return _SAFETY * self.noise + _TOLERANCE * self.typical

    @property
    def disagrees(self) -> bool:
        return self.gap > self.margin

    @property
    def agrees(self) -> bool:
        return not self.disagrees and self.blur <= _COARSEST

    @property
    def blur(self) -> float:
        """The margin, relative to the gap that it shows or to the slopes that it vouches for."""
        return _ratio(self.margin, self.gap if self.disagrees else self.weakest)

    @property
    def refutes(self) -> bool:
        return self.gap > 2 * self.margin

    @property
    def error(self) -> float:
        return self.gap / max(self.typical, self.gap) if self.gap else 0.0


def compare(site: Site, directions: int, rng: np.random.Generator) -> list[Trial]:
    """Trials along random directions, up to the first that does not agree."""
    factors = np.array([_random_factors(site, rng) for _ in range(3)])
    trials = [_most_telling(list(_lengthening_trials(site, factors)))]
    first = trials[0]
    if not first.disagrees and (omission := _omission(site, first)):
        return [omission]
    while len(trials) < directions and trials[-1].agrees:
        longest = site.probe(first.step * _random_factors(site, rng))
        if (measured := _measure(site, longest, first.noise)) is None:
            longest = site.probe(first.step * rng.uniform(0.7, 1, site.x.size))  # a slanted edge
            if (measured := _measure(site, longest, first.noise)) is None:
                break
        trials.append(replace(first, step=longest.step, gap=measured[0], noise=measured[1]))
    return trials


def _omission(site: Site, trial: Trial) -> Trial | None:
    """A refutation, if f depends on the silent components. That could otherwise pass for noise."""
    if not trial.silent.any():
        return None
    alone = site.probe(trial.step * trial.silent)
    others = _measure(site, site.probe(trial.step * ~trial.silent), _EPS * abs(site.value))
    if others is None or alone.effects.any():
        return None
    change, noise = abs(alone.gap) + abs(alone.even_gap), 10 * sum(others)
    omission = replace(trial, gap=change, noise=noise, typical=0.0)
    return omission if omission.refutes else None


def _random_factors(site: Site, rng: np.random.Generator) -> Array:
    return np.asarray(rng.uniform(0.5, 1, site.x.size) * rng.choice([-1, 1], site.x.size))


def _lengthening_trials(site: Site, factors: Array) -> Iterator[Trial]:
    """Trials with ever more effect on f, until longer steps have nothing to add."""
    noise = _EPS * abs(site.value)
    effect = max(300 * noise, np.abs(site.gradient * site.shortest).max())
    if effect < 1e-290:  # f gives no scale, so the limits alone set the first steps
        effect = np.inf
    last, inside, outside, retreats, least_blur = None, effect / 1e3, np.inf, 0, np.inf
    for round_ in range(_MOST_ROUNDS):
        if retreats and not last:  # the edge of the domain is nearer than even the first steps
            probe = site.probe(np.copysign(site.shortest, factors[0]))
        else:
            probe = _balanced_probe(site, factors, effect, last, round_)
        if (measured := _measure(site, probe, noise)) is None:
            if (retreats := retreats + 1) > _MOST_RETREATS:
                return
            outside, effect = effect, _between(inside, effect)
            continue
        yield (trial := _trial(probe, *measured, silence_tested=round_ >= 2))
        too_long = probe.straightness < 1e3 and trial.blur > 100 * least_blur
        if too_long or _is_final(site, trial, probe):
            return
        if round_ > _FULL_REACH and last and probe.least_effect <= 1.01 * last.least_effect:
            return
        if trial.agrees or trial.refutes:
            least_blur = min(least_blur, trial.blur) if trial.agrees else np.inf
        last, inside, noise = probe, effect, trial.noise  # noise at short steps is there at long
        effect = min(_next_effect(probe, effect, round_), _between(effect, outside))


def _between(low: float, high: float) -> float:
    return float(np.sqrt(low) * np.sqrt(high))


def _next_effect(probe: Probe, effect: float, round_: int) -> float:
    """More than the last, but less so as the gradient begins to bend."""
    if effect == np.inf:
        return float(probe.effects.max()) or effect
    if round_ == 0:  # the shortest steps that x allows may already have done more
        effect = max(effect, probe.effects.max())
    if round_ < _FULL_REACH and probe.least_effect < effect / 30:
        return effect  # the components that were held back catch up first
    longest = np.abs(probe.step).max()
    if probe.straightness > 1e14 and longest < 1e-3 * _FELT:  # many empty decades to cross
        power = 2 if probe.curved.max() > probe.linear.max() else 1
        return float(effect * np.clip(1e-40 / longest, 1e5, 1e100) ** power)
    return effect * float(np.clip(0.1 * np.sqrt(probe.straightness), 5, 1e3))


def _balanced_probe(
    site: Site, factors: Array, effect: float, last: Probe | None, round_: int
) -> Probe:
    """A probe in which each component changes f by about `effect`, as far as it can."""
    lengths = _lengths(site, effect, round_, last, None)
    for _ in range(_MOST_RESIZINGS):
        steps = np.copysign(np.maximum(lengths * abs(factors), site.shortest), factors)
        probe = _probe_without_cancellation(site, steps)
        if not probe.finite:
            break
        tried, lengths, last = lengths, _lengths(site, effect, round_, probe, last), probe
        if np.all((lengths < 3 * tried) & (tried < 3 * lengths)):
            break
    return probe


def _probe_without_cancellation(site: Site, steps: Array) -> Probe:
    """Probe the first row, and the others if coupled components may have cancelled by chance."""
    probe = site.probe(steps[0])
    if not np.any((probe.linear < probe.curved) & (probe.curved < probe.effects.max() / 30)):
        return probe
    curved = np.fmax.reduce([probe.curved, *(site.probe(step).curved for step in steps[1:])])
    return replace(probe, curved=curved)


def _lengths(
    site: Site, effect: float, round_: int, last: Probe | None, earlier: Probe | None
) -> Array:
    """The steps that have this effect on f, by the gradient and its change in the last probes."""
    lengths, limits = effect / np.abs(site.gradient), _limits(site, round_)
    if last:
        root = 1 / _powers(last, earlier) if earlier else 0.5
        lengths = np.minimum(lengths, np.abs(last.step) * (effect**root / last.curved**root))
        if round_ >= _FULL_REACH:
            limits = np.fmax(limits, _straight_lengths(last))
    limits = np.minimum(limits, 0.9 * site.room)  # steps are rounded
    return np.asarray(np.maximum(np.minimum(lengths, limits), site.shortest))


def _powers(last: Probe, earlier: Probe) -> Array:
    """How the curved effect grows with the step: as its square, or faster in a flat minimum."""
    powers = (np.log(last.curved) - np.log(earlier.curved)) / np.log(abs(last.step / earlier.step))
    return np.where(np.isfinite(powers), np.clip(powers, 2, 8), 2)


def _straight_lengths(probe: Probe) -> Array:
    """How far the gradient seems to keep its value, which can show a scale far beyond x."""
    growth = 0.3 * probe.linear / probe.curved
    growth[probe.linear < 1e-9 * probe.curved] = np.inf  # a minimum has no value to keep
    return np.asarray(np.abs(probe.step) * np.minimum(growth, 1e3))


def _limits(site: Site, round_: int) -> Array:
    """How far a round may stray: at first as if x showed the scale, then as if it might not."""
    size = np.abs(site.x)
    if round_ == 0:
        return np.where(size == 0, 1e-15, 1e-11 * size)
    early = {1: (1e-8, 1e-5), 2: (1e-5, 1e-2), 3: (0.1, 0.1)}
    relative, absolute = early.get(round_, (0.5, 0.5))
    return np.asarray(np.maximum(relative * size, absolute))


def _measure(site: Site, longest: Probe, noise: float) -> tuple[float, float] | None:
    """The gap in proportion to the step, and the scatter about it. None outside the domain."""
    if not longest.finite:
        return None
    probes = [longest, *(site.probe(part * longest.step) for part in _FRACTIONS[1:])]
    if not all(probe.finite for probe in probes):
        return None
    gap, scatter = _fit(np.array([probe.gap for probe in probes]), [1])
    _, even_scatter = _fit(np.array([probe.even_gap for probe in probes]), [2, 4])
    # The even part is a second sample of the noise, unless it only shows higher powers of the step.
    even_scatter = min(even_scatter, max(10 * scatter, abs(gap)))
    # A step that leaves f unchanged shows that f is at least this coarse.
    unseen = max(np.hypot(probe.gap, probe.even_gap) * (not probe.moved) for probe in probes)
    # A step that leaps over a whole feature has little scatter, but bends the gradient.
    bent = np.nan_to_num(np.minimum(longest.twisted, longest.linear) / longest.effects)
    truncation = 0.03 * float(np.hypot.reduce(bent * longest.twisted))
    return abs(gap), max(noise, scatter, even_scatter, unseen, truncation)


def _fit(values: Array, powers: list[int]) -> tuple[float, float]:
    """Fit these powers of the step: the value at the whole step, and the distance left over."""
    basis = np.linalg.qr(_FRACTIONS[:, None] ** np.array(powers))[0]
    fitted = basis @ (values @ basis)
    return float(fitted[0]), float(np.hypot.reduce(values - fitted))


def _trial(probe: Probe, gap: float, noise: float, silence_tested: bool) -> Trial:
    """A silent component, whose gradient stays zero, is believed only after a long step."""
    silent = probe.effects == 0
    # Capped, so that however many components there are, a wrong sign in one is seen.
    weakest = probe.least_effect * min(np.sqrt(silent.size), 10)
    if silent.all():
        weakest = 1  # a constant f has no scale, but a vast one could hide any ordinary slope
    if silent.any() and not silence_tested:
        weakest = 0
    return Trial(probe.step, gap, noise, float(np.hypot.reduce(probe.effects)), weakest, silent)


def _is_final(site: Site, trial: Trial, probe: Probe) -> bool:
    if not trial.refutes:
        sharp = trial.blur < _COARSEST / 4 and trial.margin <= 3 * _TOLERANCE * trial.typical
        return trial.agrees and sharp and _is_felt(trial)
    # Short steps can be lost in one term of f and not in another, which looks like a wrong slope.
    lengths = 1e5 * np.abs(probe.step)
    felt = (lengths >= np.abs(site.x)) & (probe.curved > 1e-5 * probe.linear)
    long_enough = bool(np.all(felt | (lengths >= site.reach)))
    return trial.blur < 0.1 and (long_enough or trial.gap > 100 * trial.typical > 0)


def _is_felt(trial: Trial) -> bool:
    return bool(np.abs(trial.step).min() >= _FELT)


def _most_telling(trials: list[Trial]) -> Trial:
    """The sharpest refutation that no other trial overturns, or else the sharpest trial."""
    if not trials:
        raise ValueError("f is not finite around x; check further inside its domain")
    refuting = []
    for index, trial in enumerate(trials):
        witnesses = [*filter(_is_felt, trials[:index]), *trials[index + 1 :]]
        if trial.refutes and not any(_overturns(other, trial) for other in witnesses):
            refuting.append(trial)
    others = [trial for trial in trials if not trial.disagrees]
    decisive = refuting or [trial for trial in others if trial.agrees]
    felt = list(filter(_is_felt, decisive))
    return min(felt or decisive or others or trials, key=lambda trial: trial.blur)


def _overturns(other: Trial, trial: Trial) -> bool:
    """Whether a true error in the slope would have left a far larger gap in the other trial."""
    expected = trial.gap * np.abs(other.step / trial.step).min()
    return other.agrees and bool(expected > 2 * (_SAFETY * other.noise + other.gap))


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else np.inf


def worst_components(site: Site, trial: Trial, count: int) -> Array:
    """Follow the group that disagrees most down to one component, `count` times.

    A descent never turns back, so it takes log2(width) halvings even if it follows mere rounding.
    """

    def examine(start: int, stop: int) -> tuple[float, float, int, int]:
        probe = site.probe(_part(trial.step, start, stop))
        # Where the gradient is silent, any change in f counts against it.
        gap = np.nan_to_num(abs(probe.gap) + abs(probe.even_gap) * (not probe.effects.any()))
        # Noise over a short step is a large slope, which must not outrank a real error.
        slope = gap / np.abs(trial.step[start:stop]).mean() if gap > trial.margin else 0.0
        return -slope, -gap, start, stop

    size, width = site.x.size, -(-site.x.size // _FIRST_GROUPS)
    queue = sorted(examine(start, min(start + width, size)) for start in range(0, size, width))
    found = []
    for _ in range(min(count, size)):
        group = heapq.heappop(queue)
        start, stop = group[2:]
        while stop - start > 1:
            middle = (start + stop) // 2
            group, better = sorted([examine(start, middle), examine(middle, stop)])
            heapq.heappush(queue, better)
            start, stop = group[2:]
        found.append(group)
    return np.array([group[2] for group in sorted(found)])


def estimate_component(site: Site, trial: Trial, index: int) -> float:
    """One slope from values of f alone, by Richardson's extrapolation."""
    step = _part(trial.step, index, index + 1)
    far, near = site.probe(step), site.probe(step / 2)
    coarse, fine = (probe.rise / probe.step[index] for probe in (far, near))
    return float(fine + (fine - coarse) / 3)


def _part(step: Array, start: int, stop: int) -> Array:
    part = np.zeros_like(step)
    part[start:stop] = step[start:stop]
    return part
