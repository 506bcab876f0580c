"""What a solve returns."""

import contextlib
import functools
from typing import Any

import numpy as np

from cgfast._core.engine import HISTORY_COLUMNS, MET_AT_START, Field, Run
from cgfast._curvature.learned import hess_inv_of
from cgfast._insight.plot import plot_history
from cgfast._settings.contracts import Contract
from cgfast._settings.plan import Plan
from cgfast._status import AT_START, NOISE_MESSAGES, Status
from cgfast._types import Array, Measured

_NOTE = "cgfast: the best point so far is in this exception's `cgfast_result`."
_ON_REQUEST = {"hess_inv": "return_hess_inv", "history": "history", "allvecs": "return_all"}
_LEADING = ("message", "success", "status", "method", "fun", "x", "jac")


class Record(dict[str, Any]):
    """A dict whose keys are also attributes."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise self._lack(name) from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __delattr__(self, name: str) -> None:
        if name not in self:
            raise self._lack(name)
        del self[name]

    def _lack(self, name: str) -> AttributeError:
        advice = f". To get it, pass {_ON_REQUEST[name]}=True" if name in _ON_REQUEST else ""
        return AttributeError(f"this result has no {name!r}, only {', '.join(self)}{advice}")

    def __dir__(self) -> list[str]:
        return [*self, *super().__dir__()]

    def __repr__(self) -> str:
        names = [name for name in _LEADING if name in self]
        names += [name for name in self if name not in _LEADING]
        width = max(map(len, names), default=0)
        indent = "\n" + " " * (width + 2)
        lines = (f"{name:>{width}}: " + indent.join(_describe(self[name])) for name in names)
        return "\n".join(lines)


class Structure(Record):
    """What came of looking for a sparse Hessian. Pickles name this class."""

    def __init__(self, *fields: Any, stored: Measured = None, n: int = 0) -> None:
        super().__init__(*fields)
        self.__dict__.update(_stored=stored, _n=n)

    @property
    def sparsity(self) -> Any:
        """The pattern, as a sparse array of booleans for `hess_sparsity`, or None."""
        from cgfast._sparse.storage import marks_of

        return marks_of(self._stored or {}, self._n)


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
    means that the norm of `jac`, less what a bound holds, is at most `gtol` (docs/statuses.md has
    the cases of differences and of L-BFGS-B); without it, `x` is the lowest point seen.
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
    setattr(Result, _name, Field(_name))
Result.__module__ = "cgfast"  # pickles name it, as they do cgfast._result.Record


@functools.cache
def templates_for(contract: Contract) -> dict[int, Result]:
    """A result for each ending. Copying a dict is quicker than growing one."""
    templates = {
        int(ending): Result(
            dict.fromkeys(("x", "fun", "jac", "nit", "nfev", "njev", "method")),
            success=contract.status(ending) is Status.CONVERGED,
            status=contract.status(ending),
            message=contract.message(ending),
        )
        for ending in Status
    }
    met = templates[Status.CONVERGED]
    return templates | {MET_AT_START: Result(met, message=met["message"] + AT_START)}


def is_bare(plan: Plan) -> bool:
    """Whether a result has nothing but a template's fields, as `Run.report` fills them."""
    return not (plan.gives_hess_inv or plan.settings.get("history") or plan.settings.get("timing"))


def result_of(run: Run, plan: Plan, final: bool) -> Result:
    result = Result(templates_for(plan.contract)[run.ending])
    run.report(result, plan.label, final and not plan.gives_hess_inv)
    if plan.gives_hess_inv:
        result["hess_inv"] = hess_inv_of(run, plan, final)
    if run.gradient_error and (ending := Status(run.status)) in NOISE_MESSAGES:
        words = NOISE_MESSAGES[ending].format(run.gradient_error)
        result["message"] = plan.contract.message(ending, words)
    if plan.settings:
        _add_insight(result, run, plan.settings)
    return result


def _add_insight(result: Result, run: Run, settings: dict[str, Any]) -> None:
    """Add the history and the times, where they were asked for."""
    if settings.get("history"):
        table = np.concatenate(run.recorded)
        history = Record(zip(HISTORY_COLUMNS, table.T, strict=True))
        for name in ("nfev", "restarts"):
            history[name] = history[name].astype(np.int64)
        result["history"] = history
    if settings.get("timing"):
        inside, total = run.times()
        result.update(objective_time=inside, solver_time=total - inside)


def attach(result: Result | None, error: BaseException) -> None:
    """With no result, take away any that a solve inside the objective has left."""
    with contextlib.suppress(AttributeError):  # a frozen exception must still get through
        if result is None:
            del error.cgfast_result  # type: ignore[attr-defined]
            error.__notes__ = [note for note in error.__notes__ if note != _NOTE]
            return
        error.cgfast_result = result  # type: ignore[attr-defined]
        if _NOTE not in getattr(error, "__notes__", ()):
            error.add_note(_NOTE)
