"""Linear solvers for a measured Hessian, what they cost, and the shift that makes it definite.

Time is counted in vector additions, and memory in vectors. Both come from formulas that were fitted
to meshes, never from a clock, so that the bits repeat.
"""

import functools
import importlib.util
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from cgfast._core.engine import BandSolver
from cgfast._sparse import multigrid
from cgfast._sparse.patterns import (
    NODE,
    Factor,
    Graph,
    Matrix,
    Pattern,
    narrowest,
    without_couplings,
)
from cgfast._types import Array

Solve = Callable[[Array], Array]

_LEAST_SHIFT = -9  # a power of ten, relative to a row
_SAFELY_DEFINITE = 1e-9  # the least eigenvalue, relative to the diagonal
_LARGEST_INDEX = 2**31 - 1
_LIBRARIES = {"multigrid": "pyamg", "qdldl": "qdldl"}


class Estimate(NamedTuple):
    name: str
    setup: float
    solve: float
    vectors: float  # at the peak
    steps: float  # that a run can expect to need


@functools.cache
def is_installed(name: str, imports: bool) -> bool:
    """Whether the solver's library, if it has one, is there, or even whether it can be imported."""
    library = _LIBRARIES.get(name, "scipy")
    try:
        return bool((importlib.import_module if imports else importlib.util.find_spec)(library))
    except Exception:  # one built for another NumPy may raise anything
        return False


def estimates(
    n: int, entries: float, width: int, factor: Factor, is_stencil: bool
) -> Iterator[Estimate]:
    """For a matrix with so many entries in a row, and a band of that width."""
    python = 1e5 / n  # what one call into a library costs besides
    if n * (width + 1) < _LARGEST_INDEX:
        setup = 40 + 40 * width + width**2 / 8 + python
        yield Estimate("band", setup, 15 + 4 * width, width + 4 + 3 * entries * (width > NODE), 15)
    if n * entries > _LARGEST_INDEX / 10:
        return
    fill, products = factor
    if n * fill < _LARGEST_INDEX / 2:
        setup = 1500 + 150 * entries + 1.5 * products + 10 * python
        yield Estimate("qdldl", setup, 20 + 5 * fill + python, 4 * fill + 8 * entries, 15)
        setup = 3000 + 400 * entries + 2 * products + 10 * python
        yield Estimate("superlu", setup, 50 + 8 * fill + python, 8 * fill + 8 * entries + 30, 15)
    setup = 550 * entries + 200 * python
    is_plane_grid = is_stencil and width**2 <= 2 * n  # whose coarse levels are far sparser
    vectors = 18 + 4 * entries if is_plane_grid else 10 + 16 * entries
    yield Estimate("multigrid", setup, 25 * entries + 10 * python, vectors, 25)


class System:
    """A matrix, without the couplings of its dense rows, and the analysis of its pattern."""

    def __init__(self, matrix: Matrix, pattern: Pattern, earlier: "System | None" = None) -> None:
        self._pattern, self.source, self.matrix, self.n = pattern, matrix, matrix, matrix.shape[0]
        if isinstance(pattern, Graph):
            self.matrix = without_couplings(matrix, pattern.dense_rows)
        self._analysed: tuple[Array, Array, Any] | None = earlier._analysed if earlier else None

    def release(self) -> None:
        """The matrix, before another is measured."""
        self.source = self.matrix = None

    @functools.cached_property
    def ordering(self) -> tuple[Array | None, int]:
        """The order in which the band is narrow, unless it is so already, and its width."""
        if isinstance(self._pattern, Graph):
            return self._pattern.order
        if (width := int(self.matrix.offsets.max())) <= max(self._pattern.width, NODE):
            return None, width
        return narrowest(self.matrix.tocsr())

    def diagonal(self, shift: int | None, floor: float = 0.0, offset: float = 0.0) -> Array:
        """Rows far from dominant get the most, in any units. A shift of 0 makes all dominant."""
        diagonal = _positive_diagonal(self.matrix, offset)
        if shift is None:
            return diagonal * (1 + floor)
        scales = np.sqrt(diagonal.max() / diagonal)
        return np.asarray(diagonal + 10.0**shift * (abs(self.matrix) @ scales) / scales)

    def solver(self, name: str, diagonal: Array, active: Array | None) -> Solve | None:
        """None if it is not definite. Active variables, which a bound holds, are left uncoupled."""
        if name == "band":
            return self._band(diagonal, active)
        matrix = self._by_rows(diagonal, active)
        if name == "qdldl":
            return self._qdldl(matrix)
        if name == "superlu":
            return _superlu(matrix)
        return multigrid.v_cycle(
            matrix, self.ordering[0] if isinstance(self._pattern, Graph) else None
        )

    def _band(self, diagonal: Array, active: Array | None) -> Solve | None:
        (order, width), n = self.ordering, diagonal.size
        columns = np.zeros((n, width + 1))
        if order is None:
            for k in self.matrix.offsets[self.matrix.offsets > 0].tolist():
                columns[: n - k, k] = self.matrix.diagonal(k)
                if active is not None:
                    columns[: n - k, k][active[k:] | active[: n - k]] = 0
        else:
            order, place = order.astype(np.intp), np.empty(n, np.intp)
            place[order] = np.arange(n)
            entries = without_couplings(self.matrix, [] if active is None else active).tocoo()
            row, column = place[entries.row], place[entries.col]
            columns[np.minimum(row, column), abs(row - column)] = entries.data
        columns[:, 0] = diagonal if order is None else diagonal[order]
        solver = BandSolver(columns, order)
        return solver if solver.is_definite else None

    def _by_rows(self, diagonal: Array, active: Array | None) -> Matrix:
        matrix = without_couplings(self.matrix, [] if active is None else active)
        change = scipy.sparse.dia_array((diagonal - matrix.diagonal(), 0), shape=matrix.shape)
        return multigrid.with_short_indices(matrix + change)

    def _qdldl(self, matrix: Matrix) -> Solve | None:
        """The ordering and the elimination tree are kept for as long as the pattern is."""
        import qdldl

        upper = scipy.sparse.csc_matrix(scipy.sparse.tril(matrix, format="csr").T)
        known, self._analysed = self._analysed, None
        try:
            if known and all(map(np.array_equal, known[:2], (upper.indptr, upper.indices))):
                (factor := known[2]).update(upper, upper=True)
            else:
                known = None  # its memory is needed
                factor = qdldl.Solver(upper, upper=True)
        except RuntimeError:  # a pivot is zero
            return None
        self._analysed = upper.indptr, upper.indices, factor
        return factor.solve if _is_dominant(matrix) or (factor.factors()[1] > 0).all() else None

    def is_safely_definite(self, solve: Solve) -> bool:
        """By inverse iteration."""
        diagonal = _positive_diagonal(self.matrix)
        vector = np.random.default_rng(0).random(diagonal.size) / np.sqrt(diagonal)
        for _ in range(2):
            vector = solve(diagonal * vector)
            vector /= np.sqrt(np.sum(diagonal * vector * vector))
        return bool(np.sum(vector * (self.matrix @ vector)) > _SAFELY_DEFINITE)


def _positive_diagonal(matrix: Matrix, offset: float = 0.0) -> Array:
    """A variable without curvature gets the usual amount."""
    diagonal = abs(matrix.diagonal() - offset)
    flat = diagonal <= 1e-30 * diagonal.max()
    if flat.any():
        diagonal[flat] = 1 if flat.all() else np.median(diagonal[~flat])
    return np.asarray(diagonal)


def _is_dominant(matrix: Matrix) -> bool:
    """It is then definite by Gershgorin's theorem, and its pivots need not be copied out."""
    return bool(
        (2 * matrix.diagonal() > np.add.reduceat(abs(matrix.data), matrix.indptr[:-1])).all()
    )


def _superlu(matrix: Matrix) -> Solve | None:
    from scipy.sparse.linalg import splu

    try:
        factor = splu(matrix.T, "MMD_AT_PLUS_A", 0.0, 1, 2, {"SymmetricMode": True})
    except RuntimeError:  # it is singular
        return None
    definite = np.array_equal(factor.perm_r, factor.perm_c) and (
        _is_dominant(matrix) or (factor.U.diagonal() > 0).all()
    )
    return factor.solve if definite else None


def next_shift(failed: int | None, last: int | None) -> int | None:
    """After one that failed: at first just below the last that served. None if none is left."""
    if failed is None:
        return _LEAST_SHIFT if last is None else max(last - 1, _LEAST_SHIFT)
    return min(failed + (2 if last is None else 1), 0) if failed < 0 else None
