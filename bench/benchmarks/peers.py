"""cgfast and its peers behind one interface. A peer that is not installed raises Missing."""

import contextlib
import ctypes
import functools
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize

import cgfast
from cgfast.problems import Problem

from .applied import Array, Objective
from .measure import GTOL

PYTHON_PEERS = ["SciPy CG", "SciPy L-BFGS-B", "CG_DESCENT 0", "CG_DESCENT 11"]  # with its memory
NATIVE_PEERS = {"liblbfgs": "liblbfgs", "ALGLIB CG": "alglib_cg", "GSL CG": "gsl_cg"}
_POINTER, _LENGTH = ctypes.c_void_p, ctypes.c_ssize_t


class Missing(NotImplementedError):
    """asv skips a benchmark whose setup raises this."""


def python_solver(
    name: str, gtol: float = GTOL, bounds: scipy.optimize.Bounds | None = None
) -> Callable[..., Any]:
    """`solve(both, x0)` returns a result with x and success. CG_DESCENT can use a `value` too.

    Of the peers, only L-BFGS-B takes `bounds`.
    """
    if name.startswith("SciPy"):
        options = {"gtol": gtol, "maxiter": 10**6}
        options |= {"ftol": 0, "maxfun": 10**6} if "L-BFGS-B" in name else {}
        return lambda both, x0, value=None: scipy.optimize.minimize(
            both, x0, jac=True, method=name.split()[1], bounds=bounds, options=options
        )
    if name.startswith("CG_DESCENT"):
        return _cg_descent(int(name.split()[1]), gtol)
    return lambda both, x0, value=None: cgfast.minimize(
        both, x0, jac=True, method=name, bounds=bounds, gtol=gtol, maxiter=10**6
    )


def _cg_descent(memory: int, gtol: float) -> Callable[..., Any]:
    try:
        import pycgdescent
    except ImportError as error:
        raise Missing("pycgdescent") from error
    options = pycgdescent.OptimizeOptions(memory=memory)

    def solve(both: Objective, x0: Array, value: Any = None) -> Any:
        def copying(g: Array, x: Array) -> float:
            f, g[:] = both(x)
            return f

        fill = getattr(both, "fill", copying)
        value = value or (lambda x: both(x)[0])
        return pycgdescent.minimize(value, x0, jac=fill, funjac=fill, tol=gtol, options=options)

    return solve


@functools.cache
def _native_library() -> ctypes.CDLL:
    source = Path(__file__).with_name("native.cpp")
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(FileNotFoundError):
        command = ["c++", "-O3", "-shared", "-fPIC", source, "-o", f"{folder}/native.so"]
        libraries = ["-llbfgs", "-lalglib", "-lgsl", "-lgslcblas"]
        if subprocess.run(command + libraries, capture_output=True).returncode == 0:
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

    both.fill = fill  # CG_DESCENT lends its own gradient array
    return both


def contestant(name: str, callback: str, problem: Problem) -> Callable[[], Array]:
    """A whole solve that returns x. `callback` is "Python" or "C"; cgfast takes either."""
    x0 = problem.x0
    if name in NATIVE_PEERS:
        run = getattr(_native_library(), NATIVE_PEERS[name])
        run.argtypes, address = [_POINTER, _LENGTH, _POINTER, ctypes.c_double], _address(problem)

        def solve() -> Array:
            x = x0.copy()
            run(address, x.size, x.ctypes.data, GTOL)
            return x

        return solve
    fun = problem.compiled if callback == "C" else through_python(problem)
    if name in PYTHON_PEERS:
        peer = python_solver(name)
        return lambda: peer(fun, x0).x
    return lambda: cgfast.minimize(fun, x0, jac=True, method=name, gtol=GTOL).x
