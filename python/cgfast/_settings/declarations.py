"""The table of settings, and how a caller's are merged and checked against it."""

from collections.abc import Collection, Mapping
from typing import Any

from cgfast._core.engine import MOST_PAIRS
from cgfast._manifolds.constraints import equalities
from cgfast._settings import checks
from cgfast._settings.keywords import (
    CALLING,
    DRIVER,
    HOOK,
    PATH,
    STEPS,
    STOP,
    THREADS,
    Role,
    Setting,
    Settings,
)
from cgfast._settings.methods import contract_of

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
