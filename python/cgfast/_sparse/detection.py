"""Finds the pattern and the entries of any sparse Hessian, from a few dozen differences.

Each round partitions the variables at random, and takes three differences for each group: weighted
by 1, and by each of two digits of a variable's index. Where a row meets only one variable of a
group, the ratios of its three sums spell that index. The entry is then subtracted from its row and,
by symmetry, from its column, which leaves others alone in their groups. This is the peeling of an
invertible Bloom lookup table (Goodrich and Mitzenmacher 2011).
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cgfast._core.sparse import peel
from cgfast._sparse.patterns import MOST_NEIGHBOURS, Matrix
from cgfast._sparse.site import Probing, Site
from cgfast._sparse.stencils import responding
from cgfast._types import Array

_STEP = 0.03  # of the usual one, since naming a column needs more digits than measuring it
_CLEAN, _HOPELESS = 3e-7, 1e-3  # relative noise
_MARGIN = 5.0  # over the typical noise
_LOAD = 2.0  # unknown entries of a row in a group
_FEWEST_GROUPS = 3
_PROGRESS = 0.4  # the entries that two rounds must find, over those that they leave
_MENDING = 0.7  # the most of the last few spoiled rows that a round may leave
_MOST_UNEXPLAINED = 0.1  # of the rows, for a pattern that is of use
_SLIGHT = 0.01  # an entry, relative to its row
FEW_COLUMNS = 10  # that cost less one by one than by another round
_RENUMBERED, _SMALL_BASE = 0.1, 200  # the share of the rows that is left, for a larger base
_LOOSE = 0.04  # of a digit: an error that entries too faint to name may cause


class Found(NamedTuple):
    matrix: Matrix  # by rows
    marks: Matrix  # those entries, and a guess at any that were too faint to name


def expected_calls(entries: float) -> int:
    return int(3 + 3 * (2 * max(entries / _LOAD, _FEWEST_GROUPS) + 2 * _FEWEST_GROUPS))


class _Noise(NamedTuple):
    site: Site
    relative: float  # in most rows
    sizes: Array  # of each row's response
    samples: Array


def _noise_at(site: Site) -> Probing[_Noise]:
    """From how far the differences are from being linear in the move."""
    one, other = np.random.default_rng(1).random((2, site.n))
    first, second = (yield from site.change_by(one)), (yield from site.change_by(other))
    errors = abs(first + second - 2 * (yield from site.change_by((one + other) / 2)))
    sizes = np.maximum(np.maximum(abs(first), abs(second)), abs(first - second))
    felt = sizes > 0
    relative = np.median(errors[felt] / sizes[felt]) if felt.any() else np.inf
    return _Noise(site, max(float(relative), site.rounding), sizes, errors)


def _least_noise(site: Site) -> Probing[_Noise]:
    """A step that is too long shows the third derivatives, and one too short the rounding."""
    relative = _STEP * site.relative
    best = yield from _noise_at(site.with_step(relative))
    for factor in (0.03, 100) if best.relative > 30 * best.site.rounding else (100,):
        if best.relative > _CLEAN and best.site.relative == relative:
            other = yield from _noise_at(site.with_step(factor * relative))
            best = other if other.relative < best.relative / 2 else best
    return best


class _Table:
    """The sums of the rows that are not yet explained, less the entries that are known.

    An entry is scaled by the steps of its row and its column, which keeps the matrix symmetric.
    """

    def __init__(self, noise: _Noise, known: Matrix | None, members: Array) -> None:
        site, n = noise.site, noise.site.n
        self.site, self.relative_noise, self.known = site, noise.relative, known
        self._rng = np.random.default_rng(2)
        self.rows, self.found = members, scipy.sparse.csr_array((n, n))
        self.noise = abs(site.steps) * np.maximum(
            noise.samples, _MARGIN * noise.relative * noise.sizes
        )
        self.renumber()

    def renumber(self) -> None:
        """Begin again among the unexplained rows. Fewer variables need fewer digits to name."""
        n, count = self.site.n, self.rows.size
        self.members = self._rng.permutation(self.rows)  # for unrelated digits
        self.base, index = math.isqrt(count) + 1, np.zeros(n, np.intp)
        index[self.members] = np.arange(count)
        self.digits = (index % self.base + 1) / self.base, (index // self.base + 1) / self.base
        self.sums = np.empty((count, 0, 4))  # the last of the four is their noise
        self.groups, self.factors = np.empty((n, 0), np.intc), np.empty((n, 0))

    def add_round(self, count: int) -> Probing[None]:
        """Only the variables of unexplained rows move, since the unknown entries join those."""
        n, rows, first = self.site.n, self.rows, self.sums.shape[1]
        groups, factors = self._rng.integers(0, count, n, np.intc), np.zeros(n)
        factors[rows] = self._rng.uniform(0.4, 1, rows.size)
        sums, found, steps = (
            np.empty((rows.size, count, 4)),
            self.found[rows],
            self.site.steps[rows],
        )
        for group in range(count):
            members = np.where(groups == group, factors, 0)
            for k, weights in enumerate((members, *(members * digit for digit in self.digits))):
                change = yield from self.site.change_by(weights)
                if self.known is not None:
                    change = change - self.known @ self.site.move_by(weights)
                sums[:, group, k] = steps * change[rows] - found @ weights
        if not first:
            self._bound_noise(sums)
        sums[:, :, 3] = self.noise[rows, None] * (1 + 3 * (np.diff(found.indptr) > 0))[:, None]
        self.sums = np.concatenate([self.sums, sums], axis=1)
        self.groups = np.column_stack([self.groups, first + groups])
        self.factors = np.column_stack([self.factors, factors])

    def _bound_noise(self, sums: Array) -> None:
        """A row's terms may have cancelled in the samples of the noise, but not in every group."""
        sizes = abs(sums[:, :, 0]).max(axis=1, initial=0)
        least = _MARGIN * self.relative_noise * sizes + np.finfo(float).tiny
        self.noise[self.rows] = np.maximum(self.noise[self.rows], least)

    def read_entries(self, slack: float) -> None:
        n, table = self.site.n, (self.sums, self.rows, self.groups, self.factors, self.noise)
        rows, columns, values = peel(*table, self.members, self.base, slack)
        half = scipy.sparse.csr_array((values, (rows, columns)), shape=(n, n))
        self.found = self.found + half + half.T
        unexplained = self._occupied().any(axis=1)
        self.rows, self.sums = self.rows[unexplained], self.sums[unexplained]

    def _occupied(self) -> Array:
        return np.asarray(abs(self.sums[:, :, 0]) > 6 * self.sums[:, :, 3])

    def spoiled(self) -> Array:
        """The rows in which more is missing than faint entries."""
        largest = abs(self.sums[:, :, 0]).max(axis=1, initial=0)
        is_large = largest * _MARGIN * self.relative_noise > _SLIGHT * self.noise[self.rows]
        return np.asarray(self.rows[is_large])

    def unknown_per_row(self, count: int) -> float:
        """From the share of the last round's groups that are empty, by Poisson's law."""
        empty = 1 - float(self._occupied()[:, -count:].mean()) if self.rows.size else 1.0
        return -count * math.log(max(empty, 0.01))

    def matrix(self) -> Matrix:
        scales = scipy.sparse.diags_array(1 / np.where(self.site.steps, self.site.steps, np.inf))
        matrix = scales @ self.found @ scales
        return (matrix if self.known is None else matrix + self.known).tocsr()


def _closed(marks: Matrix, rows: Array) -> Matrix:
    """Join those of the rows that have a neighbour in common, as the nodes of an element do."""
    sparse = np.flatnonzero(np.diff(marks.indptr) <= MOST_NEIGHBOURS)
    near = marks[rows][:, sparse]
    pairs = (near @ near.T).tocoo()
    places = rows[pairs.row], rows[pairs.col]
    return marks + scipy.sparse.csr_array((pairs.data, places), shape=marks.shape)


def detect(
    site: Site, entries: float, most_calls: float, known: Matrix | None = None,
    among: Array | None = None,
) -> Probing[Found | None]:  # fmt: skip
    """None if the search will not end.

    `entries` is a guess at those in a row that `known` lacks, and `among` marks their variables.
    """
    noise = yield from _least_noise(site)
    if not noise.relative < _HOPELESS:
        return None
    members = np.flatnonzero(site.steps if among is None else among * site.steps)
    table, calls, found = _Table(noise, known, members), 0, list[int]()
    before = 2 * site.n
    while table.rows.size and entries <= MOST_NEIGHBOURS:
        count = max(round(entries / _LOAD), _FEWEST_GROUPS)
        if (calls := calls + 3 * count) > most_calls:
            break
        yield from table.add_round(count)
        table.read_entries(0)
        if len(found) > 1:
            table.read_entries(_LOOSE)
        left, spoiled = table.unknown_per_row(count), table.spoiled().size
        found.append(table.found.nnz)
        is_mending, before = spoiled < _MENDING * before or spoiled > _SLIGHT * site.n, spoiled
        has_stalled = len(found) > 2 and found[-1] - found[-3] < _PROGRESS * spoiled * max(left, 1)
        if spoiled <= FEW_COLUMNS or has_stalled or not is_mending:
            break
        if table.rows.size < _RENUMBERED * table.members.size and table.base > _SMALL_BASE:
            table.renumber()
        entries = left if len(found) > 1 else max(entries, left)
    if not calls or (spoiled := table.spoiled().size) > _MOST_UNEXPLAINED * site.n:
        return None
    matrix = table.matrix()
    marks = _closed(matrix.astype(bool), np.setdiff1d(table.rows, table.spoiled()))
    if spoiled <= 4 * FEW_COLUMNS:  # as many as a few more rounds would cost
        matrix = yield from with_columns(site, matrix, table.spoiled())
    return Found(matrix, marks + matrix.astype(bool))


def with_columns(site: Site, matrix: Matrix, variables: Array) -> Probing[Matrix]:
    """The matrix with those rows and columns measured one by one."""
    for variable in variables.tolist():
        column = (yield from site.change(variable)) / site.steps[variable]
        if (felt := responding(column)) is not None:
            column[np.setdiff1d(np.arange(site.n), felt, True)] = 0
        column -= matrix[[variable]].toarray()[0]
        column[variable] /= 2
        (rows,) = column.nonzero()
        places = rows, np.full(rows.size, variable)
        half = scipy.sparse.csr_array((column[rows], places), shape=matrix.shape)
        matrix = matrix + (half + half.T)
    return matrix
