"""The settings, their types, and the checks that each must pass on its own."""

import difflib
import math
import numbers
import os
from collections.abc import Callable, Collection, Mapping
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from cgfast._types import Array, Function

MOST_PAIRS = 100
UNLIMITED = 2**62


class Settings(TypedDict, total=False):
    """Keywords of `minimize`; docs/api.md describes them. None stands for the default."""

    gtol: float | None
    norm: float | None
    ftol: float | None
    xtol: float | None
    maxiter: float | None
    maxfev: float | None
    maxtime: float | None
    line_search: Literal["approximate-wolfe", "strong-wolfe", "exact"] | None
    c1: float | None
    c2: float | None
    initial_step: float | None
    max_step: float | None
    restart: Literal["none", "periodic", "powell", "adaptive"] | int | None
    predict: bool | None
    scaling: bool | None
    memory: int | None
    beta: Function | None
    power: float | None
    refit: bool | None
    sigma: Function | None
    tau: Function | None
    precondition: Any
    dtype: DTypeLike | None
    comm: Any
    threads: int | None
    eps: ArrayLike | None
    finite_diff_rel_step: ArrayLike | None
    workers: int | Function | None
    history: bool | None
    timing: bool | None
    progress: bool | None
    checkpoint: str | os.PathLike[str] | None
    checkpoint_interval: float | None
    disp: bool | int | None
    return_all: bool | int | None
    hess: Any
    hessp: Any
    bounds: None
    constraints: tuple[()] | None


STOPPING = frozenset({"gtol", "norm", "ftol", "xtol", "maxiter", "maxfev", "maxtime"})
# The settings that need nothing from Python once the core has started.
CORE_ONLY = STOPPING | {
    "line_search", "c1", "c2", "initial_step", "max_step", "restart", "predict", "scaling",
    "memory", "power", "refit", "dtype", "threads", "eps", "finite_diff_rel_step",
}  # fmt: skip

Check = Callable[[str, Any], Any]


def nearest(word: str, known: Collection[str]) -> str:
    """A sentence that suggests the known name nearest to `word`, or lists them all."""
    matches = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {matches[0]!r}?" if matches else f"Choose from {', '.join(known)}."


def _real(wanted: str, holds: Callable[[float], bool]) -> Check:
    def check(name: str, value: Any) -> float:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if not isinstance(value, numbers.Real) or isinstance(value, bool):
            raise TypeError(f"{name} must be {wanted}, not {value!r}")
        try:
            number = float(value)
        except OverflowError:
            number = -math.inf if value < 0 else math.inf
        if math.isnan(number) or not holds(number):
            raise ValueError(f"{name} must be {wanted}, not {value!r}")
        return number

    return check


def _limit(least: int) -> Check:
    check = _real(f"a number of at least {least}", lambda value: value >= least)
    return lambda name, value: int(min(check(name, value), UNLIMITED))


def whole(least: int, most: int) -> Check:
    check = _real(
        f"a whole number from {least} to {most}",
        lambda value: least <= value <= most and value.is_integer(),
    )
    return lambda name, value: int(check(name, value))


def _choice(*known: str) -> Check:
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str):
            raise TypeError(f"{name} must be one of {', '.join(known)}, not {value!r}")
        if value.lower() not in known:
            raise ValueError(f"Unknown {name} {value!r}. {nearest(value, known)}")
        return value.lower()

    return check


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def function(name: str, value: Any) -> Any:
    if not callable(value):
        raise TypeError(f"{name} must be callable, not {value!r}")
    return value


def _restart(name: str, value: Any) -> Any:
    check = (
        _choice("none", "periodic", "powell", "adaptive")
        if isinstance(value, str)
        else whole(1, 2**53)
    )
    return check(name, value)


def _steps(name: str, value: Any) -> Array:
    try:
        steps = np.array(value, dtype=float).ravel()
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or an array of them, not {value!r}") from None
    if not np.isfinite(steps).all():
        raise ValueError(f"{name} must be finite, not {value!r}")
    return steps


def _workers(name: str, value: Any) -> Any:
    return value if callable(value) or value == -1 else whole(1, 4096)(name, value)


def _dtype(name: str, value: Any) -> np.dtype[Any]:
    wanted = f"{name} must be float64, float32, complex128 or complex64, not {value!r}"
    try:
        dtype: np.dtype[Any] = np.dtype(value)
    except (TypeError, ValueError):
        raise TypeError(wanted) from None
    if dtype.char not in "fdFD":
        raise ValueError(wanted)
    return np.dtype(dtype.char)


def _path(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be the path of a file, not {value!r}")
    return os.fspath(value)


def _refuse(name: str, value: Any) -> None:
    if name == "bounds" or not isinstance(value, tuple | list) or len(value):
        raise ValueError(
            f"cgfast does not take {name}. Change variables, add a penalty, or use a method of "
            "SciPy's that does, such as L-BFGS-B or SLSQP."
        )


def _anything(name: str, value: Any) -> Any:
    return value


_non_negative = _real("a number of at least 0", lambda value: value >= 0)
_fraction = _real("a number", lambda value: True)  # c1 and c2 are judged together

CHECKS: dict[str, Check] = {
    "gtol": _non_negative,
    "norm": _real("the order of a norm, such as 2 or inf", lambda value: value != 0),
    "ftol": _non_negative,
    "xtol": _non_negative,
    "maxiter": _limit(0),
    "maxfev": _limit(1),
    "maxtime": _non_negative,
    "line_search": _choice("approximate-wolfe", "strong-wolfe", "exact"),
    "c1": _fraction,
    "c2": _fraction,
    "initial_step": _real("a positive, finite length", lambda value: 0 < value < math.inf),
    "max_step": _real("a positive length", lambda value: value > 0),
    "restart": _restart,
    "predict": _flag,
    "scaling": _flag,
    "memory": whole(1, MOST_PAIRS),
    "beta": function,
    "power": _real("a finite number other than 0", lambda value: 0 < abs(value) < math.inf),
    "refit": _flag,
    "sigma": function,
    "tau": function,
    "precondition": _anything,
    "dtype": _dtype,
    "comm": _anything,
    "threads": whole(1, 1024),
    "eps": _steps,
    "finite_diff_rel_step": _steps,
    "workers": _workers,
    "history": _flag,
    "timing": _flag,
    "progress": _flag,
    "checkpoint": _path,
    "checkpoint_interval": _non_negative,
    "disp": _flag,
    "return_all": _flag,
    "hess": _anything,
    "hessp": _anything,
    "bounds": _refuse,
    "constraints": _refuse,
}


def merge(settings: Mapping[str, Any], options: object, tol: object) -> dict[str, Any]:
    """Keywords, `options` and `tol` as one dict. As in SciPy, `tol` is the default of `gtol`."""
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict of settings, not {options!r}")
    merged = dict(settings)
    for name, value in (options or {}).items():
        if not isinstance(name, str):
            raise TypeError(f"options must have names as keys, not {name!r}")
        if name in merged:
            raise TypeError(f"{name} is given both as a keyword and in options; drop one")
        merged[name] = value
    if tol is not None and merged.get("gtol") is None:
        merged["gtol"] = _non_negative("tol", tol)
    return merged


def check(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that are not None, each in its standard form."""
    for name in settings:
        if name not in CHECKS:
            raise TypeError(f"Unknown option {name!r}. {nearest(name, CHECKS)}")
    checked = {name: CHECKS[name](name, v) for name, v in settings.items() if v is not None}
    return {name: value for name, value in checked.items() if value is not None}


def refuse_others(settings: Mapping[str, Any], taken: Collection[str], where: str) -> None:
    for name, value in check(settings).items():
        if name not in taken and value is not False:
            raise TypeError(f"{name} is a setting of minimize, which {where} does not take")
