"""The iterations of one step.

There are three kinds. The solver's line search is the usual one. If the loss contradicts the
gradients, the quasi-Newton steps are taken without comparing losses. If the closure projects the
parameters, the solver is given the gradient mapping (Nesterov) in the place of the gradient, and a
projected gradient step is the safeguard.
"""

import warnings
from typing import Any

import numpy as np

from cgfast._solver import Solver
from cgfast._torch.objective import Objective, Point
from cgfast._torch.state import Progress
from cgfast._types import Array

# The solver copes with relative errors in the loss up to this, such as those of float32 sums.
_SMOOTH = 1e-5
_FADING, _TOO_MANY = 0.9, 2.0  # three contradictions within about ten calls
_PATIENCE = 50  # calls without a lower loss, where the solver cannot judge the progress
_BACKTRACKS = 3
_SMALL_GRADIENT = 1e-3  # relative to the largest so far


def _dot(one: Array, other: Array) -> float:
    with np.errstate(all="ignore"):
        return float(one @ other)


def _slopes(start: Point, end: Point) -> tuple[float, float]:
    step = end.x - start.x
    return _dot(start.gradient, step), _dot(end.gradient, step)


def _last_digits(point: Point) -> float:
    return 16 * float(np.finfo(point.x.dtype).eps) * abs(point.loss)


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)


class Descent:
    """`best` is where the parameters are to be left."""

    def __init__(
        self, objective: Objective, solver: Solver, progress: Progress, start: Point,
        settings: dict[str, Any], counts: dict[str, int],
    ) -> None:  # fmt: skip
        self._objective, self._solver, self._progress = objective, solver, progress
        self._counts, self._tolerance = counts, settings["tolerance_change"]
        self._last_iteration = counts["n_iter"] + settings["max_iter"]
        self._most_calls = settings["max_eval"]
        self._opening_calls = objective.calls
        self._best = self._current = start
        self._gain = np.inf  # of the latest trial; as the gradient predicts, if none is measured

    def run(self, is_new: bool) -> None:
        """`is_new` if the solver has yet to be told of any point."""
        progress = self._progress
        if not is_new and self._is_exhausted() and self._is_about_as_left():
            return
        self._resume(is_new)
        try:
            while self._may_go_on():
                self._iterate()
        finally:
            self._leave()
        if progress.finished and progress.by_gradients:
            self._report_stall()

    def _is_exhausted(self) -> bool:
        """A failed line search may succeed after a restart, so try until one gains nothing."""
        progress = self._progress
        if not progress.finished:
            return False
        if progress.by_gradients or progress.projection_step or self._solver.result().success:
            return True
        return progress.loss_at_restart - progress.loss <= _last_digits(self._best)

    def _is_about_as_left(self) -> bool:
        """Allow for sums whose order varies. At a minimum, that is all that the gradient is."""
        start, progress = self._best, self._progress
        if start.gradient_norm > 2 * progress.gradient_norm:
            return False
        return abs(start.loss - progress.loss) <= _last_digits(start)

    def _resume(self, is_new: bool) -> None:
        start, progress = self._best, self._progress
        same = (start.loss, start.gradient_norm) == (progress.loss, progress.gradient_norm)
        if progress.finished or (same and not progress.repeatable):
            progress.by_gradients, progress.repeatable, progress.finished = False, True, False
        if is_new or not self._is_about_as_left():
            progress.calls_without_gain = 0
        progress.largest_gradient_norm = max(progress.largest_gradient_norm, start.gradient_norm)
        if is_new or self._solver.done:
            progress.loss_at_restart = start.loss
        if is_new:
            self._solver.ask()
            self._solver.tell(start.loss, start.gradient)
        elif progress.projection_step:
            return  # its iterations begin by telling the solver where they are
        elif self._solver.done or not (
            same if progress.by_gradients else self._solver_knows(start)
        ):
            self._reevaluate(start, start.gradient)
        self._note_ending()

    def _solver_knows(self, point: Point) -> bool:
        """Near a minimum, noise must not restart the solver, or it would never come to an end."""
        best = self._solver.result()
        same = best.fun == point.loss and np.array_equal(best.jac, point.gradient)
        is_in_noise = self._is_about_as_left() and self._progress.calls_without_gain > 0
        return (same or is_in_noise) and self._objective.variables.equal(best.x)

    def _reevaluate(self, point: Point, gradient: Array) -> None:
        self._solver.reevaluate(point.x)
        self._solver.ask()
        self._solver.tell(point.loss, gradient)

    def _note_ending(self) -> None:
        self._progress.finished = self._solver.done

    def _has_calls(self, needed: int) -> bool:
        """As in LBFGS, a step makes one iteration whatever `max_eval` is."""
        calls = self._objective.calls
        return calls == self._opening_calls or calls + needed <= self._most_calls

    def _may_go_on(self) -> bool:
        if self._progress.finished or self._gain < self._tolerance:
            return False
        needed = 2 if self._progress.projection_step else 1
        return self._has_calls(needed) and self._counts["n_iter"] < self._last_iteration

    def _iterate(self) -> None:
        progress = self._progress
        if progress.projection_step:
            self._project()
        else:
            self._follow_solver()
        if not progress.by_gradients and self._is_contradicted():
            self._go_by_gradients()
        if progress.by_gradients or progress.projection_step:
            progress.finished |= progress.calls_without_gain >= _PATIENCE

    def _leave(self) -> None:
        best, progress = self._best, self._progress
        x, progress.loss, progress.gradient_norm = best.x, best.loss, best.gradient_norm
        if not (progress.by_gradients or progress.projection_step):
            # Below the rounding of the loss, the solver tells the better point by its gradient.
            result = self._solver.result()
            if result.fun <= best.loss + self._rounding(best):
                x, progress.loss = result.x, result.fun
                progress.gradient_norm = float(abs(result.jac).max())
        self._objective.variables.write(x)

    # Trials

    def _evaluate(self, x: Array) -> Point:
        """An iteration is a call that lowers the loss, or any call if losses are not compared."""
        trial, progress = self._objective(x), self._progress
        progress.calls_without_gain += 1
        if not trial.is_finite:
            return trial
        contradicts = self._contradicts(self._best, trial)
        progress.contradictions = _FADING * progress.contradictions + contradicts
        gain = self._best.loss - trial.loss
        if progress.by_gradients or gain > 0:
            self._counts["n_iter"] += 1
        if progress.by_gradients or gain <= 0:
            origin = self._current if progress.by_gradients else self._best
            self._gain = abs(_dot(origin.gradient, trial.x - origin.x))
        else:
            self._gain = gain
        if gain > 0 or not progress.repeatable:
            self._best, progress.calls_without_gain = trial, 0
        return trial

    def _rounding(self, point: Point) -> float:
        """The change in the loss that rounding, of it or of the parameters, can explain."""
        size = abs(point.loss) + _dot(abs(point.gradient), abs(point.x))
        return _SMOOTH * size

    def _contradicts(self, start: Point, trial: Point) -> bool:
        """The slopes at both ends say that the loss has fallen, but it has not."""
        if (rise := trial.loss - start.loss) < 0:
            return False
        slope = max(_slopes(start, trial))
        return slope < 0 and rise - slope > self._rounding(start)

    def _follow_solver(self) -> None:
        x = self._solver.ask()
        trial = self._evaluate(x)
        if not trial.is_finite:
            self._solver.tell(np.nan, None)
        elif trial.projected:
            self._begin_projecting(x)
            return
        elif self._progress.by_gradients:
            self._current = trial
            self._reevaluate(trial, trial.gradient)
        else:
            self._solver.tell(trial.loss, trial.gradient)
        self._note_ending()

    # A loss that is rough or random

    def _is_contradicted(self) -> bool:
        progress = self._progress
        has_failed = progress.finished and not self._solver.result().success
        return progress.contradictions > (_FADING**_PATIENCE if has_failed else _TOO_MANY)

    def _go_by_gradients(self) -> None:
        progress, best = self._progress, self._best
        again = self._objective(best.x)
        progress.by_gradients, progress.finished, progress.calls_without_gain = True, False, 0
        progress.repeatable = abs(again.loss - best.loss) <= _SMOOTH * abs(best.loss)
        self._current, self._gain = best, np.inf
        if not progress.projection_step:
            self._reevaluate(best, best.gradient)
            self._note_ending()
        if not progress.repeatable:
            _warn(
                "The closure gives different losses for the same parameters, so CGFast goes by the "
                "gradients alone, and their noise limits its accuracy. For a line search, turn "
                "dropout off with model.eval(), and draw random samples outside the closure."
            )

    def _report_stall(self) -> None:
        progress = self._progress
        small = max(_SMALL_GRADIENT, self._objective.variables.eps**0.5)
        is_steep = progress.gradient_norm > small * progress.largest_gradient_norm
        if is_steep and not self._solver.result().success:
            _warn(
                "CGFast can lower the loss no further, although its gradient is not small. The "
                "closure's loss is rough, as under autocast, or the gradient is not that of the "
                "loss. Use a higher precision, and see that the closure calls zero_grad()."
            )

    # A closure that projects the parameters

    def _begin_projecting(self, asked: Array) -> None:
        start = self._current = self._best
        lengths = [float(np.linalg.norm(v)) for v in (asked - start.x, start.gradient)]
        self._progress.projection_step = lengths[0] / lengths[1] if all(lengths) else 1.0

    def _change(self, start: Point, end: Point) -> float:
        """Of the loss; by the trapezoidal rule if the losses cannot be compared."""
        if not end.is_finite:
            return np.inf
        return (
            sum(_slopes(start, end)) / 2 if self._progress.by_gradients else end.loss - start.loss
        )

    def _project(self) -> None:
        """One call finds the gradient mapping, and the next tries the solver's step."""
        start, progress = self._current, self._progress
        length = progress.projection_step
        x = self._objective.variables.clipped(start.x - length * start.gradient)
        safe = self._evaluate(x)
        if not safe.is_finite or self._is_too_long(start, safe):
            progress.projection_step /= 4
            return
        self._reevaluate(start, start.gradient + (x - safe.x) / length)
        self._note_ending()
        self._current = safe
        if not progress.finished:
            trial = self._improve_on(start, safe, x)
            if not (safe.projected or trial.projected):
                progress.projection_step = 0.0
                self._reevaluate(self._current, self._current.gradient)
                self._note_ending()

    def _is_too_long(self, start: Point, end: Point) -> bool:
        """A projected gradient step descends if it is within the inverse of the curvature."""
        step = end.x - start.x
        curvature = _dot(end.gradient - start.gradient, step)
        too_curved = self._progress.projection_step * curvature > _dot(step, step)
        return too_curved or self._change(start, end) > self._rounding(start)

    def _improve_on(self, start: Point, safe: Point, asked: Array) -> Point:
        """Backtrack from the solver's trial toward the projected gradient step."""
        # A variable that the closure holds at a bound stays there, as in an active-set method.
        x, is_active = self._solver.ask(), (safe.x == start.x) & (safe.x != asked)
        for _ in range(_BACKTRACKS):
            trial = self._evaluate(np.where(is_active, safe.x, x))
            if self._change(start, trial) < 0:
                self._current = trial
                break
            if not self._has_calls(1):
                break
            x = safe.x + (x - safe.x) / 4
        return trial
