"""A measurement that is checked, and whose pattern is completed if it lacks entries."""

from typing import NamedTuple

import numpy as np

from cgfast._sparse import detection, differences, stencils
from cgfast._sparse.patterns import Graph, Matrix, Pattern, Stencil
from cgfast._sparse.site import Probing, Site
from cgfast._types import Array

_FIT, _FITTING_ROWS = 0.05, 0.9  # the misfit that a row may have, and the share that must keep it
COARSE = 1e-5  # a median misfit whose cause is worth some calls
_ABOVE_NOISE = 30  # times the median misfit


class Limits(NamedTuple):
    misfit: float  # beyond which a row is probed for missing entries
    calls: float  # that completing the pattern may take
    misses: int  # such probes that may still find nothing


class Measurement(NamedTuple):
    pattern: Pattern
    matrix: Matrix
    check: Array
    misfits: Array
    noise: float  # their median
    misses: int = 0

    @property
    def fits(self) -> bool:
        return bool(np.mean(self.misfits < _FIT) >= _FITTING_ROWS)


def measure(
    pattern: Pattern, site: Site, limits: Limits, check: Array | None = None
) -> Probing[Measurement]:
    """`check` is the result of `differences.check` at this site, if that is known."""
    if check is None:
        check = yield from differences.check(pattern, site)
    calls = max(limits.calls, 4 * pattern.calls)
    while True:
        calls -= pattern.calls
        matrix = yield from differences.measure(pattern, site)
        misfits = differences.misfits(pattern, matrix, site, check)
        found = Measurement(pattern, matrix, check, misfits, _middle(misfits))
        unexplained = misfits > max(limits.misfit, _ABOVE_NOISE * found.noise)
        unexplained |= found.noise > COARSE  # every row may lack a little
        if limits.misses <= 0 or not (unexplained.any() or not found.fits):
            return found
        worst = int(np.argmax(found.misfits))
        rows = yield from stencils.neighbours(site, worst)
        if rows is None or not _lacks(pattern, worst, rows):
            return found._replace(misses=1)
        if isinstance(pattern, Stencil) and (wider := _widened(pattern, worst, rows, calls)):
            pattern = wider
        elif found.fits:
            return (yield from _completed(found, site, unexplained, limits.calls))
        else:
            return found


def _middle(values: Array) -> float:
    """A median by one partition, where NumPy's takes up to three."""
    return float(np.partition(values, values.size // 2)[values.size // 2])


def _lacks(pattern: Pattern, column: int, rows: Array) -> bool:
    if isinstance(pattern, Stencil):
        return pattern.with_column(column, rows) != pattern
    return not np.isin(rows, pattern.marks()[[column]].indices).all()


def _widened(stencil: Stencil, column: int, rows: Array, calls: float) -> Stencil | None:
    """Entries may be missing at an edge, or have been zero where x was still flat."""
    wider = stencil.with_column(column, rows)
    return wider if wider.calls <= min(calls, detection.expected_calls(rows.size)) else None


def _completed(
    found: Measurement, site: Site, unexplained: Array, calls: float
) -> Probing[Measurement]:
    """Find what the matrix lacks as if it were a Hessian of its own, and measure again."""
    marks, matrix = found.pattern.marks(), found.matrix.tocsr()
    if unexplained.sum() <= detection.FEW_COLUMNS:
        matrix = yield from detection.with_columns(site, matrix, np.flatnonzero(unexplained))
        more = matrix.astype(bool)
    else:
        near = marks @ (marks @ unexplained)  # the other end of a faint entry may fit well enough
        if not (rest := (yield from detection.detect(site, 3, calls, matrix, near))):
            return found._replace(misses=1)
        is_sparing = Graph(marks + rest.marks).calls < 1.5 * Graph(marks).calls
        more = rest.marks if is_sparing else rest.matrix.astype(bool)
    return (yield from measure(Graph(marks + more), site, Limits(0, 0, 0)))
