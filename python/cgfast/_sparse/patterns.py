"""Sparsity patterns, each with a colouring of its columns.

Columns that share no row can share a call (Curtis, Powell and Reid 1974; Coleman and More 1984).
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse

from cgfast._core.sparse import cholesky_cost, colour_columns
from cgfast._types import Array

Matrix = Any  # a symmetric sparse array, by diagonals or by rows

MOST_NEIGHBOURS = 130
NODE = 8  # variables this close may belong to one node of a grid
_MOST_PRODUCTS = 2e4  # for each variable; multigrid is cheaper long before
_MOST_COLOURS = 1000  # beyond this a colouring would take long, and save little


class Factor(NamedTuple):
    """What a sparse Cholesky factorization takes for each variable."""

    entries: float
    products: float


def factor_of_grid(n: int, entries: float, width: int) -> Factor:
    """A fit to grids, on which the width of the band is the size of a separator."""
    crowding = max(width**2 / n, 0.01)
    fill = min(entries + 2.7 * math.log2(width + 2) * crowding**0.5, width + 1)
    return Factor(fill, min(fill**2 / 2 + 8 * width * crowding, width**2))


class Pattern(Protocol):
    @property
    def entries(self) -> float:
        """In a row, on average."""

    @property
    def calls(self) -> int:
        """The number of colours."""

    @property
    def width(self) -> int:
        """That of the band, in a good order."""

    @property
    def dense_rows(self) -> list[int]:
        """Of variables that meet a large share of the others. A solver keeps their diagonal."""

    def colours(self) -> Iterator[Array | slice | int]:
        """The variables of each."""

    def empty(self) -> Array:
        """Room for the entries."""

    def store(self, data: Array, colour: int, change: Array) -> None:
        """Enter the change of the gradient for one colour."""

    def matrix(self, data: Array, steps: Array) -> Matrix:
        """Divide by the steps, and symmetrize. This uses up `data`."""

    def marks(self) -> Matrix:
        """By rows, with True for each entry."""


def _balancing(excess: Array, diagonal: Array) -> Array:
    """What symmetrizing takes from the sum of a column goes to its diagonal, if it is slight.

    Internal forces balance even over a finite step, so those sums are far more accurate than the
    entries. On a fine mesh they decide the least eigenvalues.
    """
    return np.where(abs(excess) < 0.2 * abs(diagonal), excess, 0)


def _divisors(steps: Array) -> Array:
    return np.where(steps == 0, np.inf, steps)  # a fixed variable gets zeros


@dataclass(frozen=True)
class Stencil:
    """Variable i meets i + k and i - k for each of the offsets, the first of which is 0."""

    n: int
    offsets: list[int]
    dense_rows: list[int]

    @property
    def entries(self) -> float:
        return 2 * len(self.offsets) - 1

    @functools.cached_property
    def _signed(self) -> list[int]:
        return self.offsets + [-k for k in self.offsets[1:]]

    @functools.cached_property
    def _period(self) -> int:
        count = len(self._signed)
        periods = range(count, self.n)
        return next((p for p in periods if len({k % p for k in self._signed}) == count), self.n)

    @property
    def calls(self) -> int:
        return self._period + len(self.dense_rows)

    @property
    def width(self) -> int:
        """A guess, once a strip is turned, and rings and consecutive fields are folded."""
        near = [k for k in self.offsets if k <= NODE]
        far = self.offsets[len(near) :]
        widths = [self.offsets[-1], *(2 * (near[-1] or 1) * self.n // k for k in far[:1])]
        if far and 2 * NODE * far[0] > self.n:  # too few lines for a strip: they are fields
            widths.pop()
        for fields in range(1, 7):
            length = self.n / fields
            folded = max(abs(k - length * round(k / length)) for k in self.offsets)
            widths.append(round(max(fields, 2) * (folded + 1)))
        return min(widths)

    def with_column(self, column: int, rows: Array) -> "Stencil":
        found = {abs(row - column) for row in rows.tolist() if row not in self.dense_rows}
        return Stencil(self.n, sorted(found.union(self.offsets)), self.dense_rows)

    def colours(self) -> Iterator[Array | slice | int]:
        for colour in range(self._period):
            if self.dense_rows:
                yield np.setdiff1d(np.arange(colour, self.n, self._period), self.dense_rows, True)
            else:
                yield slice(colour, None, self._period)
        yield from self.dense_rows

    def empty(self) -> Array:
        return np.zeros((len(self._signed), self.n))  # by columns, as a dia_array has them

    def store(self, data: Array, colour: int, change: Array) -> None:
        period = self._period
        if colour >= period:
            row = self.dense_rows[colour - period]
            data[:, row] = 0
            data[0, row] = change[row]
            return
        for diagonal, k in zip(data, self._signed, strict=True):
            first = colour if k <= colour else k + (colour - k) % period
            columns = slice(first, min(self.n, self.n + k), period)
            diagonal[columns] = change[first - k :: period][: len(diagonal[columns])]

    def matrix(self, data: Array, steps: Array) -> Matrix:
        n, excess = self.n, np.zeros(self.n)
        data /= _divisors(steps)
        for upper, k in enumerate(self.offsets[1:], 1):
            above, below = data[upper, k:], data[upper + len(self.offsets) - 1, : n - k]
            coupled = [i for row in self.dense_rows for i in (row, row - k) if 0 <= i < n - k]
            above[coupled] = below[coupled] = 0
            skew = (above - below) / 2
            excess[k:] += skew
            excess[: n - k] -= skew
            above -= skew
            below[:] = above
        data[0] += _balancing(excess, data[0])
        return scipy.sparse.dia_array((data, self._signed), shape=(n, n))

    def marks(self) -> Matrix:
        shape = (self.n, self.n)
        marks = scipy.sparse.dia_array((self.empty() == 0, self._signed), shape=shape).tocsr()
        return with_dense_rows(marks, self.dense_rows)


def with_dense_rows(marks: Matrix, rows: list[int]) -> Matrix:
    n = marks.shape[0]
    places = np.repeat(rows, n).astype(np.intp), np.tile(np.arange(n), len(rows))
    full = scipy.sparse.csr_array((np.ones(n * len(rows), bool), places), shape=(n, n))
    return marks + full + full.T if rows else marks


class Graph:
    """Any pattern. A long row is read from its column, so that it need not add colours."""

    def __init__(self, given: Any) -> None:
        marks = scipy.sparse.csr_array(given).astype(bool)
        self.n = marks.shape[0]
        self._marks = (marks + marks.T + scipy.sparse.eye_array(self.n, dtype=bool)).tocsr()
        self._marks.sort_indices()
        self._degrees = np.diff(self._marks.indptr)
        self.entries = self._marks.nnz / self.n
        self.dense_rows = dense_rows_of(self._marks)

    @functools.cached_property
    def width(self) -> int:
        return self.order[1]

    @functools.cached_property
    def order(self) -> tuple[Array, int]:
        return narrowest(without_couplings(self._marks, self.dense_rows))

    @functools.cached_property
    def factor(self) -> Factor:
        marks = without_couplings(self._marks, self.dense_rows)
        cost = cholesky_cost(marks.indptr.astype(np.intp), marks.indices, _MOST_PRODUCTS * self.n)
        return Factor(cost[0] / self.n, cost[1] / self.n)

    @functools.cached_property
    def _is_long(self) -> Array:
        threshold = 2 * np.median(self._degrees) + 4
        return np.asarray((self._degrees > threshold) & (self._degrees.max() > 1.5 * threshold))

    @functools.cached_property
    def _colours(self) -> Array:
        starts, columns = (
            part.astype(np.intp) for part in (self._marks.indptr, self._marks.indices)
        )
        order = np.array(
            self.order[0][::-1], np.intc
        )  # by neighbourhoods, which packs colours best
        colours = colour_columns(
            starts, columns, self._is_long.view(np.uint8), order, _MOST_COLOURS
        )
        return np.arange(self.n) if colours is None else colours

    @functools.cached_property
    def calls(self) -> int:
        return int(self._colours.max()) + 1

    @functools.cached_property
    def _by_colour(self) -> list[Array]:
        """The places of the entries of each colour."""
        colours = self._colours.astype(np.min_scalar_type(self.calls))[self._marks.indices]
        places = np.argsort(colours, kind="stable").astype(self._marks.indptr.dtype)
        return np.split(places, np.bincount(colours).cumsum()[:-1])

    @functools.cached_property
    def _rows(self) -> Array:
        return rows_of(self._marks)

    @functools.cached_property
    def _mirror(self) -> Array:
        """The place of each entry's transpose."""
        places = np.arange(self._marks.nnz, dtype=self._marks.indptr.dtype)
        return np.asarray(self._filled(places).tocsc().data)

    def _filled(self, data: Array) -> Matrix:
        marks = self._marks
        return scipy.sparse.csr_array((data, marks.indices, marks.indptr), shape=marks.shape)

    def colours(self) -> Iterator[Array | slice | int]:
        return (self._colours == colour for colour in range(self.calls))

    def empty(self) -> Array:
        return np.zeros(self._marks.nnz)

    def store(self, data: Array, colour: int, change: Array) -> None:
        places = self._by_colour[colour]
        data[places] = change[self._rows[places]]

    def matrix(self, data: Array, steps: Array) -> Matrix:
        columns = self._marks.indices
        data /= _divisors(steps)[columns]
        if self._is_long.any():
            mixed = np.flatnonzero(self._is_long[self._rows] & ~self._is_long[columns])
            data[mixed] = data[self._mirror[mixed]]
        skew = (data - data[self._mirror]) / 2
        data -= skew
        diagonal = np.flatnonzero(self._rows == columns)
        data[diagonal] += _balancing(np.bincount(columns, skew, self.n), data[diagonal])
        return self._filled(data)

    def marks(self) -> Matrix:
        return self._marks


def rows_of(matrix: Matrix) -> Array:
    return np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))


def dense_rows_of(matrix: Matrix) -> list[int]:
    lengths = np.diff(matrix.indptr)
    longest = max(MOST_NEIGHBOURS, 10 * np.median(lengths), 5 * lengths.size**0.5)
    return list(np.flatnonzero(lengths > longest).tolist())


def without_couplings(matrix: Matrix, alone: Array | list[int]) -> Matrix:
    """By rows, with only the diagonal of those variables."""
    is_alone = np.zeros(matrix.shape[0], bool)
    is_alone[alone] = True
    if not is_alone.any():
        return matrix.tocsr()
    matrix = matrix.tocsr(copy=True)
    rows = rows_of(matrix)
    matrix.data[(is_alone[rows] | is_alone[matrix.indices]) & (rows != matrix.indices)] = 0
    matrix.eliminate_zeros()
    return matrix


def narrowest(matrix: Matrix) -> tuple[Array, int]:
    """The reverse order of Cuthill and McKee (1969), and the width of the band in it."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    place = np.empty_like(order)
    place[order] = np.arange(order.size)
    return order, int(abs(place[rows_of(matrix)] - place[matrix.indices]).max(initial=0))


def without_faint_entries(matrix: Matrix, share: float) -> Matrix:
    """Those below that share of the diagonal become zeros."""
    matrix, sizes = matrix.copy(), np.sqrt(share * abs(matrix.diagonal()))
    if matrix.format == "dia":
        limits = np.array([np.roll(sizes, k) * sizes for k in matrix.offsets])
    else:
        limits = sizes[rows_of(matrix)] * sizes[matrix.indices]
    matrix.data[abs(matrix.data) < limits] = 0
    return matrix
