"""Time beside Newton's methods, which are given the exact sparse Hessian."""

import contextlib
import functools
import importlib.util
import itertools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from .applied import Array
from .calls import chosen
from .local import LOCAL, Local
from .meshes import MESHES
from .missing import Missing
from .referee import Box, is_stationary
from .structure import timed

Solve = Callable[[Local, float], Array]  # it may give up at the deadline, a `time.perf_counter()`
LIMIT = 20.0  # seconds, which is also what a run that fails counts
WITH_HESSIAN = MESHES | {
    name: LOCAL[name]
    for name in ("robust_smoother", "contact", "pendulums", "combustion", "pipes", "cube")
}
OURS: dict[str, Solve] = {
    "default": lambda problem, deadline: timed(problem, None)[0].x,
    "hess=": lambda problem, deadline: (
        timed(problem._replace(pattern=None), True, hess=problem.hessian)[0].x
    ),
}


def _box(problem: Local) -> Box | None:
    return (problem.bounds.lb, problem.bounds.ub) if problem.bounds else None


def _newton_direction(hessian: Any, g: Array) -> Array:
    """A multiple of the identity is added until it descends (Nocedal and Wright, section 3.4)."""
    shifted, shift = hessian, 1e-8 * abs(hessian.diagonal()).max()
    while True:
        with contextlib.suppress(RuntimeError):  # the matrix is singular
            # SuperLU's settings for a definite matrix: a symmetric ordering and no pivoting.
            # Narrow panels and supernodes take up to half the time of its defaults on meshes.
            # The transpose is the same matrix, in the CSC form that SuperLU takes.
            factors = splu(
                shifted.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1,
                options={"SymmetricMode": True},
            )  # fmt: skip
            direction = factors.solve(-g)
            if g @ direction < 0:
                return direction
        shifted, shift = hessian + shift * scipy.sparse.eye(g.size, format="csr"), 10 * shift


def damped_newton(problem: Local, deadline: float) -> Array:
    """With backtracking. Bounds are met by projection, with a Newton step in the free variables."""
    box = _box(problem)
    low, high = box or (-np.inf, np.inf)
    x = np.clip(problem.x0, low, high)
    f, g = problem.objective(x)
    while not is_stationary(x, g, box) and time.perf_counter() < deadline:
        free = ~((x <= low) & (g > 0) | (x >= high) & (g < 0))
        hessian, direction = problem.hessian(x), np.zeros_like(x)
        reduced = hessian if free.all() else hessian[free][:, free]
        direction[free] = _newton_direction(reduced, g[free])
        rounding = 1e-12 * abs(f)  # the last steps lower f by less than its rounding error
        for step in 0.5 ** np.arange(60):
            trial = np.clip(x + step * direction, low, high)
            trial_f, trial_g = problem.objective(trial)
            if trial_f <= f + 1e-4 * min(g @ (trial - x), 0) + rounding:
                break
        else:
            return x
        x, f, g = trial, trial_f, trial_g
    return x


def has_tao() -> bool:
    return importlib.util.find_spec("petsc4py") is not None


def tao_newton(method: str, preconditioner: str, problem: Local, deadline: float) -> Array:
    """TAO's own tests use the 2-norm, so they are replaced by the one that every solver has."""
    from petsc4py import PETSc

    box, last = _box(problem), {"x": problem.x0}

    def objective(tao: Any, x: Any, g: Any) -> float:
        last["x"] = x.array_r.copy()
        f, last["g"] = problem.objective(last["x"])
        g.array_w[:] = last["g"]
        return f

    def arrays(x: Array) -> tuple[Array, Array, Array]:
        csr = problem.hessian(x)
        return *(
            one.astype(PETSc.IntType, copy=False) for one in (csr.indptr, csr.indices)
        ), csr.data

    def hessian(tao: Any, x: Any, matrix: Any, same_matrix: Any) -> None:
        if matrix.isAssembled():
            matrix.setValuesCSR(*arrays(x.array_r))
        else:
            matrix.setPreallocationCSR(arrays(x.array_r))
        matrix.assemble()

    def test(tao: Any) -> None:
        if is_stationary(last["x"], last["g"], box):
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.CONVERGED_USER)
        elif time.perf_counter() > deadline:
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.DIVERGED_USER)

    def vector(values: Any) -> Any:
        finite = np.clip(np.broadcast_to(values, problem.x0.shape), PETSc.NINFINITY, PETSc.INFINITY)
        return PETSc.Vec().createWithArray(finite, comm=PETSc.COMM_SELF)

    matrix = PETSc.Mat().create(PETSc.COMM_SELF)
    matrix.setSizes([problem.x0.size] * 2)
    matrix.setType("aij")
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    tao = PETSc.TAO().create(PETSc.COMM_SELF)
    tao.setType(method)
    tao.setSolution(vector(problem.x0))
    tao.setObjectiveGradient(objective, vector(0.0))
    tao.setHessian(hessian, matrix)
    tao.setTolerances(gatol=0, grtol=0, gttol=0)
    tao.setConvergenceTest(test)
    if box:
        tao.setVariableBounds(tuple(map(vector, box)))
    pc = tao.getKSP().getPC()
    pc.setType("cholesky" if preconditioner == "cholmod" else preconditioner)
    if preconditioner == "cholmod":
        pc.setFactorSolverType("cholmod")
    with contextlib.suppress(PETSc.Error):  # such as a failed factorization, or no CHOLMOD
        tao.solve()
    tao.destroy()
    return last["x"]


def seconds(solve: Solve, problem: Local, limit: float = LIMIT, turns: int = 3) -> float:
    """The least of a few runs, or infinity if the answer fails the gradient test."""
    problem.hessian(problem.x0)  # a mesh lays out its matrix on the first call
    best = math.inf
    for _ in range(turns):
        started = time.perf_counter()
        with np.errstate(all="ignore"):
            x = solve(problem, started + limit)
        taken = time.perf_counter() - started
        if not is_stationary(x, problem.objective(x)[1], _box(problem)):
            break
        best = min(best, taken)
    return best


def fastest_tao(problem: Local) -> tuple[str, float]:
    """Its name and time. A method is stopped once it has taken 1.5 times the best time so far."""
    if not has_tao():
        raise Missing("petsc4py")
    methods = ("bnls", "bntr", "tron") if problem.bounds else ("nls", "ntr")
    name, best = "", math.inf
    for preconditioner, method in itertools.product(("cholmod", "icc", "gamg"), methods):
        solve = functools.partial(tao_newton, method, preconditioner)
        if (taken := seconds(solve, problem, min(1.5 * best, LIMIT))) < best:
            name, best = f"{method}, {preconditioner}", taken
    return name, best


def capped_ratio(ours: float, theirs: float) -> float:
    return min(ours, LIMIT) / min(theirs, LIMIT)


class Newton:
    params = (chosen(WITH_HESSIAN), list(OURS))
    param_names = ("problem", "settings")

    def setup(self, problem: str, settings: str) -> None:
        self.problem = WITH_HESSIAN[problem]()

    @threadpool_limits.wrap(1)
    def track_time_over_newton(self, problem: str, settings: str) -> float:
        ours = seconds(OURS[settings], self.problem)
        return capped_ratio(ours, seconds(damped_newton, self.problem))

    @threadpool_limits.wrap(1)
    def track_time_over_tao(self, problem: str, settings: str) -> float:
        theirs = fastest_tao(self.problem)[1]
        return capped_ratio(seconds(OURS[settings], self.problem), theirs)

    track_time_over_newton.unit = track_time_over_tao.unit = "ratio"
