"""cgfast and its peers behind one interface. A peer that is not installed raises Missing."""

import contextlib
import ctypes
import functools
import math
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import scipy.optimize
from scipy.linalg.blas import idamax

import cgfast
from cgfast.problems import Problem

from .applied import Array, Objective
from .measure import GTOL
from .missing import Missing, require_version

try:
    from cgfast._settings import methods
except ImportError:  # its place in the first release
    from cgfast import _methods as methods

WIDE = " with auto's pairs"  # a name's suffix; without it, a peer keeps its usual number
WIDE_LBFGSB = f"L-BFGS-B{WIDE}"
UNSTRUCTURED = "auto, structure=False"
# The likely fastest come first, since their times are the deadlines of the rest.
PYTHON_PEERS = [
    "CG_DESCENT 0", "CG_DESCENT 11",  # with its memory
    "NLopt L-BFGS", f"NLopt L-BFGS{WIDE}", "SciPy L-BFGS-B", WIDE_LBFGSB, "SciPy CG", "SciPy BFGS",
]  # fmt: skip
NATIVE_PEERS = {
    "liblbfgs": "liblbfgs",
    f"liblbfgs{WIDE}": "liblbfgs",
    "NLopt L-BFGS in C": "nlopt_lbfgs",
    f"NLopt L-BFGS in C{WIDE}": "nlopt_lbfgs",
    "ALGLIB CG": "alglib_cg",
    "GSL CG": "gsl_cg",
}
_POINTER, _LENGTH = ctypes.c_void_p, ctypes.c_ssize_t


class OutOfTime(Exception):
    """A solve has passed its limit."""


class Solve(Protocol):
    def __call__(self, limit: float = math.inf) -> Array:
        """A whole solve that returns x. After `limit` seconds a peer gives up, or raises."""


def python_peers(n: int) -> list[str]:
    return [name for name in PYTHON_PEERS if name != "SciPy BFGS" or n <= 100]


@functools.cache
def _pairs(name: str, n: int) -> int:
    if name.endswith(WIDE):
        if hasattr(methods, "automatic"):  # its name in the first two releases
            return methods.automatic(n, may_be_dense=False).memory
        return methods.fitted(methods.METHODS["auto"], n, may_be_dense=False).memory
    return 6 if name == "liblbfgs" else 10


def python_solver(
    name: str, gtol: float = GTOL, bounds: scipy.optimize.Bounds | None = None
) -> Callable[..., Any]:
    """`solve(both, x0)` returns a result with x and success. CG_DESCENT can use a `value` too.

    Of the peers, only L-BFGS-B takes `bounds`.
    """
    if name.startswith(("SciPy", "L-BFGS-B")):
        return _scipy(name, gtol, bounds)
    if name.startswith("NLopt"):
        return _nlopt(name, gtol)
    if name.startswith("CG_DESCENT"):
        return _cg_descent(int(name.split()[1]), gtol)
    return lambda both, x0, value=None: cgfast.minimize(
        both, x0, jac=True, method=name, bounds=bounds, gtol=gtol, maxiter=10**6
    )


def _scipy(name: str, gtol: float, bounds: scipy.optimize.Bounds | None) -> Callable[..., Any]:
    method = name.removeprefix("SciPy ").removesuffix(WIDE)

    def solve(both: Objective, x0: Array, value: Any = None) -> Any:
        options = {"gtol": gtol, "maxiter": 10**6}
        if method == "L-BFGS-B":
            options |= {"ftol": 0, "maxfun": 10**6, "maxcor": _pairs(name, x0.size)}
        return scipy.optimize.minimize(both, x0, (), method, True, bounds=bounds, options=options)

    return solve


def _filler(both: Objective) -> Callable[[Array, Array], float]:
    """For the peers that lend their own array for the gradient."""

    def copying(g: Array, x: Array) -> float:
        f, g[:] = both(x)
        return f

    return getattr(both, "fill", copying)


def _nlopt(name: str, gtol: float) -> Callable[..., Any]:
    """NLopt has no gradient tolerance, so the objective stops it at the first point that passes."""
    try:
        import nlopt
    except ImportError as error:
        raise Missing("nlopt") from error

    def solve(both: Objective, x0: Array, value: Any = None) -> Any:
        fill, optimizer = _filler(both), nlopt.opt(nlopt.LD_LBFGS, x0.size)
        result = scipy.optimize.OptimizeResult(x=x0, success=False)

        def objective(x: Array, g: Array) -> float:
            f = fill(g, x)
            if abs(g[idamax(g)]) <= gtol:
                result.update(x=x.copy(), success=True)
                raise nlopt.ForcedStop
            return f

        optimizer.set_min_objective(objective)
        optimizer.set_vector_storage(_pairs(name, x0.size))
        with contextlib.suppress(nlopt.ForcedStop, nlopt.RoundoffLimited, nlopt.runtime_error):
            result.x = optimizer.optimize(x0)
        return result

    return solve


def _cg_descent(memory: int, gtol: float) -> Callable[..., Any]:
    try:
        import pycgdescent
    except ImportError as error:
        raise Missing("pycgdescent") from error
    options = pycgdescent.OptimizeOptions(memory=memory)

    def solve(both: Objective, x0: Array, value: Any = None) -> Any:
        fill, value = _filler(both), value or (lambda x: both(x)[0])
        return pycgdescent.minimize(value, x0, jac=fill, funjac=fill, tol=gtol, options=options)

    return solve


@functools.cache
def _native_library() -> ctypes.CDLL:
    source = Path(__file__).with_name("native.cpp")
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(FileNotFoundError):
        command = ["c++", "-O3", "-shared", "-fPIC", source, "-o", f"{folder}/native.so"]
        libraries = ["-llbfgs", "-lalglib", "-lgsl", "-lgslcblas"]
        for optional in (["-DWITH_NLOPT", "-lnlopt"], []):
            if subprocess.run(command + libraries + optional, capture_output=True).returncode == 0:
                return ctypes.CDLL(f"{folder}/native.so")
    raise Missing("a C++ compiler, with liblbfgs, ALGLIB and GSL")


def _address(problem: Problem) -> int:
    prototype = ctypes.PYFUNCTYPE(_POINTER, ctypes.py_object, ctypes.c_char_p)
    get_pointer = prototype(("PyCapsule_GetPointer", ctypes.pythonapi))
    return get_pointer(problem.compiled.function, problem.compiled.signature.encode())


def through_python(problem: Problem) -> Objective:
    """The compiled function behind a Python one, so that the solvers differ and not the work."""
    function = ctypes.CFUNCTYPE(ctypes.c_double, _LENGTH, *[_POINTER] * 3)(_address(problem))

    def fill(g: Array, x: Array) -> float:
        return function(x.size, x.ctypes.data, g.ctypes.data, None)

    def both(x: Array) -> tuple[float, Array]:
        g = np.empty_like(x)
        return fill(g, x), g

    def in_place(x: Array, g: Array) -> float:
        return function(x.size, x.ctypes.data, g.ctypes.data, None)

    both.fill, both.in_place = fill, in_place  # see _filler
    return both


def _limited(both: Objective, limit: float) -> Objective:
    deadline = time.perf_counter() + limit

    def watched(function: Callable[..., Any], *arguments: Array) -> Any:
        if time.perf_counter() > deadline:
            raise OutOfTime
        return function(*arguments)

    limited = functools.partial(watched, both)
    limited.fill = functools.partial(watched, _filler(both))
    return limited


def _our_contestant(name: str, fun: Objective, x0: Array, **settings: bool) -> Solve:
    if name == UNSTRUCTURED:
        name, settings["structure"] = "auto", False
    if not settings:
        return lambda limit=math.inf: cgfast.minimize(fun, x0, (), name, True, gtol=GTOL).x
    require_version("0.3")
    return lambda limit=math.inf: cgfast.minimize(fun, x0, (), name, True, gtol=GTOL, **settings).x


def python_contestant(name: str, fun: Objective, x0: Array) -> Solve:
    if name not in PYTHON_PEERS:
        return _our_contestant(name, fun, x0)
    peer = python_solver(name)
    return lambda limit=math.inf: peer(fun if limit == math.inf else _limited(fun, limit), x0).x


def _native_contestant(name: str, problem: Problem) -> Solve:
    run = getattr(_native_library(), NATIVE_PEERS[name], None)
    if run is None:
        raise Missing(name)
    run.argtypes = [_POINTER, _LENGTH, _POINTER, ctypes.c_double, ctypes.c_double, ctypes.c_int]
    x0, address, pairs = problem.x0, _address(problem), _pairs(name, problem.x0.size)

    def solve(limit: float = math.inf) -> Array:
        x = x0.copy()
        run(address, x.size, x.ctypes.data, GTOL, limit, pairs)
        return x

    return solve


def contestant(name: str, callback: str, problem: Problem) -> Solve:
    """`callback` is "Python" or "C", and for cgfast also "in place"."""
    if name in NATIVE_PEERS:
        return _native_contestant(name, problem)
    if callback == "in place":
        return _our_contestant(name, through_python(problem).in_place, problem.x0, inplace=True)
    fun = problem.compiled if callback == "C" else through_python(problem)
    return python_contestant(name, fun, problem.x0)
