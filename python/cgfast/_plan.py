"""From a method's name and the caller's settings to the configuration that the core runs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgfast._core import conic, dense, rules
from cgfast._core.configuration import Configuration, fingerprint
from cgfast._core.search import SearchKind
from cgfast._core.workspace import FamilyName
from cgfast._memory import check_fit
from cgfast._methods import METHODS, Method, automatic, method_name
from cgfast._settings import UNLIMITED, check

_RULES = {
    FamilyName.RECURRENCE: rules.RULES,
    FamilyName.DENSE: dense.RULES,
    FamilyName.CONIC: conic.RULES,
}
_ONLY_FOR = {
    "memory": ({FamilyName.PAIRS}, "auto and lbfgs"),
    "beta": ({FamilyName.RECURRENCE}, "the conjugate gradient methods, such as cg"),
    "power": ({FamilyName.CONIC}, "the conic methods"),
    "refit": ({FamilyName.CONIC}, "the conic methods"),
    "sigma": ({FamilyName.CONIC}, "the conic methods"),
    "tau": ({FamilyName.CONIC}, "the conic methods"),
}
_NEVER_ADAPTIVE = (FamilyName.DENSE, FamilyName.CONIC)
_RECENT: dict[object, "Plan"] = {}


@dataclass(frozen=True, slots=True)
class Plan:
    method: str
    label: str  # for the result
    size: int  # real variables
    dtype: np.dtype[Any]
    settings: dict[str, Any]  # checked
    pinned: dict[str, Any]  # the settings that decide the path, with their defaults written out
    configuration: Configuration


def plan_for(
    method: object, elements: int, kind: str, differences: int, settings: dict[str, Any]
) -> Plan:
    """`kind` is that of x0's dtype; `differences` is their calls per variable, or 0."""
    # Checking costs more than a small solve, and loops repeat the same call.
    key = fingerprint(method, elements, kind, differences, settings)
    if (plan := _RECENT.get(key)) is None:
        plan = _make_plan(method, elements, kind, differences, settings)
        if len(_RECENT) >= 128:
            _RECENT.clear()
        if key is not None:
            _RECENT[key] = plan
    return plan


def _make_plan(
    method: object, elements: int, kind: str, differences: int, given: dict[str, Any]
) -> Plan:
    name, settings = method_name(method), check(given)
    dtype = settings.get("dtype", np.dtype(float))
    if kind == "c":
        dtype = np.result_type(dtype, np.complex64)
    size = elements * (2 if dtype.kind == "c" else 1)
    if size == 0:
        raise ValueError("x0 is empty: there must be at least one variable")

    for steps in {"eps", "finite_diff_rel_step"} & settings.keys():
        if settings[steps].size not in (1, size):
            raise ValueError(f"{steps} must be one number or {size}, not {settings[steps].size}")

    defaults = _defaults(name, size, settings)
    pinned = {"dtype": dtype.name} | _direction(defaults, settings) | _search(defaults, settings)
    restart = pinned["restart"]
    fields = {
        "family": defaults.family,
        "rule": _RULES[defaults.family].index(defaults.rule) if defaults.rule else 0,
        "line_search": SearchKind[pinned["line_search"].upper().replace("-", "_")],
        "period": size if restart == "periodic" else restart if isinstance(restart, int) else 0,
        "powell": restart == "powell",
        "adaptive": restart == "adaptive",
        "memory": pinned.get("memory", 0),
        "first_memory": min(pinned.get("memory", 0), defaults.first_memory),
        **{setting: pinned[setting] for setting in ("predict", "scaling", "c1", "c2")},
        "preconditioned": "precondition" in settings,
        "single": dtype.char in "fF",
        "is_complex": dtype.kind == "c",
        "differenced": differences > 0,
        "size": size,
        "initial_step": settings.get("initial_step", 0.0),
        "boldness": defaults.boldness,
        "max_step": settings.get("max_step", math.inf),
        "power": settings.get("power", -2.0),
        "general": "sigma" in settings,
        "refit": settings.get("refit", False),
        **_stopping(size, 1 + differences * size, settings),
    }
    configuration = Configuration(
        fields,
        settings.get("threads", 0),
        settings.get("maxtime", math.inf),
        settings.get("history", False),
        settings.get("timing", False),
    )
    if "comm" not in settings:
        check_fit(name, configuration.count_bytes(size))
    return Plan(
        name, "beta" if "beta" in settings else name, size, dtype, settings, pinned, configuration
    )


def _defaults(name: str, size: int, settings: dict[str, Any]) -> Method:
    defaults = METHODS[name]
    if name == "auto" and "beta" in settings:
        defaults = METHODS["pr+"]  # a new formula is tried in the textbook setting
    elif name == "auto":
        defaults = automatic(size, may_be_dense=not {"memory", "comm"} & settings.keys())
    for setting, (families, methods) in _ONLY_FOR.items():
        if setting in settings and defaults.family not in families:
            raise ValueError(f"{setting} applies to {methods}, not to method {name!r}")
    if defaults.family == FamilyName.DENSE and "comm" in settings:
        raise ValueError(f"The matrix of method {name!r} cannot be sharded by comm; use 'auto'")
    if settings.get("restart") == "adaptive" and METHODS[name].family in _NEVER_ADAPTIVE:
        raise ValueError(f"restart='adaptive' is for CG and limited memory, not method {name!r}")
    if defaults.family == FamilyName.CONIC:
        _check_conic(settings)
    return defaults


def _check_conic(settings: dict[str, Any]) -> None:
    for setting in ("predict", "scaling", "precondition"):
        if settings.get(setting, False) is not False:
            raise ValueError(f"The conic methods have no form with {setting}; use 'auto' or 'cg'")
    if ("sigma" in settings) != ("tau" in settings):
        raise ValueError("The general model needs both sigma and tau")
    if "sigma" in settings and "power" in settings:
        raise ValueError("power and sigma, tau describe different models; give one")


def _direction(defaults: Method, settings: dict[str, Any]) -> dict[str, Any]:
    scaling = settings.get("scaling", defaults.scaling)
    if "precondition" in settings and defaults.family != FamilyName.DENSE:
        if settings.get("scaling"):
            raise ValueError("scaling learns a preconditioner: give it or precondition, not both")
        scaling = False
    # Between two predicted points, the points shown could be further apart than max_step.
    may_predict = "max_step" not in settings and settings.get("line_search") != "exact"
    pinned = {
        "restart": settings.get("restart", defaults.restart),
        "predict": settings.get("predict", defaults.predict and may_predict),
        "scaling": scaling,
    }
    if defaults.memory:
        pinned["memory"] = settings.get("memory", defaults.memory)
    return pinned


def _search(defaults: Method, settings: dict[str, Any]) -> dict[str, Any]:
    # A default makes room for the constant that the caller did give.
    c1 = settings.get("c1", min(1e-4, settings.get("c2", 1.0) / 2))
    c2 = settings.get("c2", defaults.c2 if c1 < defaults.c2 else (1 + c1) / 2)
    if not 0 < c1 < c2 < 1:
        raise ValueError(f"'c1' and 'c2' must satisfy 0 < c1 < c2 < 1, not c1={c1}, c2={c2}")
    return {"line_search": settings.get("line_search", defaults.line_search), "c1": c1, "c2": c2}


def _stopping(size: int, calls_per_point: int, settings: dict[str, Any]) -> dict[str, Any]:
    maxfev = settings.get("maxfev", UNLIMITED)
    if maxfev < calls_per_point:
        raise ValueError(
            f"maxfev={maxfev} is less than the {calls_per_point} calls of one gradient by "
            "differences: raise it, or give jac"
        )
    return {
        "gtol": settings.get("gtol", 1e-5),
        "norm": settings.get("norm", math.inf),
        "ftol": settings.get("ftol", 0.0),
        "xtol": settings.get("xtol", 0.0),
        "max_iterations": settings.get("maxiter", min(max(200 * size, 10_000), UNLIMITED)),
        "max_evaluations": maxfev // calls_per_point,
    }
