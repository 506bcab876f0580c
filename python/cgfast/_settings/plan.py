"""From a method's name and the caller's settings to the configuration that the core runs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cgfast._core.engine import (
    FAMILIES,
    LINE_SEARCHES,
    RULES,
    SCHEMES,
    Configuration,
    calls_per_point,
    fingerprint,
)
from cgfast._settings.checks import UNLIMITED
from cgfast._settings.contracts import Contract
from cgfast._settings.declarations import DECLARED, DEFAULTS, check, named
from cgfast._settings.keywords import STEPS
from cgfast._settings.memory import check_fit
from cgfast._settings.methods import (
    FIRST_PAIRS,
    METHODS,
    Method,
    fitted,
    for_costly_calls,
    longest_cycle,
    method_name,
)
from cgfast._settings.structure import first_review
from cgfast._status import Status
from cgfast._types import Array

_MEMBERS = {
    "pairs": "the limited-memory methods, such as auto and lbfgs",
    "recurrence": "the conjugate gradient methods, such as cg",
    "conic": "the conic methods",
}
_NEVER_ADAPTIVE = ("dense", "conic")
_FIRST_ANGLE = 0.1  # in radians, of the first step of unit vectors; a longer one may leave a basin
_RECENT: dict[object, "Plan"] = {}


@dataclass(frozen=True, slots=True)
class Plan:
    method: str
    label: str  # for the result
    size: int  # real variables
    dtype: np.dtype[Any]
    settings: dict[str, Any]  # checked
    chosen: dict[str, Any]  # the settings whose defaults go by method and size, given or not
    configuration: Configuration
    gives_hess_inv: bool
    contract: Contract

    @property
    def costly(self) -> bool:
        return bool(self.settings.get("costly"))


def plan_for(method: object, elements: int, kind: str, scheme: int, given: dict[str, Any]) -> Plan:
    """`kind` is that of x0's dtype, and `scheme` says where the gradient comes from."""
    # Checking costs more than a small solve, and loops repeat the same call.
    key = fingerprint(method, elements, kind, scheme, given)
    if (plan := _RECENT.get(key)) is None:
        plan = _make_plan(method_name(method), elements, kind, scheme, check(given))
        if len(_RECENT) >= 128:
            _RECENT.clear()
        if key is not None:
            _RECENT[key] = plan
    return plan


def _make_plan(name: str, elements: int, kind: str, scheme: int, settings: dict[str, Any]) -> Plan:
    dtype = settings.get("dtype", np.dtype(float))
    if kind == "c":
        dtype = np.result_type(dtype, np.complex64)
    size = elements * (2 if dtype.kind == "c" else 1)
    if size == 0:
        raise ValueError("x0 is empty: there must be at least one variable")
    if scheme == SCHEMES["cs"] and dtype.kind == "c":
        raise TypeError("jac='cs' needs a real x0. Use '3-point' instead.")
    if scheme == SCHEMES["cs"] and "manifold" in settings:
        raise ValueError("jac='cs' would leave the manifold. Use '3-point' instead.")

    method = _defaults(name, size, settings)
    chosen = {"dtype": dtype.name} | _direction(method, settings) | _search(method, settings)
    contract = METHODS[name].contract
    fields = DEFAULTS | {"maxiter": min(max(200 * size, 10_000), UNLIMITED), **contract.stopping}
    fields |= settings | chosen
    if contract.grants_first_gradient:
        fields["maxfev"] = max(fields["maxfev"], calls_per_point(scheme, size))
    fields["timing"] = fields["timing"] or "log" in settings
    fields["scaling_given"] = "scaling" in settings
    fields["differenced"] = scheme != SCHEMES[True]
    if fields["trust_gradient"]:
        _check_trust(method, fields)
    fields |= _derived(method, size, dtype, fields)
    fields |= gradient_test(contract, settings)
    fields["first_review"] = first_review(method, size, dtype, fields)
    configuration = Configuration(fields, scheme, _steps(size, scheme, settings))
    if fields["maxfev"] < (calls := calls_per_point(scheme, size)):
        raise ValueError(
            f"maxfev={fields['maxfev']} is less than the {calls} calls of "
            "one gradient by differences: raise it, or give jac"
        )
    if "comm" not in settings:
        check_fit(name, configuration.count_bytes(size))
    gives_hess_inv = contract.gives_hess_inv or settings.get("return_hess_inv", False)
    gives_hess_inv &= "comm" not in settings
    label = "beta" if "beta" in settings else name
    return Plan(name, label, size, dtype, settings, chosen, configuration, gives_hess_inv, contract)


def gradient_test(contract: Contract, settings: dict[str, Any]) -> dict[str, Any]:
    given = "gtol" in settings or "grtol" in settings
    return {
        "gtol": settings.get("gtol", 0.0 if given else DEFAULTS["gtol"]),
        "gtol_given": given,
        "tests_gap": contract.tests_gap and not given,
        "skips_confirmation": contract.skips_confirmation,
        "accepts_rounding": contract.status(Status.FTOL) is Status.CONVERGED,
    }


def _derived(
    method: Method, size: int, dtype: np.dtype[Any], fields: dict[str, Any]
) -> dict[str, Any]:
    """The fields of the core's `Config` that are no setting as it stands."""
    restart = fields["restart"]
    spares_time = method.spares_time and not fields["differenced"]  # then only calls count
    is_normalized = fields["manifold"] is not None and fields["manifold"]._is_normalized
    return {
        "family": FAMILIES[method.family],
        "rule": RULES[method.rule],
        "line_search": LINE_SEARCHES[fields["line_search"]],
        "period": _period(method, restart, size),
        "powell": restart == "powell",
        "adaptive": restart == "adaptive",
        "initial_memory": min(fields["memory"], FIRST_PAIRS) if spares_time else fields["memory"],
        "spares_time": spares_time,
        "fits_quartics": method.tuned and fields["predict"],
        "validates_diagonal": method.validates_diagonal,
        "diagonal_needs_bounds": method.diagonal_needs_bounds and not fields["scaling_given"],
        "first_step_factor": _FIRST_ANGLE if is_normalized else method.first_step_factor,
        "preconditioned": fields["precondition"] is not None,
        "general": fields["sigma"] is not None,
        "single": dtype.char in "fF",
        "is_complex": dtype.kind == "c",
        "size": size,
    }


def _period(method: Method, restart: str | int, size: int) -> int:
    if restart == "adaptive" and method.tuned and method.family == "recurrence":
        return longest_cycle(size)
    return size if restart == "periodic" else restart if isinstance(restart, int) else 0


def _steps(size: int, scheme: int, settings: dict[str, Any]) -> Array | None:
    for name in named(STEPS) & settings.keys():
        if settings[name].size not in (1, size):
            raise ValueError(f"{name} must be one number or {size}, not {settings[name].size}")
    return settings.get("eps" if scheme == SCHEMES[None] else "finite_diff_rel_step")


def _defaults(name: str, size: int, settings: dict[str, Any]) -> Method:
    defaults = METHODS[name]
    shares_curvature = settings.get("return_hess_inv") or "hess_inv0" in settings
    if name == "auto" and "beta" in settings:
        defaults = METHODS["pr+"]  # a new formula is tried in the textbook setting
    elif defaults.sized:
        needs_pairs = {"memory", "comm", "hess_sparsity"} & settings.keys()
        defaults = fitted(defaults, size, not (needs_pairs or settings.get("structure")))
    if settings.get("costly"):
        if not METHODS[name].sized or "beta" in settings:
            raise ValueError(f"costly chooses the memory of method 'auto', not that of {name!r}")
        defaults = for_costly_calls(defaults, size)
    if shares_curvature:  # what the next solve is to reuse must not be forgotten
        defaults = replace(defaults, memory=max(defaults.memory, defaults.shared_memory))
    if shares_curvature or settings.keys() & {"memory", "precondition", "restart"}:
        defaults = replace(defaults, spares_time=False)
    for setting in settings:
        if (family := DECLARED[setting].family) and family != defaults.family:
            raise ValueError(f"{setting} applies to {_MEMBERS[family]}, not to method {name!r}")
    if defaults.family == "dense" and "comm" in settings:
        raise ValueError(f"The matrix of method {name!r} cannot be sharded by comm; use 'auto'")
    if settings.get("restart") == "adaptive" and METHODS[name].family in _NEVER_ADAPTIVE:
        raise ValueError(f"restart='adaptive' is for CG and limited memory, not method {name!r}")
    if "manifold" in settings and "comm" in settings:
        raise ValueError("A manifold cannot be sharded by comm; solve on one process")
    if shares_curvature:
        _check_curvature(name, defaults, settings)
    if defaults.family == "conic":
        _check_conic(settings)
    return defaults


def _check_curvature(name: str, defaults: Method, settings: dict[str, Any]) -> None:
    setting = "hess_inv0" if "hess_inv0" in settings else "return_hess_inv"
    if defaults.family not in ("pairs", "dense"):
        raise ValueError(f"Method {name!r} keeps no curvature for {setting}; use 'auto'")
    if "comm" in settings:
        raise ValueError(f"{setting} cannot be sharded by comm; use precondition instead")


def _check_trust(method: Method, fields: dict[str, Any]) -> None:
    if fields["differenced"] or method.family == "conic":
        raise ValueError("trust_gradient needs a given gradient, and a method that is not conic")
    if min(fields["max_move"], fields["max_step"]) == np.inf:
        raise ValueError("trust_gradient is safe only over short steps: give max_move too")


def _check_conic(settings: dict[str, Any]) -> None:
    for setting in ("predict", "scaling", "precondition", "manifold"):
        if settings.get(setting, False) is not False:
            raise ValueError(f"The conic methods have no form with {setting}; use 'auto' or 'cg'")
    if ("sigma" in settings) != ("tau" in settings):
        raise ValueError("The general model needs both sigma and tau")
    if "sigma" in settings and "power" in settings:
        raise ValueError("power and sigma, tau describe different models; give one")


def _direction(defaults: Method, settings: dict[str, Any]) -> dict[str, Any]:
    scaling = settings.get("scaling", defaults.scaling)
    if "precondition" in settings and defaults.family != "dense":
        if settings.get("scaling"):
            raise ValueError("scaling learns a preconditioner: give it or precondition, not both")
        scaling = False
    # Between two predicted points, the points shown could be further apart than max_step.
    may_predict = "max_step" not in settings and settings.get("line_search") != "exact"
    chosen = {
        "restart": settings.get("restart", defaults.restart),
        "predict": settings.get("predict", defaults.predict and may_predict),
        "scaling": scaling,
    }
    if defaults.memory:
        chosen["memory"] = settings.get("memory", defaults.memory)
    return chosen


def _search(defaults: Method, settings: dict[str, Any]) -> dict[str, Any]:
    # A default makes room for the constant that the caller did give.
    c1 = settings.get("c1", min(1e-4, settings.get("c2", 1.0) / 2))
    c2 = settings.get("c2", defaults.c2 if c1 < defaults.c2 else (1 + c1) / 2)
    if not 0 < c1 < c2 < 1:
        raise ValueError(f"'c1' and 'c2' must satisfy 0 < c1 < c2 < 1, not c1={c1}, c2={c2}")
    return {"line_search": settings.get("line_search", defaults.line_search), "c1": c1, "c2": c2}
