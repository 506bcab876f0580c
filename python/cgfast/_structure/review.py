"""When to look for structure, measure it, refresh it and drop it.

A review works on a copy of the `Standing`, and decides by nothing but that, the run and the answers
to its probes. So after an interruption, or from a checkpoint, it can be replayed from its start.
"""

import dataclasses
import functools
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse

from cgfast._core.engine import Door
from cgfast._settings.checks import UNLIMITED
from cgfast._structure import patterns, solvers
from cgfast._structure.box_model import move_in_box
from cgfast._structure.budget import FEWEST_LEFT, Shape, calls_left
from cgfast._structure.patterns import Irregular, Matrix, Stencil
from cgfast._structure.probing import ProbeFailed, Site, Steps
from cgfast._structure.solvers import Choice, Layout
from cgfast._types import Array, Function

if TYPE_CHECKING:
    from cgfast._structure.scout import Scout

_BRISK = 10.0  # a fall of the gradient between two reviews, which needs no remedy
_FIT, _FITTING_ROWS = 0.05, 0.9  # the misfit that a row may have, and the share that must keep it
_EXACT = 1e-3  # a misfit that needs no explanation
_UNCHANGED, _ROUGH = 1e-8, 0.03  # one that needs no refresh, for an exact solver and for multigrid
_FADING = 0.5  # of the other way's rate, at each review, since that would have fallen too
_SLOW_REVIEWS = 4  # in a row, after which the run is tried without it; twice as many each time
_RETRY = 4  # times the calls at which it was dropped
_CALM = 3e-3  # a share of a step's gain by which f may differ from a quadratic
_LONG_RUN, _LONG_FORECAST = 200, 1000  # calls
_BEND_FADING = 0.5
_ROUNDING = 1e-13  # of the gradient, relative to its peak: the run is about to end
_MOST_MISSES = 2  # probes for missing entries that find none


class GiveUp(Exception):
    """The run is better off alone."""


class Review:
    def __init__(self, scout: "Scout", door: Door) -> None:
        self.scout, self.door, self.budget = scout, door, scout.budget
        self.now = dataclasses.replace(scout.known.standing)
        self.matrix, self.layout, self.held = scout.known.matrix, scout.layout, scout.known.held
        self.calls = door.evaluations + self.now.probes
        first, self.value, self.largest, self.typical, self.stride = door.outlook
        self.since = max(self.calls - self.now.calls, 1)
        self.rate = ((self.now.value if self.now.calls else first) - self.value) / self.since
        low, high = door.bounds()
        self.box = (
            (low, high) if low.size + high.size > 2 or np.isfinite([low, high]).any() else None
        )

    @functools.cached_property
    def site(self) -> Site:
        return Site(*self.door.point(), self.box, self.stride)

    @functools.cached_property
    def on_bounds(self) -> bool:
        return self.box is not None and bool(self._held().any())

    def steps(self) -> Steps[None]:
        now, door, known = self.now, self.door, self.scout.known
        try:
            if door.is_rescaled or now.aided != door.is_aided:  # the machine has found it harmful
                raise GiveUp
            wait = yield from (self._aided() if now.aided else self._unaided())
        except (GiveUp, Irregular, ProbeFailed, MemoryError) as reason:
            now.advice = "pattern" if isinstance(reason, Irregular) else now.advice
            wait, now.aided = UNLIMITED, False
        now.aided &= door.is_aided
        if not now.aided:
            door.dismiss()
            self.matrix = self.layout = self.held = None
        now.probes += len(known.answers)
        now.next_look = door.evaluations + int(min(max(wait, 1), UNLIMITED))
        known.standing, known.matrix, known.held, known.answers = now, self.matrix, self.held, []
        self.scout.layout = self.layout
        door.look_again(now.next_look)

    def _mark(self) -> None:
        now = self.now
        now.calls, now.value = self.calls, self.value
        now.largest, now.typical = self.largest, self.typical

    def _calls_left(self) -> float:
        """By the fall of the gradient, or by that of the gains, which go as its square."""
        now, gtol = self.now, self.door.likely_gtol
        if self.typical < _ROUNDING * self.door.peak_gradient:
            return 0
        before = [now.typical]
        if self.rate > 0 and not now.solver:
            before.append(self.typical * (max(now.plain_rate, 0) / self.rate) ** 0.5)
        return min(calls_left(self.since, one, self.typical, gtol) for one in before)

    def _unaided(self) -> Steps[float]:
        now, later = self.now, max(self.calls / 4, 6)
        left = self._calls_left() if now.calls else 0
        now.plain_rate = self.rate
        self._mark()
        now.bend = max(self.door.bend, _BEND_FADING * now.bend)
        steady, now.left = min(left, now.left), min(left, UNLIMITED)
        if now.plain_rate >= now.aided_rate and self.calls < _RETRY * now.dropped_at:
            return later
        if self.calls < now.dropped_at * (1 + (now.drops - 1) / 4):
            return later
        if (left < FEWEST_LEFT or self._is_unsettled(steady)) and not self.budget.eager:
            return later
        if not (self.scout.hess or now.offsets or self.scout.known.pattern is not None):
            yield from self._find()
        if not self.scout.hess:
            shape = self._shape()
            if not self.budget.pays(shape, self._choose(shape), self.calls, left):
                return later
        yield from self._measure(None)
        now.patience = 1
        return (yield from self._install())

    def _is_unsettled(self, left: float) -> bool:
        """While f bends over each step, a Hessian would soon be stale. A long run tries anyway."""
        return self.now.bend > _CALM and self.calls < _LONG_RUN and left < _LONG_FORECAST

    def _aided(self) -> Steps[float]:
        now = self.now
        brisk = _BRISK * self.largest < now.largest
        now.aided_rate, now.plain_rate = self.rate, _FADING * now.plain_rate
        now.slow_reviews = now.slow_reviews + 1 if 2 * self.typical > now.typical else 0
        self._mark()
        if brisk:
            return self._wait()
        if now.slow_reviews > (0 if self.rate <= now.plain_rate else _SLOW_REVIEWS << now.drops):
            now.aided, now.slow_reviews = False, 0
            now.drops, now.dropped_at = now.drops + 1, self.calls
            return max(self.calls / 8, 10)
        if self.scout.hess:
            yield from self._measure(None)
            return (yield from self._install())
        check = yield from self.site.change_of_all(self.scout.pattern_of(now).hubs)
        if self._misfits(check).max() > (_ROUGH if now.solver == "multigrid" else _UNCHANGED):
            yield from self._measure(check)
        elif self.held is None or np.array_equal(self._held(), self.held):
            now.patience *= 2
            return self._wait()
        return (yield from self._install())

    def _wait(self) -> float:
        """Calls until the next review, so that refreshing takes no more than the steps do."""
        shape = self._shape()
        choice = self._choose(shape)
        work = (self.budget.setup(shape, choice) - shape.calls) / (
            1 + choice.solve / self.budget.price
        )
        return self.now.patience * max(work, shape.calls / 2, 4)

    def _find(self) -> Steps[None]:
        if (
            self.budget.vectors < 12
            or (stencil := (yield from patterns.find_stencil(self.site))) is None
        ):
            raise GiveUp
        self.now.offsets, self.now.hubs = stencil.offsets, stencil.hubs

    def _shape(self) -> Shape:
        if self.scout.hess and self.layout:
            return Shape(0, self.matrix.nnz / self.budget.n, self.layout.width, self.on_bounds)
        pattern = self.scout.pattern_of(self.now)
        width = self.layout.width if self.layout else pattern.width
        return Shape(pattern.calls, pattern.entries, width, self.on_bounds)

    def _choose(self, shape: Shape) -> Choice:
        choice = self.budget.choose(shape, True)
        if choice and choice.name == "multigrid" and not solvers.has_multigrid():
            self.now.advice, choice = "multigrid", self.budget.choose(shape, False)
        if choice is None:
            raise GiveUp
        return choice

    def _misfits(self, check: tuple[Array, Array]) -> Array:
        return patterns.misfits(self.matrix, self.scout.pattern_of(self.now).hubs, *check)

    def _measure(self, check: tuple[Array, Array] | None) -> Steps[None]:
        self.now.measurements += 1
        self.layout = None
        if self.scout.hess:
            self.matrix = _given_matrix(self.scout.hess, self.site.x)
            return
        check = check or (yield from self.site.change_of_all(self.scout.pattern_of(self.now).hubs))
        while True:
            pattern = self.scout.pattern_of(self.now)
            self._choose(self._shape())
            self.matrix = yield from pattern.measure(self.site)
            misfits = self._misfits(check)
            if not (isinstance(pattern, Stencil) and (yield from self._widens(pattern, misfits))):
                break
        if not np.mean(misfits < _FIT) >= _FITTING_ROWS:
            raise GiveUp

    def _widens(self, stencil: Stencil, misfits: Array) -> Steps[bool]:
        """Entries may be missing at an edge, or have been zero where x was still flat."""
        worst = int(np.argmax(misfits))
        if misfits[worst] < _EXACT or self.now.misses >= _MOST_MISSES:
            return False
        rows = yield from patterns.neighbours(self.site, worst)
        wider = stencil if rows is None else stencil.with_column(worst, rows)
        if wider.entries > min(patterns.MOST_NEIGHBOURS, 3 * stencil.entries + 8) or (
            wider.calls > max(self.calls, 3 * stencil.calls) and not self.budget.eager
        ):
            raise Irregular
        self.now.offsets = wider.offsets
        self.now.misses += wider == stencil
        return wider != stencil

    def _held(self) -> Array:
        (x, g), (low, high) = self.door.point(), self.door.bounds()
        return np.asarray(((x <= low) & (g >= 0)) | ((x >= high) & (g <= 0)))

    def _install(self) -> Steps[float]:
        now, cautious = self.now, self.scout.plan.contract.keeps_least_norm
        yield None
        self.layout = self.layout or Layout.of(self.matrix, self.scout.pattern_of(now).width)
        name, move = self._choose(self._shape()).name, None
        by_model = self.box is not None and name == "band"
        self.held = self._held() if self.box and not by_model else None
        self.door.release()
        for shift in [None] if cautious else solvers.shifts_from(now.shift):
            yield None
            if solve := solvers.solver_for(name, self.layout, self.held, shift):
                break
        if not solve:  # a minimum is still far away
            now.aided, now.shift = False, shift
            return max(self.calls * 0.6, 6)
        if cautious and not solvers.is_safely_definite(self.matrix, solve):
            raise GiveUp
        if self.box and by_model:
            found = yield from move_in_box(self.layout, shift, solve, self.site, self.box)
            move, self.held = found or (None, self._held())
            solve = solvers.solver_for(name, self.layout, self.held, shift) or np.zeros_like
        now.solver, now.shift, now.aided = name, shift, True
        self.door.admit(solve)
        self.door.follow(move)
        return self._wait()


def _given_matrix(hess: Function, x: Array) -> Matrix:
    given = hess(x)
    if not scipy.sparse.issparse(given) and np.asarray(given).dtype.kind not in "iuf":
        raise TypeError(
            f"hess must return a real sparse or dense matrix, not {type(given).__name__}"
        )
    matrix = scipy.sparse.csr_array(
        given if np.ndim(given) == 2 else np.atleast_2d(given), dtype=float
    )
    if matrix.shape != (x.size, x.size):
        raise ValueError(f"hess must return shape {(x.size, x.size)}, not {matrix.shape}")
    if not np.isfinite(matrix.data).all():
        raise ProbeFailed
    return (matrix + matrix.T) / 2
