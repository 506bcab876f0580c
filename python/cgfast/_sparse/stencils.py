"""Finds a stencil, or that there is none, from a few single columns."""

import itertools
from typing import NamedTuple

import numpy as np

from cgfast._sparse.differences import FAINT
from cgfast._sparse.patterns import MOST_NEIGHBOURS, NODE, Stencil
from cgfast._sparse.site import Probing, Site
from cgfast._types import Array

_ABOVE_BACKGROUND = 30  # times the median change, which is noise or a weak global term
_TOLERABLE_BACKGROUND = 0.02  # its length, over the sum of the local changes
_PLACES = (0.371, 0.613, 0.827)  # of the columns, as shares of n
_MOST_DENSE_ROWS = 10


class Columns(NamedTuple):
    """What the first few have shown."""

    stencil: Stencil | None
    entries: float  # in a column on average; infinite if one was dense


def neighbours(site: Site, variable: int) -> Probing[Array | None]:
    return responding((yield from site.change(variable)), site.background)


def responding(column: Array, background: float = 0) -> Array | None:
    """The rows of its entries, or None if it is dense."""
    change = abs(column)
    rows = np.flatnonzero(change > max(FAINT, background) * change.max())
    if rows.size > min(MOST_NEIGHBOURS, max(column.size / 2, 20)):
        local = change > _ABOVE_BACKGROUND * np.median(change)
        rows, rest = np.flatnonzero(local), np.linalg.norm(change[~local])
        if rows.size > MOST_NEIGHBOURS or rest > _TOLERABLE_BACKGROUND * change[rows].sum():
            return None
    return rows


def sample_columns(site: Site) -> Probing[Columns]:
    """Two or three, of different residues."""
    columns: dict[int, Array] = {}
    stencil = None
    for residue, place in enumerate(_PLACES):
        column = min(int(place * site.n) // 6 * 6 + residue, site.n - 1)
        column += int(np.argmax(site.steps[column : column + 1000] != 0))  # one that is not fixed
        if (rows := (yield from neighbours(site, column))) is None:
            return Columns(None, np.inf)
        columns[column] = rows
        earlier, stencil = _stencils(site.n, columns)
        if len(columns) > 1 and not _resembles(earlier, column, rows):
            stencil = None
        if len(columns) == 2 and stencil in (earlier, None):
            break
    return Columns(stencil, float(np.mean([max(rows.size, 1) for rows in columns.values()])))


def _stencils(n: int, columns: dict[int, Array]) -> tuple[Stencil, Stencil]:
    """Without the last column, and with it."""
    empty = Stencil(n, [0], _shared_rows(columns) if len(columns) > 1 else [])
    *_, earlier, latest = itertools.accumulate(
        columns.items(), lambda stencil, item: stencil.with_column(*item), initial=empty
    )
    return earlier, latest


def _resembles(stencil: Stencil, column: int, rows: Array) -> bool:
    offsets = Stencil(stencil.n, [0], stencil.dense_rows).with_column(column, rows).offsets[1:]
    strangers = sum(all(abs(k - known) > NODE for known in stencil.offsets) for k in offsets)
    return 2 * strangers <= max(len(offsets), 2)


def _shared_rows(columns: dict[int, Array]) -> list[int]:
    shared = set.intersection(*(set(rows.tolist()) for rows in columns.values()))
    far = [row for row in sorted(shared) if all(abs(row - column) > NODE for column in columns)]
    return far if len(far) <= _MOST_DENSE_ROWS else []
