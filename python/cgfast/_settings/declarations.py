"""Every setting, declared once: its type, its check, its role and its default."""

import math
import os
from collections.abc import Collection, Mapping
from enum import Flag, auto
from typing import Annotated, Any, Literal, NamedTuple, TypedDict

from numpy.typing import ArrayLike, DTypeLike

from cgfast._core.engine import LINE_SEARCHES, MOST_PAIRS
from cgfast._manifolds.constraints import equalities
from cgfast._manifolds.protocol import Manifold, embedded
from cgfast._settings import checks
from cgfast._settings.methods import contract_of
from cgfast._types import Function


class Role(Flag):
    """What a setting does. That decides who takes it, and whether a checkpoint holds it."""

    STOP = auto()  # when the run ends; it may change on resuming
    PATH = auto()  # which points are tried
    HOOK = auto()  # likewise, but it is the caller's function or matrix
    STEPS = auto()  # of differences
    THREADS = auto()
    CALLING = auto()  # how the objective is called
    HISTORY = auto()  # what the result holds besides
    INITIAL = auto()  # it is used up at the start
    DRIVER = auto()  # the work of `minimize` around the core


class Setting(NamedTuple):
    role: Role
    check: checks.Check
    default: object = None  # None if there is none, or it depends on the method or the size
    family: str = ""  # of the only methods that take it


STOP, PATH, HOOK, STEPS, THREADS, CALLING, HISTORY, INITIAL, DRIVER = Role


class Settings(TypedDict, total=False):
    """Keywords of `minimize`; docs/api.md describes them. None stands for the default.

    One that has a field of its name in the core's `Config` or `Terms` goes there by itself.
    """

    gtol: Annotated[float | None, Setting(STOP, checks.non_negative, 1e-5)]
    grtol: Annotated[float | None, Setting(STOP, checks.non_negative, 0.0)]
    norm: Annotated[float | None, Setting(STOP, checks.order, math.inf)]
    ftol: Annotated[float | None, Setting(STOP, checks.non_negative, 0.0)]
    xtol: Annotated[float | None, Setting(STOP, checks.non_negative, 0.0)]
    xrtol: Annotated[float | None, Setting(STOP, checks.non_negative, 0.0)]
    maxiter: Annotated[float | None, Setting(STOP, checks.limit(0))]
    maxfev: Annotated[float | None, Setting(STOP, checks.limit(1), checks.UNLIMITED)]
    maxtime: Annotated[float | None, Setting(STOP, checks.non_negative, math.inf)]
    maxfun: Annotated[float | None, Setting(STOP, checks.limit(0))]
    line_search: Annotated[
        Literal["approximate-wolfe", "strong-wolfe", "exact"] | None,
        Setting(PATH, checks.choice(*LINE_SEARCHES)),
    ]
    maxls: Annotated[int | None, Setting(PATH, checks.whole(1, 10**9), 60)]
    c1: Annotated[float | None, Setting(PATH, checks.fraction)]
    c2: Annotated[float | None, Setting(PATH, checks.fraction)]
    initial_step: Annotated[float | None, Setting(PATH, checks.finite_length, 0.0)]
    max_step: Annotated[float | None, Setting(PATH, checks.length, math.inf)]
    max_move: Annotated[float | None, Setting(PATH, checks.length, math.inf)]
    group_size: Annotated[int | None, Setting(PATH, checks.whole(1, 10**9), 1)]
    trust_gradient: Annotated[bool | None, Setting(PATH, checks.flag, False)]
    restart: Annotated[
        Literal["none", "periodic", "powell", "adaptive"] | int | None,
        Setting(PATH, checks.restart),
    ]
    predict: Annotated[bool | None, Setting(PATH, checks.flag)]
    scaling: Annotated[bool | None, Setting(PATH, checks.flag)]
    memory: Annotated[int | None, Setting(PATH, checks.whole(1, MOST_PAIRS), 0, "pairs")]
    maxcor: Annotated[int | None, Setting(PATH, checks.whole(1, 10**9))]
    power: Annotated[float | None, Setting(PATH, checks.exponent, -2.0, "conic")]
    refit: Annotated[bool | None, Setting(PATH, checks.flag, False, "conic")]
    dtype: Annotated[DTypeLike | None, Setting(PATH, checks.number_type)]
    structure: Annotated[bool | None, Setting(PATH, checks.flag)]
    costly: Annotated[bool | None, Setting(PATH, checks.flag)]
    manifold: Annotated[Manifold | None, Setting(HOOK, embedded)]
    precondition: Annotated[Any, Setting(HOOK, checks.anything)]
    beta: Annotated[Function | None, Setting(HOOK, checks.function, family="recurrence")]
    sigma: Annotated[Function | None, Setting(HOOK, checks.function, family="conic")]
    tau: Annotated[Function | None, Setting(HOOK, checks.function, family="conic")]
    eps: Annotated[ArrayLike | None, Setting(STEPS, checks.step_sizes)]
    finite_diff_rel_step: Annotated[ArrayLike | None, Setting(STEPS, checks.step_sizes)]
    threads: Annotated[int | None, Setting(THREADS, checks.whole(1, 1024), 0)]
    inplace: Annotated[bool | None, Setting(CALLING, checks.flag, False)]
    history: Annotated[bool | None, Setting(HISTORY, checks.flag, False)]
    return_hess_inv: Annotated[bool | None, Setting(HISTORY, checks.flag)]
    hess_inv0: Annotated[Any, Setting(INITIAL, checks.anything)]
    hess_sparsity: Annotated[Any, Setting(INITIAL, checks.anything)]
    comm: Annotated[Any, Setting(DRIVER, checks.anything)]
    workers: Annotated[int | Function | None, Setting(DRIVER, checks.workers)]
    timing: Annotated[bool | None, Setting(DRIVER, checks.flag, False)]
    progress: Annotated[bool | None, Setting(DRIVER, checks.flag)]
    checkpoint: Annotated[str | os.PathLike[str] | None, Setting(DRIVER, checks.path)]
    checkpoint_interval: Annotated[float | None, Setting(DRIVER, checks.non_negative, 60.0)]
    iprint: Annotated[int | None, Setting(DRIVER, checks.anything)]
    disp: Annotated[bool | int | None, Setting(DRIVER, checks.flag)]
    return_all: Annotated[bool | int | None, Setting(DRIVER, checks.flag)]


DECLARED: dict[str, Setting] = {
    name: hint.__metadata__[0] for name, hint in Settings.__annotations__.items()
}
# These are arguments of `minimize`, which `options` may hold as well.
DECLARED |= dict.fromkeys(("hess", "hessp", "bounds"), Setting(DRIVER, checks.anything))
DECLARED["constraints"] = Setting(DRIVER, equalities)
DEFAULTS: dict[str, Any] = {name: setting.default for name, setting in DECLARED.items()}


def named(roles: Role) -> frozenset[str]:
    return frozenset(name for name, setting in DECLARED.items() if setting.role in roles)


_SYNONYMS = {"maxfun": "maxfev", "maxcor": "memory"}
_COUNTERPARTS = {
    "pgtol": "Use gtol.",
    "factr": "Use ftol, which is factr times the machine epsilon.",
    "epsilon": "Use eps.",
    "m": "Use memory.",
    "stepmx": "Use max_step.",
}
_OF_OTHER_SOLVERS = {
    "xatol", "fatol", "catol", "adaptive", "initial_simplex", "direc", "scale", "offset", "maxCGit",
    "eta", "accuracy", "minfev", "rescale", "rhobeg", "verbose", "barrier_tol", "inexact",
    "initial_trust_radius", "max_trust_radius", "initial_tr_radius", "final_tr_radius", "f_target",
}  # fmt: skip
HOOKS = named(HOOK)
# These need no Python once the core has started.
CORE_ONLY = named(STOP | PATH | STEPS | THREADS | CALLING)


def merge(
    settings: Mapping[str, Any], options: object, tol: object, method: object
) -> dict[str, Any]:
    """Keywords, `options` and `tol` as one dict."""
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict of settings, not {options!r}")
    merged = dict(settings)
    for name, value in (options or {}).items():
        if not isinstance(name, str):
            raise TypeError(f"options must have names as keys, not {name!r}")
        if name in merged:
            raise TypeError(f"{name} is given both as a keyword and in options; drop one")
        merged[name] = value
    for name in contract_of(method).tolerances:
        if tol is not None and merged.get(name) is None:
            merged[name] = checks.non_negative("tol", tol)
    return merged


def take_bounds(bounds: object, given: dict[str, Any]) -> object:
    """The argument, or else what `options` held, which is removed."""
    if (inner := given.pop("bounds", None)) is not None and bounds is not None:
        raise TypeError("bounds is given both as a keyword and in options; drop one")
    return inner if bounds is None else bounds


def _advice(unknown: str) -> str:
    """Another solver's option is no misspelling of one that only looks like it."""
    if unknown in _OF_OTHER_SOLVERS:
        return "It belongs to another of SciPy's solvers, and has no counterpart here; drop it."
    return _COUNTERPARTS.get(unknown) or checks.nearest(unknown, DECLARED)


def check(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that are not None, each in its standard form."""
    for name in settings:
        if name not in DECLARED:
            raise TypeError(f"Unknown option {name!r}. {_advice(name)}")
    checked = {name: DECLARED[name].check(name, v) for name, v in settings.items() if v is not None}
    for theirs, ours in _SYNONYMS.items():
        if theirs in checked and ours in checked:
            raise TypeError(f"{theirs} is another name for {ours}; drop one")
    if "maxcor" in checked:
        checked["memory"] = min(checked.pop("maxcor"), MOST_PAIRS)
    if "maxfun" in checked:
        checked["maxfev"] = max(checked.pop("maxfun"), 1)
    return {name: value for name, value in checked.items() if value is not None}


def refuse_others(settings: Mapping[str, Any], taken: Collection[str], where: str) -> None:
    for name, value in check(settings).items():
        if name not in taken and value is not False:
            raise TypeError(f"{name} is a setting of minimize, which {where} does not take")
