"""What looks on between iterations: the caller's callback and `return_all`."""

import inspect
import sys
from typing import Any

from cgfast._core.engine import Run
from cgfast._settings.checks import function
from cgfast._status import Status
from cgfast._types import Array, Function


class Watcher:
    """Override what is needed. `pause` comes about ten times a second, and before `iteration`."""

    each_iteration = False

    def begin(self, run: Run) -> None:
        """Any checkpoint has been read. `finish` will be called."""

    def iteration(self, run: Run) -> None:
        pass

    def pause(self, run: Run) -> None:
        pass

    def finish(self, run: Run) -> None:
        """The run has ended, for whatever reason."""

    def amend(self, result: dict[str, Any]) -> None:
        pass


def for_scipy(fields: dict[str, Any]) -> Any:
    """An OptimizeResult. Importing it takes as long as importing cgfast, so that waits for now."""
    from scipy.optimize import OptimizeResult

    result: Any = OptimizeResult()
    result.update(fields)
    return result


def _wants_result(callback: Function) -> bool:
    """SciPy's rule: the style of a callback is told by the name of its only parameter."""
    lazily: dict[str, Any] = {}
    if sys.version_info >= (3, 14):
        import annotationlib

        lazily["annotation_format"] = annotationlib.Format.FORWARDREF
    try:
        return set(inspect.signature(callback, **lazily).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # a built-in without a signature
        return False


class Callback(Watcher):
    each_iteration = True

    def __init__(self, callback: object) -> None:
        self._callback = function("callback", callback)
        self._wants_result = _wants_result(self._callback)
        self._silenced = False  # under MPI a run outlasts its stop by one evaluation

    def iteration(self, run: Run) -> None:
        if self._silenced:
            return
        x, fun = run.iterate()
        self._silenced = True
        try:
            if self._wants_result:
                nit, nfev, *_ = run.summary()
                fields = {
                    "x": x,
                    "fun": fun,
                    "jac": run.iterate_gradient(),
                    "nit": nit,
                    "nfev": nfev,
                }
                self._callback(intermediate_result=for_scipy(fields))
            else:
                self._callback(x)
        except StopIteration:
            run.stop(Status.CALLBACK)
        else:
            self._silenced = False


class AllVectors(Watcher):
    each_iteration = True

    def __init__(self, run: Run) -> None:
        self._vectors: list[Array] = [run.iterate()[0]]

    def iteration(self, run: Run) -> None:
        self._vectors.append(run.iterate()[0])

    def amend(self, result: dict[str, Any]) -> None:
        result["allvecs"] = self._vectors
