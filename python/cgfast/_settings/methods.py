"""The methods by name, and the defaults under which each works well."""

import sys
from dataclasses import dataclass, replace

from cgfast._core.engine import MOST_PAIRS
from cgfast._settings import contracts
from cgfast._settings.checks import nearest
from cgfast._settings.contracts import Contract
from cgfast._settings.memory import room_beside

# More pairs save calls and cost time. `auto` takes as many as stay in a core's own cache.
_CACHED_ELEMENTS = 30_000  # in the steps, and as many again in the changes of gradient
_SHARED_ELEMENTS = 300_000  # likewise, if the curvature is handed on
_FEWEST_PAIRS, _USUAL_PAIRS, _COSTLY_PAIRS = 2, 30, 100
FIRST_PAIRS = 10  # of a run that spares its time
LBFGSB = "l-bfgs-b"


@dataclass(frozen=True)
class Method:
    family: str
    rule: str = ""
    line_search: str = "strong-wolfe"
    c2: float = 0.1
    restart: str = "none"
    memory: int = 0
    shared_memory: int = 0  # if the curvature is handed on
    tuned: bool = False  # its iterates are not fixed by a paper
    spares_time: bool = False  # while convergence is fast
    predict: bool = False
    scaling: bool = False
    validates_diagonal: bool = False  # use the diagonal only once it beats the identity
    diagonal_needs_bounds: bool = False
    first_step_factor: float = 1.0  # of the usual length of the first trial
    sized: bool = False  # its memory goes by the number of variables
    contract: Contract = contracts.OWN


def _recurrence(rule: str, restart: str = "powell") -> Method:
    return Method("recurrence", rule, restart=restart)


def _with_descent(rule: str) -> Method:
    return Method("recurrence", rule, "approximate-wolfe")


_TUNED_PAIRS = Method(
    "pairs",
    "",
    "approximate-wolfe",
    c2=0.9,
    restart="adaptive",
    tuned=True,
    predict=True,
    scaling=True,
    validates_diagonal=True,
)
_TUNED_DENSE = replace(_TUNED_PAIRS, family="dense", rule="bfgs", restart="none")

METHODS = {
    "auto": replace(_TUNED_PAIRS, sized=True, spares_time=True),
    LBFGSB: replace(
        _TUNED_PAIRS,
        sized=True,
        diagonal_needs_bounds=True,
        contract=contracts.LIMITED_MEMORY_OF_SCIPY,
    ),
    "cg": replace(
        _with_descent("cg"),
        restart="adaptive",
        tuned=True,
        predict=True,
        contract=contracts.CG_OF_SCIPY,
    ),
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
    "lbfgs": Method("pairs", c2=0.9, memory=10),
    "bfgs": Method("dense", "bfgs", c2=0.9, contract=contracts.BFGS_OF_SCIPY),
    # It is slow to mend a bad H.
    "dfp": Method("dense", "dfp", restart="periodic", contract=contracts.OWN_WITH_MATRIX),
    # A power model's minimum may be only local, so these feel their way.
    "conic": Method("conic", "perfect", "exact", first_step_factor=0.01),
    "conic-imperfect": Method("conic", "imperfect", "exact", first_step_factor=0.01),
}


_OTHERS_OF_SCIPY = {
    "nelder-mead", "powell", "newton-cg", "tnc", "cobyla", "cobyqa", "slsqp", "trust-constr",
    "dogleg", "trust-ncg", "trust-exact", "trust-krylov",
}  # fmt: skip


def contract_of(method: object) -> Contract:
    """Before the name has been checked."""
    known = METHODS.get(method.lower()) if isinstance(method, str) else None
    return known.contract if known else contracts.OWN


def method_name(method: object) -> str:
    if method is None:
        return "auto"
    if not isinstance(method, str):
        raise TypeError(f"method must be a name such as 'auto' or 'cg', not {method!r}")
    if method.lower() not in METHODS:
        advice = nearest(method.replace("l-", "l").replace("L-", "l"), METHODS)
        if method.lower() in _OTHERS_OF_SCIPY:
            advice = "It is one of SciPy's that cgfast does not have; for a smooth f, use 'auto'."
        raise ValueError(f"Unknown method {method!r}. {advice}")
    return method.lower()


def longest_cycle(size: int) -> int:
    """The steps after which `cg` restarts in any case.

    Hager and Zhang (2006) and Dai and Kou (2013) take 6 n. But on an ill-conditioned quadratic,
    rounding delays CG by more multiples of n the larger n is, and a restart would undo its work.
    """
    return min(max(6 * size, size * size // 2), sys.maxsize)


def fitted(method: Method, size: int, may_be_dense: bool) -> Method:
    """What a sized method runs. It depends on the number of variables alone, never on timings."""
    if may_be_dense and method.spares_time and size <= 2:  # the same calls as pairs, in less time
        return _TUNED_DENSE
    # With more pairs than variables, a quadratic ends in about n steps however ill-conditioned.
    useful = min(max(3 * size // 2, _USUAL_PAIRS), 5 * size, MOST_PAIRS)
    memory = max(min(_CACHED_ELEMENTS // size, useful), _FEWEST_PAIRS)
    shared = min(_SHARED_ELEMENTS // size, useful)
    shared *= shared >= _USUAL_PAIRS
    spares_time = method.spares_time and size > _USUAL_PAIRS
    return replace(method, memory=memory, shared_memory=shared, spares_time=spares_time)


def for_costly_calls(method: Method, size: int) -> Method:
    """As many pairs as still save calls, in at most a quarter of the machine's memory."""
    if method.family != "pairs":
        return method
    fitting = int(min(_COSTLY_PAIRS, 5 * size, room_beside(0) / 4 / (16 * size)))
    return replace(method, memory=max(method.memory, fitting), spares_time=False)
