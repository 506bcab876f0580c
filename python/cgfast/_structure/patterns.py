"""Patterns of the Hessian, and its entries by coloured differences.

Columns that share no row share a call (Curtis, Powell and Reid 1974; Coleman and More 1984). A hub
is a variable that meets most others. It keeps only its diagonal, and the pairs learn the rest.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from cgfast._core.engine import colour_columns
from cgfast._structure.probing import Site, Steps
from cgfast._types import Array

Matrix = Any  # a symmetric sparse array, by diagonals or by rows

MOST_NEIGHBOURS = 130
_MOST_HUBS = 10
_FAINT = 1e-9  # a change of the gradient, relative to the largest
_ABOVE_BACKGROUND = 30  # times the median change, which is noise or a weak global term
_TOLERABLE_BACKGROUND = 0.02  # its length, over the sum of the local changes
_PLACES = (0.371, 0.613, 0.827)  # of the first probes, as shares of n
_NODE = 8  # offsets this close may belong to one node of a grid


@dataclass(frozen=True)
class Stencil:
    """Variable i meets i + k and i - k for each of the offsets, the first of which is 0."""

    n: int
    offsets: list[int]
    hubs: list[int]

    @property
    def entries(self) -> float:
        """In a row."""
        return 2 * len(self.offsets) - 1

    @property
    def period(self) -> int:
        signed = {k * sign for k in self.offsets for sign in (1, -1)}
        periods = range(len(signed), self.n)
        return next((p for p in periods if len({k % p for k in signed}) == len(signed)), self.n)

    @property
    def calls(self) -> int:
        return self.period + len(self.hubs)

    @property
    def width(self) -> int:
        """A guess at that of the band, once rings and fields that follow each other are folded."""
        widths = [self.offsets[-1]]
        for fields in range(1, 7):
            length = self.n / fields
            folded = max(abs(k - length * round(k / length)) for k in self.offsets)
            widths.append(round(max(fields, 2) * (folded + 1)))
        return min(widths)

    def with_column(self, column: int, rows: Array) -> "Stencil":
        found = {abs(row - column) for row in rows.tolist() if row not in self.hubs}
        return Stencil(self.n, sorted(found.union(self.offsets)), self.hubs)

    def measure(self, site: Site) -> Steps[Matrix]:
        n, period, signed = self.n, self.period, self.offsets + [-k for k in self.offsets[1:]]
        data = np.zeros((len(signed), n))  # by columns, as a dia_array has them
        steps = np.where(site.steps == 0, np.inf, site.steps)
        for colour in range(period):
            variables: Array | slice = slice(colour, None, period)
            if self.hubs:
                variables = np.setdiff1d(np.arange(colour, n, period), self.hubs, True)
            change = yield from site.change(variables)
            for diagonal, k in zip(data, signed, strict=True):
                first = colour if k <= colour else k + (colour - k) % period
                columns = slice(first, min(n, n + k), period)
                diagonal[columns] = change[first - k :: period][: len(diagonal[columns])]
        data /= steps
        data[:, self.hubs] = 0
        excess = np.zeros(n)
        for upper, k in enumerate(self.offsets[1:], 1):
            above, below = data[upper, k:], data[upper + len(self.offsets) - 1, : n - k]
            skew = (above - below) / 2
            excess[k:] += skew
            excess[: n - k] -= skew
            above += below
            above *= 0.5
            above[[i for hub in self.hubs for i in (hub, hub - k) if 0 <= i < n - k]] = 0
            below[:] = above
        data[0] += _slight(excess, data[0])
        for hub in self.hubs:
            data[0, hub] = (yield from site.change(hub))[hub] / steps[hub]
        return scipy.sparse.dia_array((data, signed), shape=(n, n))


class Graph:
    """Any pattern."""

    def __init__(self, given: Any) -> None:
        marks = scipy.sparse.csr_array(given).astype(bool)
        self.given = marks = marks + marks.T + scipy.sparse.eye_array(marks.shape[0], dtype=bool)
        self.n, degrees = marks.shape[0], np.diff(marks.indptr)
        crowded = np.flatnonzero(degrees > max(MOST_NEIGHBOURS, 10 * np.median(degrees)))
        self.hubs: list[int] = crowded.tolist() if crowded.size <= _MOST_HUBS else []
        self._marks = uncoupled(marks, np.isin(np.arange(self.n), self.hubs))
        self._marks.eliminate_zeros()
        self.entries = self._marks.nnz / self.n
        self.width = narrowest(self._marks)[1]
        if degrees.size and np.diff(self._marks.indptr).max() > max(self.n / 4, MOST_NEIGHBOURS):
            self._colours = np.arange(self.n)  # colouring would take long, and save little
        else:
            by_rows = (self._marks.indptr.astype(np.intp), self._marks.indices.astype(np.intp))
            self._colours = colour_columns(*by_rows)
            self._colours[self.hubs] = self._colours.max() + 1 + np.arange(len(self.hubs))
        self.calls = int(self._colours.max()) + 1

    def measure(self, site: Site) -> Steps[Matrix]:
        matrix = self._marks.astype(float)
        rows, colours = _rows_of(matrix), self._colours[matrix.indices]
        by_colour = np.argsort(colours, kind="stable")
        for colour, places in enumerate(np.split(by_colour, np.bincount(colours).cumsum()[:-1])):
            matrix.data[places] = (yield from site.change(self._colours == colour))[rows[places]]
        matrix.data /= np.where(site.steps == 0, np.inf, site.steps)[matrix.indices]
        excess = _slight((matrix.sum(axis=0) - matrix.sum(axis=1)) / 2, matrix.diagonal())
        return ((matrix + matrix.T) / 2 + scipy.sparse.diags_array(excess)).tocsr()


def _slight(excess: Array, diagonal: Array) -> Array:
    """What symmetrizing takes from the sum of each column goes to its diagonal.

    Internal forces balance even over a finite step, so those sums are far more accurate than the
    entries. On a fine mesh they decide the least eigenvalues.
    """
    return np.where(abs(excess) < 0.2 * abs(diagonal), excess, 0)


def _rows_of(matrix: Matrix) -> Array:
    return np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))


def uncoupled(matrix: Matrix, alone: Array) -> Matrix:
    """A copy by rows, in which those variables keep only their diagonal."""
    matrix = matrix.tocsr(copy=True)
    rows = _rows_of(matrix)
    matrix.data[(alone[rows] | alone[matrix.indices]) & (rows != matrix.indices)] = 0
    return matrix


def narrowest(matrix: Matrix) -> tuple[Array, int]:
    """The reverse order of Cuthill and McKee (1969), and the width of the band in it."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    place = np.empty_like(order)
    place[order] = np.arange(order.size)
    return order, int(abs(place[_rows_of(matrix)] - place[matrix.indices]).max(initial=0))


def neighbours(site: Site, variable: int) -> Steps[Array | None]:
    """The rows that respond to it, or None if its column is dense."""
    change = abs((yield from site.change(variable)))
    rows = np.flatnonzero(change > _FAINT * change.max())
    if rows.size > min(MOST_NEIGHBOURS, max(site.n / 2, 20)):
        local = change > _ABOVE_BACKGROUND * np.median(change)
        rows, background = np.flatnonzero(local), np.linalg.norm(change[~local])
        if rows.size > MOST_NEIGHBOURS or background > _TOLERABLE_BACKGROUND * change[rows].sum():
            return None
    return rows


class Irregular(Exception):
    """The Hessian is sparse, but no stencil describes it."""


def _is_near(offset: int, stencil: Stencil) -> bool:
    return any(abs(offset - known) <= _NODE for known in stencil.offsets)


def find_stencil(site: Site) -> Steps[Stencil | None]:
    """From two or three columns, of different residues. None if one is dense."""
    columns: dict[int, Array] = {}
    stencil = Stencil(site.n, [0], [])
    for residue, place in enumerate(_PLACES):
        column = min(int(place * site.n) // 6 * 6 + residue, site.n - 1)
        column += int(np.argmax(site.steps[column : column + 1000] != 0))  # one that is not fixed
        if (rows := (yield from neighbours(site, column))) is None:
            return None
        columns[column] = rows
        if len(columns) == 1:
            continue
        hubs = _hubs(columns)
        *earlier, stencil = itertools.accumulate(
            columns.items(),
            lambda s, item: s.with_column(*item),
            initial=Stencil(site.n, [0], hubs),
        )
        own = Stencil(site.n, [0], hubs).with_column(column, rows).offsets[1:]
        if 2 * sum(not _is_near(k, earlier[-1]) for k in own) > max(len(own), 2):
            raise Irregular
        if stencil == earlier[-1] and len(columns) == 2:
            break
    return stencil


def _hubs(columns: dict[int, Array]) -> list[int]:
    shared = set.intersection(*(set(rows.tolist()) for rows in columns.values()))
    far = [row for row in sorted(shared) if all(abs(row - column) > _NODE for column in columns)]
    return far if len(far) <= _MOST_HUBS else []


def misfits(matrix: Matrix, hubs: list[int], move: Array, change: Array) -> Array:
    """By how much each row misses the change of the gradient, over the size of its terms."""
    sizes = abs(matrix) @ abs(move)
    errors = abs(matrix @ move - change)
    errors[hubs] = 0
    sizes += _FAINT * sizes.max()
    return np.asarray(errors / sizes)
