"""Solvers for a measured Hessian, what they cost, and the shift that makes it definite.

Costs are in vector adds, and memory in vectors. Both come from formulas that were fitted to
Laplacians, never from a clock.
"""

import functools
import importlib.util
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from cgfast._core.engine import BandSolver
from cgfast._structure.patterns import Matrix, narrowest, uncoupled
from cgfast._types import Array

Solve = Callable[[Array], Array]

_NARROW = 8  # a band that is not worth reordering
_LEAST_SHIFT, _MOST_SHIFT = -10, 0  # powers of ten, relative to a row
_SAFELY_DEFINITE = 1e-9  # the least eigenvalue, relative to the diagonal
_LARGEST_INDEX = 2**31 - 1


class Choice(NamedTuple):
    name: str
    setup: float
    solve: float
    vectors: float
    steps: float  # that a run can expect to need


@functools.cache
def has_multigrid() -> bool:
    return importlib.util.find_spec("pyamg") is not None


def choices(n: int, entries: float, width: int) -> Iterator[Choice]:
    """`width` is that of the band, which on a grid is also the size of a separator."""
    python = 1 / n * 1e5  # what one call into a library costs besides
    if n * (width + 1) < _LARGEST_INDEX:
        yield Choice(
            "band", 40 + 40 * width + width**2 / 16 + python, 15 + 4 * width, width + 3, 15
        )
    if n * entries > _LARGEST_INDEX / 100:
        return
    crowding = max(width**2 / n, 0.01)
    fill = min(2 * entries + 7 * math.log2(width + 2) * crowding**0.75, n)
    setup = 500 * entries + 30 * width * crowding + 10 * python
    yield Choice("superlu", setup, 7 * fill + python, 3 * fill + 5 * entries, 15)
    setup = 400 * entries + 200 * python
    yield Choice("multigrid", setup, 30 * entries + 10 * python, 10 + 5 * entries, 40)


class Layout(NamedTuple):
    """A matrix, with the order in which its band is narrow."""

    matrix: Matrix
    order: Array | None
    width: int

    @classmethod
    def of(cls, matrix: Matrix, guess: int) -> "Layout":
        """`guess` is what reordering is expected to make of the width."""
        if matrix.format == "dia" and (width := int(matrix.offsets.max())) <= max(guess, _NARROW):
            return cls(matrix, None, width)
        matrix = matrix.tocsr()
        return cls(matrix, *narrowest(matrix))


def _positive_diagonal(matrix: Matrix) -> Array:
    """A variable without curvature gets the usual amount."""
    diagonal = abs(matrix.diagonal())
    flat = diagonal <= 1e-30 * diagonal.max()
    if flat.any():
        diagonal[flat] = 1 if flat.all() else np.median(diagonal[~flat])
    return np.asarray(diagonal)


def _band(layout: Layout, diagonal: Array, held: Array | None) -> Solve | None:
    matrix, order, width = layout
    n = diagonal.size
    columns = np.zeros((n, width + 1))
    if order is None:
        for k in matrix.offsets[matrix.offsets > 0].tolist():
            columns[: n - k, k] = matrix.diagonal(k)
            if held is not None:
                columns[: n - k, k][held[k:] | held[: n - k]] = 0
    else:
        order, place = order.astype(np.intp), np.empty(n, np.intp)
        place[order] = np.arange(n)
        entries = (matrix if held is None else uncoupled(matrix, held)).tocoo()
        row, column = place[entries.row], place[entries.col]
        columns[np.minimum(row, column), abs(row - column)] = entries.data
    columns[:, 0] = diagonal if order is None else diagonal[order]
    solver = BandSolver(columns, order)
    return solver if solver.is_definite else None


def _by_rows(matrix: Matrix, diagonal: Array, held: Array | None) -> Matrix:
    if held is not None:
        matrix = uncoupled(matrix, held)
    change = scipy.sparse.dia_array((diagonal - matrix.diagonal(), 0), shape=matrix.shape)
    matrix = scipy.sparse.csr_matrix(matrix + change if change.data.any() else matrix)
    matrix.indices, matrix.indptr = (a.astype(np.int32, copy=False) for a in _indices(matrix))
    return matrix


def _indices(matrix: Matrix) -> tuple[Array, Array]:
    return matrix.indices, matrix.indptr


def _superlu(layout: Layout, diagonal: Array, held: Array | None) -> Solve | None:
    from scipy.sparse.linalg import splu

    matrix = _by_rows(layout.matrix, diagonal, held).T
    try:
        factor = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # it is singular
        return None
    definite = np.array_equal(factor.perm_r, factor.perm_c) and (factor.U.diagonal() > 0).all()
    return factor.solve if definite else None


def _multigrid(layout: Layout, diagonal: Array, held: Array | None) -> Solve | None:
    """One V-cycle of Ruge and Stuben's method (1987), which suits couplings that pull together."""
    import pyamg

    levels = pyamg.ruge_stuben_solver(
        _by_rows(layout.matrix, diagonal, held), interpolation="direct", max_coarse=100,
        strength=("classical", {"theta": 0.25, "norm": "min"}), coarse_solver="splu",
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
    ).levels  # fmt: skip
    coarsest = Layout(levels[-1].A, None, 0)
    if not all((level.A.diagonal() > 0).all() for level in levels):
        return None
    exact = _superlu(coarsest, coarsest.matrix.diagonal(), None)
    return exact and (lambda vector: _cycle(levels, exact, vector))


def _cycle(levels: list[Any], exact: Solve, side: Array) -> Array:
    """PyAMG's own takes three more products with the matrix, for norms that are not needed here."""
    level, *coarser = levels
    if not coarser:
        return exact(side)
    x = np.zeros_like(side)
    level.presmoother(level.A, x, side)
    x += level.P @ _cycle(coarser, exact, level.R @ (side - level.A @ x))
    level.postsmoother(level.A, x, side)
    return x


MAKERS = {"band": _band, "superlu": _superlu, "multigrid": _multigrid}


def shifts_from(last: int | None) -> list[int | None]:
    """The powers of ten to try, beginning a little below the last that served. None is no shift."""
    if last is None or last <= _LEAST_SHIFT:
        return [None, *range(_LEAST_SHIFT + 1, _MOST_SHIFT, 2), _MOST_SHIFT]
    return [None, *range(last - 1, _MOST_SHIFT + 1)]


def shifted_diagonal(matrix: Matrix, shift: int | None) -> Array:
    """Rows far from dominant get the most, in any units. The largest shift makes all dominant."""
    diagonal = _positive_diagonal(matrix)
    if shift is None:
        return diagonal
    scales = np.sqrt(diagonal.max() / diagonal)
    return np.asarray(diagonal + 10.0**shift * (abs(matrix) @ scales) / scales)


def solver_for(name: str, layout: Layout, held: Array | None, shift: int | None) -> Solve | None:
    """None if the matrix is not definite. Variables that a bound holds keep only their diagonal."""
    return MAKERS[name](layout, shifted_diagonal(layout.matrix, shift), held)


def is_safely_definite(matrix: Matrix, solve: Solve) -> bool:
    """By inverse iteration."""
    diagonal = _positive_diagonal(matrix)
    vector = np.random.default_rng(0).random(diagonal.size) / np.sqrt(diagonal)
    for _ in range(2):
        vector = solve(diagonal * vector)
        vector /= np.sqrt(np.sum(diagonal * vector * vector))
    return bool(np.sum(vector * (matrix @ vector)) > _SAFELY_DEFINITE)
