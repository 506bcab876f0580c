"""`log=`: a line of plain text for each iteration. Every other line begins with #."""

import contextlib
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

from cgfast._core.engine import MOST_PAIRS, Run
from cgfast._insight.watchers import Watcher
from cgfast._settings.methods import METHODS
from cgfast._settings.plan import Plan
from cgfast._status import Status

_HEADER = f"#{'iteration':>10}{'f':>25}{'|g|':>12}{'step':>12}{'calls':>11}{'seconds':>12}"
_PRECONDITIONERS = {"none": "none", "diagonal": "a learned diagonal", "given": "the one given"}
_COSTLY_SECONDS = 4e-7  # of the solver's own work with `costly`, for each call and variable
_FEWEST_ITERATIONS = 30  # of a run that it could shorten


@contextlib.contextmanager
def opened(destination: Any) -> Iterator[Any]:
    """A path is appended to. The caller's own file stays open."""
    if not isinstance(destination, str):
        yield sys.stdout if destination is True else destination
        return
    try:
        file = open(destination, "a", encoding="utf-8")  # noqa: SIM115
    except OSError as error:
        raise type(error)(
            error.errno, f"Cannot open the log: {error.strerror}", destination
        ) from None
    try:
        yield file
    finally:
        with contextlib.suppress(OSError):  # a line that could not be written has had its warning
            file.close()


class Log(Watcher):
    each_iteration = True

    def __init__(self, file: Any, plan: Plan) -> None:
        self._file, self._plan, self._has_warned = file, plan, False
        self._preconditioner, self._calls, self._times = "none", 0, (0.0, 0.0)

    def _write(self, line: str) -> None:
        """A full disk or a closed pipe must not cost the run."""
        try:
            self._file.write(line + "\n")
            getattr(self._file, "flush", int)()
        except (OSError, ValueError) as error:
            if not self._has_warned:
                self._has_warned = True
                message = f"Could not write the log: {error}. The run goes on."
                warnings.warn(message, RuntimeWarning, stacklevel=2)

    def _seconds(self, run: Run) -> tuple[float, float]:
        """In the objective and in all, since this call began."""
        inside, total = run.times()
        return inside - self._times[0], total - self._times[1]

    def begin(self, run: Run) -> None:
        iterations, self._calls, *_ = run.summary()
        self._times, plan = run.times(), self._plan
        what = f"resumed after iteration {iterations}" if run.has_point else "started"
        now = time.strftime("%Y-%m-%d %H:%M:%S")
        self._write(f"# cgfast, method {plan.label}, {plan.size} variables, {what} at {now}")
        self._write(_HEADER)

    def pause(self, run: Run) -> None:
        name = _PRECONDITIONERS.get(run.preconditioner)
        if name is None:
            known = run.reviews.known
            name = f"a sparse Hessian (measurement {known.measurements}, solver {known.solver})"
        if name != self._preconditioner:
            self._preconditioner = name
            self._write(f"# preconditioner: {name}")

    def iteration(self, run: Run) -> None:
        (iterations, calls, *_), (f, norm, step) = run.summary(), run.iterate_row()
        self._write(
            f"{iterations:11} {f:24.16e} {norm:11.3e} {step:11.3e} {calls:10} "
            f"{self._seconds(run)[1]:11.3f}"
        )

    def finish(self, run: Run) -> None:
        (iterations, calls, f, _), (inside, total) = run.summary(), self._seconds(run)
        ending = Status(run.status)
        self._write(
            f"# {self._plan.contract.status(ending).name}: {self._plan.contract.message(ending)}"
        )
        best = f"f = {f:.16g} after" if run.has_point else "No value after"
        self._write(
            f"# {best} {iterations} iterations and {calls} calls. The objective took "
            f"{inside / (total or 1):.0%} of {total:.3g} seconds."
        )
        if self._costly_would_pay(
            iterations, inside / max(calls - self._calls, 1), inside / (total or 1)
        ):
            self._write("# The objective takes most of the time, so costly=True should save calls.")

    def _costly_would_pay(self, iterations: int, seconds_per_call: float, share: float) -> bool:
        """The run was long enough to use more pairs than it had, and they would cost it little."""
        plan, pairs = self._plan, self._plan.chosen.get("memory", MOST_PAIRS)
        is_open = METHODS[plan.method].sized and not plan.settings.keys() & {"memory", "beta"}
        return (
            is_open
            and pairs < min(plan.size, MOST_PAIRS)
            and iterations > max(2 * pairs, _FEWEST_ITERATIONS)
            and not plan.costly
            and share > 0.5
            and seconds_per_call > 4 * _COSTLY_SECONDS * plan.size
        )
