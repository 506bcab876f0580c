"""The methods by name, and the defaults under which each works well."""

import os
from dataclasses import dataclass, replace

from cgfast._core.workspace import FamilyName
from cgfast._settings import nearest

def T(name, value): return float(os.environ.get("T_" + name, value))

@dataclass(frozen=True)
class Method:
    family: FamilyName
    rule: str = ""
    line_search: str = "strong-wolfe"
    c2: float = 0.1
    restart: str = "none"
    memory: int = 0
    predict: bool = False
    scaling: bool = False


def _recurrence(rule: str, restart: str = "powell") -> Method:
    return Method(FamilyName.RECURRENCE, rule, restart=restart)


def _with_descent(rule: str) -> Method:
    return Method(FamilyName.RECURRENCE, rule, "approximate-wolfe")


_TUNED_PAIRS = Method(
    FamilyName.PAIRS, "", "approximate-wolfe", c2=T("c2", 0.9), predict=bool(T("predict", 1)), scaling=bool(T("scaling", 1))
)
_TUNED_DENSE = replace(_TUNED_PAIRS, family=FamilyName.DENSE, rule="bfgs")

METHODS = {
    "auto": _TUNED_PAIRS,
    "cg": replace(_with_descent("cg"), predict=True, c2=T("cgc2", 0.1)),
    "hz": _with_descent("hz"),
    "dk": _with_descent("dk"),
    "sd": _recurrence("sd", "none"),
    "fr": _recurrence("fr"),
    "pr": _recurrence("pr"),
    "pr+": _recurrence("pr+"),
    "hs": _recurrence("hs"),
    "dy": _recurrence("dy"),
    "cd": _recurrence("cd"),
    "rmil": _recurrence("rmil", "periodic"),
    "wyl": _recurrence("wyl"),
    "amr*": _recurrence("wyl"),  # the same formula, published twice
    "arm": _recurrence("arm"),
    "perry": _recurrence("perry"),
    "memoryless-bfgs": _recurrence("memoryless-bfgs"),
    "memoryless-dfp": _recurrence("memoryless-dfp", "periodic"),
    "lbfgs": Method(FamilyName.PAIRS, c2=0.9, memory=10),
    "bfgs": Method(FamilyName.DENSE, "bfgs", c2=0.9),
    "dfp": Method(FamilyName.DENSE, "dfp"),  # it cannot mend what a rough search does to H
    "conic": Method(FamilyName.CONIC, "perfect", "exact"),
    "conic-imperfect": Method(FamilyName.CONIC, "imperfect", "exact"),
}


def method_name(method: object) -> str:
    if method is None:
        return "auto"
    if not isinstance(method, str):
        raise TypeError(f"method must be a name such as 'auto' or 'cg', not {method!r}")
    if method.lower() not in METHODS:
        raise ValueError(f"Unknown method {method!r}. {nearest(method, METHODS)}")
    return method.lower()


def automatic(size: int, may_be_dense: bool) -> Method:
    """What `auto` runs. It depends on the number of variables alone, never on timings."""
    if may_be_dense and size <= T("dense", 20):
        return _TUNED_DENSE
    return replace(_TUNED_PAIRS, memory=int(T("m", 8) if size <= 1000 else T("mbig", 3)))
