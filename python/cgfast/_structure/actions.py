"""The actions that the policy names. Each maps what is known to what is known after it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cgfast._sparse import detection, differences, measurement, solvers, stencils
from cgfast._sparse.box_model import move_in_box
from cgfast._sparse.patterns import Graph, Matrix
from cgfast._sparse.site import SHORTEST_STEP, USUAL_STEP, Probing, Site
from cgfast._sparse.solvers import Solve, System
from cgfast._structure.knowledge import Knowledge
from cgfast._structure.policy import Outcome
from cgfast._types import Array, Function

_UNCHANGED, _ROUGH = 1e-8, 0.03  # misfits that need no refresh: for a factor, and for less
_STENCIL_MISFIT, _SLOW_MISFIT = 1e-3, 1e-4  # that call for a search for missing entries
_MOST_MISSES = 2
_MOST_FLOOR = 1e-10  # a shift of every diagonal, relative to itself


def active_at(site: Site) -> Array | None:
    if not site.box:
        return None
    (low, high), x, g = site.box, site.x, site.g
    return np.asarray(((x <= low) & (g >= 0)) | ((x >= high) & (g <= 0)))


def is_on_bounds(site: Site) -> bool:
    """A variable that is fixed does not count."""
    return (active := active_at(site)) is not None and bool(np.any(active, where=site.steps != 0))


def sample(known: Knowledge, site: Site) -> Probing[Knowledge]:
    stencil, entries = yield from stencils.sample_columns(site)
    if entries == math.inf:
        return known._replace(outcome=Outcome.FAILED)
    source = "stencil" if stencil else ""
    return known._replace(outcome=Outcome.LEARNED, pattern=stencil, entries=entries, source=source)


def detect(known: Knowledge, site: Site, most_calls: float) -> Probing[Knowledge]:
    if site.background or not (
        found := (yield from detection.detect(site, known.entries, most_calls))
    ):
        return known._replace(outcome=Outcome.FAILED, advice="pattern")
    return known._replace(
        outcome=Outcome.READY, pattern=Graph(found.marks), matrix=found.matrix, source="graph",
        measurements=known.measurements + 1, misses=0, width=0,
    )  # fmt: skip


def measure(known: Knowledge, site: Site, most_calls: float) -> Probing[Knowledge]:
    assert known.pattern is not None
    misfit = _ROUGH if isinstance(known.pattern, Graph) else _STENCIL_MISFIT
    misfit = _SLOW_MISFIT if known.history.slow_reviews > 1 else misfit
    most_calls *= not site.background  # which hides the entries from a detection
    limits = measurement.Limits(misfit, most_calls, _MOST_MISSES - known.misses)
    found = yield from measurement.measure(known.pattern, site, limits, known.check)
    if found.pattern != known.pattern:
        is_graph = known.source == "stencil" and isinstance(found.pattern, Graph)
        source = "graph" if is_graph else known.source
        known = known._replace(pattern=found.pattern, width=0, source=source)
    known = known._replace(
        check=None, measurements=known.measurements + 1, misses=known.misses + found.misses
    )
    if not found.fits:
        return _without_pattern(known, found.misses)
    known = known._replace(noise=found.noise, is_partial=False)
    if known.noise > max(1000 * site.rounding, 3 * site.background):
        errors = yield from differences.errors_of(found.pattern, site, found.check)
        known = _with_better_step(known, site, errors)
    if known.noise > measurement.COARSE and known.step < site.relative:
        return known._replace(outcome=Outcome.CHANGED)
    return known._replace(outcome=Outcome.READY, matrix=found.matrix)


def _without_pattern(known: Knowledge, misses: int) -> Knowledge:
    """If entries are missing all over, detection may find them. Otherwise the misfit is noise."""
    assert known.pattern is not None
    if misses or known.source == "graph" or known.history.in_use:
        return known._replace(outcome=Outcome.FAILED)
    entries = max(known.entries or known.pattern.entries, 3)
    return known._replace(
        outcome=Outcome.LEARNED, pattern=None, entries=entries, source="", width=0, is_stale=False
    )


def _with_better_step(known: Knowledge, site: Site, errors: differences.Errors) -> Knowledge:
    """Balance truncation against rounding. A misfit that is neither comes from a dense part."""
    if max(errors) < known.noise / 10:
        return known._replace(is_partial=known.noise > measurement.COARSE)
    factor = math.sqrt(site.rounding / known.noise) if errors.truncation else 10
    return known._replace(step=min(max(factor * known.step, SHORTEST_STEP), USUAL_STEP))


def take_hess(known: Knowledge, matrix: Matrix) -> Knowledge:
    if not np.isfinite(matrix.data).all():
        return known._replace(outcome=Outcome.FAILED)
    pattern = known.pattern if known.pattern and _covers(known.pattern.marks(), matrix) else None
    return known._replace(
        outcome=Outcome.READY, matrix=matrix, pattern=pattern or Graph(matrix), source="hess",
        measurements=known.measurements + 1,
    )  # fmt: skip


def _covers(marks: Matrix, matrix: Matrix) -> bool:
    return bool(
        np.array_equal(marks.indices, matrix.indices) or (matrix.astype(bool) > marks).nnz == 0
    )


def evaluate_hess(hess: Function, x: Array) -> Matrix:
    given, n = hess(x), x.size
    if not hasattr(given, "tocsr"):
        if np.asarray(given).dtype.kind not in "iuf":
            kind = type(given).__name__
            raise TypeError(f"hess must return a real sparse or dense matrix, not {kind}")
        given = np.atleast_2d(np.asarray(given))
    if np.shape(given) != (n, n):
        raise ValueError(f"hess must return shape {(n, n)}, not {np.shape(given)}")
    matrix = scipy.sparse.csr_array(given, dtype=float)
    return (matrix + matrix.T) / 2


def check(known: Knowledge, site: Site) -> Probing[Knowledge]:
    """A matrix from an earlier objective is given a try even if it fits only roughly."""
    assert known.pattern is not None
    change = yield from differences.check(known.pattern, site)
    misfits = differences.misfits(known.pattern, known.matrix, site, change)
    misfit = np.median(misfits) if site.background else misfits.max()
    is_rough = known.is_stale or known.solver == "multigrid" or site.background
    if not misfit <= (_ROUGH if is_rough else max(_UNCHANGED, 30 * site.rounding)):
        return known._replace(outcome=Outcome.CHANGED, check=change, matrix=None)
    if known.is_stale or (known.active is not None and np.any(active_at(site) != known.active)):
        return known._replace(outcome=Outcome.READY)
    history = known.history._replace(patience=2 * known.history.patience)
    steps = min(history.left_with, 10 * history.calls) * (known.solver == "multigrid")
    return known._replace(
        outcome=Outcome.UNCHANGED, history=history, multigrid_steps=steps or known.multigrid_steps
    )


class Factorization(NamedTuple):
    known: Knowledge
    solve: Solve | None = None
    move: Array | None = None  # to search along, in place of Newton's step


def solver_of(known: Knowledge, system: System, keeps_least_norm: bool) -> Solve | None:
    """An eigenvalue below the error of the matrix would send x far along a flat direction."""
    floor = 0 if keeps_least_norm else min(_MOST_FLOOR, 10 * known.noise / system.n**0.5)
    diagonal = system.diagonal(known.shift, floor, known.offset)
    return system.solver(known.solver, diagonal, known.active)


def _next_shift(known: Knowledge) -> int | None:
    """A partial matrix may be indefinite only for what it lacks, so its error limits the shift."""
    shift = solvers.next_shift(known.next_shift, known.shift)
    is_too_large = shift is not None and known.is_partial and 10.0**shift > 3 * known.noise
    return None if is_too_large else shift


def factorize(
    known: Knowledge, site: Site, system: System, name: str, keeps_least_norm: bool,
    is_overdue: Callable[[], bool],
) -> Factorization:  # fmt: skip
    """Try one shift. If it is not enough the outcome is READY again, with the next."""
    by_model, shift = site.box is not None and name == "band", known.next_shift
    tried = known._replace(solver=name, shift=shift, active=None if by_model else active_at(site))
    if not (solve := solver_of(tried, system, keeps_least_norm)):
        following = None if keeps_least_norm else _next_shift(known)
        outcome = Outcome.INDEFINITE if following is None else Outcome.READY
        return Factorization(known._replace(outcome=outcome, next_shift=following))
    if keeps_least_norm and not system.is_safely_definite(solve):
        return Factorization(known._replace(outcome=Outcome.FAILED))
    if not by_model:
        return Factorization(tried, solve)
    newton, solve = -solve(site.g), None
    move, active = move_in_box(system, shift, site, newton, is_overdue) or (None, active_at(site))
    tried = tried._replace(active=active)
    return Factorization(tried, solver_of(tried, system, keeps_least_norm) or np.zeros_like, move)
