"""What a solve returns."""

import contextlib
import operator
from enum import IntEnum
from typing import Any

import numpy as np

from cgfast._core.run import HISTORY_COLUMNS, Run
from cgfast._plot import plot_history
from cgfast._types import Array


class Status(IntEnum):
    """Why a run ended. 0 to 3 and 99 mean what they do in SciPy's CG."""

    RUNNING = -1
    CONVERGED = 0
    MAXITER = 1
    NO_PROGRESS = 2
    NOT_FINITE = 3
    MAXFEV = 4
    MAXTIME = 5
    UNBOUNDED = 6
    BAD_GRADIENT = 7
    FTOL = 8
    XTOL = 9
    INTERRUPTED = 10
    CALLBACK = 99


MESSAGES = {
    Status.RUNNING: "The run has not ended; this is the best point so far.",
    Status.CONVERGED: "Optimization terminated successfully.",
    Status.MAXITER: (
        "Maximum number of iterations has been exceeded. Raise maxiter, or start again from x."
    ),
    Status.NO_PROGRESS: (
        "No further progress at this precision: f has noise or a kink here, or gtol is below the "
        "accuracy of the gradient. Loosen gtol, rescale x, or give a more exact jac."
    ),
    Status.NOT_FINITE: (
        "f or its gradient is NaN or infinite at x0. Start inside the domain of the function."
    ),
    Status.MAXFEV: (
        "Maximum number of function evaluations has been reached. Raise maxfev, or start again "
        "from x."
    ),
    Status.MAXTIME: "The time limit has been reached. Raise maxtime, or start again from x.",
    Status.UNBOUNDED: (
        "f appears to be unbounded below. Check its sign, add a penalty, or start nearer a minimum."
    ),
    Status.BAD_GRADIENT: (
        "The gradient contradicts f: f rises where the gradient says that it falls. Check jac, "
        "for instance with cgfast.check_gradient."
    ),
    Status.FTOL: (
        "f fell by less than ftol in one iteration, but the gradient is above gtol. Lower ftol "
        "to go on."
    ),
    Status.XTOL: (
        "The step was shorter than xtol, but the gradient is above gtol. Lower xtol to go on."
    ),
    Status.INTERRUPTED: "An exception ended the run. Start again from x, the best point so far.",
    Status.CALLBACK: "`callback` raised `StopIteration`. Start again from x to go on.",
}
_TEMPLATES = {
    int(status): dict.fromkeys(("x", "fun", "jac", "nit", "nfev", "njev", "method"))
    | {"success": status is Status.CONVERGED, "status": status, "message": message}
    for status, message in MESSAGES.items()
}
_NOTE = "cgfast: the best point so far is in this exception's `cgfast_result`."
_LEADING = ("message", "success", "status", "method", "fun", "x", "jac")


class Record(dict[str, Any]):
    """A dict whose keys are also attributes."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"this result has no {name!r}, only {', '.join(self)}") from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __dir__(self) -> list[str]:
        return [*self, *super().__dir__()]

    def __repr__(self) -> str:
        names = [name for name in _LEADING if name in self]
        names += [name for name in self if name not in _LEADING]
        width = max(map(len, names), default=0)
        indent = "\n" + " " * (width + 2)
        lines = (f"{name:>{width}}: " + indent.join(_describe(self[name])) for name in names)
        return "\n".join(lines)


def _describe(value: object) -> list[str]:
    if isinstance(value, Status):
        return [f"{value.value} ({value.name})"]
    if isinstance(value, np.ndarray):
        return np.array2string(value, precision=6, threshold=8, edgeitems=3).splitlines()
    if isinstance(value, dict):
        return [", ".join(value)]
    if isinstance(value, list):
        return [f"a list of {len(value)}"]
    return [str(value)]


class Result(Record):
    """The outcome of a solve, by attribute or by key.

    `x` is an evaluated point, and `fun` and `jac` are the objective's own values there. `success`
    means that the norm of `jac` is at most `gtol`; without it, `x` is the lowest point seen.
    """

    __slots__ = ()

    x: Array
    fun: float
    jac: Array
    nit: int
    nfev: int
    njev: int
    success: bool
    status: Status
    message: str
    method: str

    def plot(self, axes: Any = None) -> Any:
        """Draw the `history` on a pair of matplotlib axes, and return them for the next result."""
        return plot_history(self, axes)


# `__getattr__` is reached only after a failed lookup, which costs a tenth of a small solve.
for _name in Result.__annotations__:
    setattr(Result, _name, property(operator.itemgetter(_name)))
Result.__module__ = Status.__module__ = "cgfast"  # pickles name them


def result_of(run: Run, method: str, final: bool) -> Result:
    result = Result(_TEMPLATES[run.status])  # copying a dict is quicker than growing one
    run.report(result, method, final)
    return result


def add_insight(result: Result, run: Run) -> None:
    """Add the history and the times, where they were asked for."""
    if run.configuration.history:
        table = np.concatenate(run.recorded)
        history = Record(zip(HISTORY_COLUMNS, table.T, strict=True))
        for name in ("nfev", "restarts"):
            history[name] = history[name].astype(np.int64)
        result["history"] = history
    if run.configuration.timing:
        inside, total = run.times()
        result.update(objective_time=inside, solver_time=total - inside)


def attach(result: Result, error: BaseException) -> None:
    with contextlib.suppress(AttributeError):  # a frozen exception must still get through
        error.cgfast_result = result  # type: ignore[attr-defined]
        if _NOTE not in getattr(error, "__notes__", ()):
            error.add_note(_NOTE)


def for_scipy(fields: dict[str, Any]) -> Any:
    """An OptimizeResult. Importing it takes as long as importing cgfast, so that waits for now."""
    from scipy.optimize import OptimizeResult

    result: Any = OptimizeResult()
    result.update(fields)
    return result
