"""A whole Hessian to many digits, for `cgfast.hessian`: from gradients, or from values alone."""

import functools
import itertools
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from cgfast._settings.memory import room_beside
from cgfast._sparse import detection, stencils
from cgfast._sparse.central import CURVATURES, RATIO, SLOPES, Steps, best_estimate
from cgfast._sparse.differences import FAINT
from cgfast._sparse.patterns import Graph, Matrix, with_dense_rows
from cgfast._sparse.site import Box, Probing, SecondOrderSite, Site
from cgfast._types import Array

T = TypeVar("T")

_OF_GRADIENTS, _OF_VALUES = 1e-6, 1e-4  # the first step, relative to a variable's size
_OF_PATTERN = 3e-4  # likewise, in the search for a pattern
_FEWEST_SPARSE = 100  # variables
_MOST_DENSE = 5000  # variables, if a pattern that explains most of the Hessian is known
_MOST_PAIRS = 125_000  # of variables, from values alone
_SINGLE_COLUMNS = 300  # that may complete a pattern
_ROUNDS = 4  # of completing it
_EXACT, _OVER_ERROR = 1e-7, 30  # a misfit that shows missing entries: at least, and over the error
_FEW_DIGITS = 1e-3


class _Gradients:
    def __init__(self, gradient: Callable[[Array], Array], x: Array, box: Box | None) -> None:
        self._gradient = gradient
        self.site = SecondOrderSite(x, _finite_at_x(gradient(x)), box, 0, _OF_PATTERN)
        self.steps, self.error = Steps(x, box, _OF_GRADIENTS), 0.0

    def answer(self, task: Probing[T]) -> T | None:
        """None if a gradient is not finite."""
        gradient = None
        while True:
            try:
                point = task.send(gradient)  # type: ignore[arg-type]
            except StopIteration as finished:
                return finished.value  # type: ignore[no-any-return]
            if not np.isfinite(gradient := self._gradient(point)).all():
                return None

    def product(self, weights: Array) -> Array:
        """Of the Hessian with those shares of the first steps."""
        move, product = weights * self.steps.first, np.zeros(self.site.n)
        for is_one_sided in (False, True):
            own = np.flatnonzero((move != 0) & (self.steps.is_one_sided == is_one_sided))
            if own.size:
                at_level = functools.partial(self._slope, own, move[own], is_one_sided)
                found = best_estimate(at_level, self.steps.levels(own), own)
                product += found.value
                self.error = max(self.error, found.error)
        product[self.steps.first == 0] = 0
        return product

    def _slope(self, own: Array, move: Array, is_one_sided: bool, level: int) -> Array:
        total = np.zeros(self.site.n)
        for offset, weight in SLOPES[is_one_sided]:
            point = self.site.x.copy()
            point[own] += offset * RATIO**level * move
            total += weight * (self._gradient(point) - self.site.g) if offset else 0
        return np.asarray(total / RATIO**level)

    def dense(self) -> Array:
        n = self.site.n
        if room_beside(3 * 8 * n * n) < 0:
            raise MemoryError(f"No pattern was found, and {n} x {n} will not fit; give sparsity")
        matrix, self.error = np.zeros((n, n)), 0
        for k in np.flatnonzero(self.steps.first).tolist():
            matrix[k] = self.product(np.arange(n) == k) / self.steps.first[k]
        return np.asarray((matrix + matrix.T) / 2)

    def sparse(self, pattern: Graph) -> Matrix:
        data, self.error = pattern.empty(), 0
        for colour, variables in enumerate(pattern.colours()):
            pattern.store(data, colour, self.product(np.asarray(variables)))
        return pattern.matrix(data, self.steps.first)

    def unexplained(self, matrix: Matrix, least: float) -> Array:
        """The rows that miss a product along an irregular move."""
        weights = np.random.default_rng(0).integers(32, 64, self.site.n) / 64
        move = weights * self.steps.first
        errors, sizes = abs(matrix @ move - self.product(weights)), abs(matrix) @ abs(move)
        tolerance = max(least, _OVER_ERROR * self.error)
        return np.asarray(errors > tolerance * (sizes + FAINT * sizes.max()))


def _finite_at_x(answer: Any) -> Any:
    if not np.isfinite(answer).all():
        raise ValueError("f or its gradient is not finite at x; take the Hessian at another point")
    return answer


def _checked(matrix: Matrix, error: float) -> Matrix:
    if not np.isfinite(matrix if isinstance(matrix, np.ndarray) else matrix.data).all():
        raise ValueError(
            "f is not finite on every side of x; give the edge of its domain as bounds"
        )
    if error > _FEW_DIGITS:
        warnings.warn(
            f"Parts of this Hessian may be off by {min(error, 1):.1%}: f is noisy or not smooth at "
            "x, or has no curvature there.", RuntimeWarning, 4,
        )  # fmt: skip
    return matrix


def _first_pattern(site: Site) -> Probing[Matrix | None]:
    stencil, entries = yield from stencils.sample_columns(site)
    if stencil and stencil.calls <= detection.expected_calls(entries):
        return stencil.marks()
    found = (yield from detection.detect(site, entries, site.n)) if entries < np.inf else None
    return found and found.marks


def _missing(site: Site, matrix: Matrix, unexplained: Array, singly: int) -> Probing[Matrix | None]:
    if unexplained.sum() > singly:
        found = yield from detection.detect(site, 3, site.n, matrix)
        return found and found.marks
    dense_rows, marks = [], scipy.sparse.lil_array(matrix.shape, dtype=bool)
    for column in np.flatnonzero(unexplained).tolist():
        if (rows := (yield from stencils.neighbours(site, column))) is None:
            dense_rows.append(column)
        else:
            marks[column, rows] = True
    return with_dense_rows(marks.tocsr(), dense_rows)


def from_gradients(
    gradient: Callable[[Array], Array], x: Array, box: Box | None, sparsity: Any
) -> Matrix:
    gradients, marks, matrix = _Gradients(gradient, x, box), sparsity, None
    if marks is None and x.size >= _FEWEST_SPARSE:
        marks = gradients.answer(_first_pattern(gradients.site))
    for attempt in range(0 if marks is None else _ROUNDS):
        matrix = gradients.sparse(pattern := Graph(marks))
        if not (unexplained := gradients.unexplained(matrix, _EXACT * 5**attempt)).any():
            return _checked(matrix.copy(), gradients.error)
        singly = _MOST_DENSE if attempt else _SINGLE_COLUMNS  # some may be too faint to name
        more = gradients.answer(_missing(gradients.site, matrix, unexplained, singly))
        if more is None or (marks := pattern.marks() + more + more.T).nnz == pattern.marks().nnz:
            break
    if matrix is not None and x.size > _MOST_DENSE:
        words = f"This Hessian lacks entries in {unexplained.sum()} rows; give a fuller sparsity."
        warnings.warn(words, RuntimeWarning, 3)
        return _checked(matrix.copy(), gradients.error)
    whole = _checked(gradients.dense(), gradients.error)
    is_sparse = sparsity is not None or (marks is not None and 4 * (whole != 0).mean() < 1)
    return scipy.sparse.csr_array(whole) if is_sparse else whole


def _pairs(n: int, sparsity: Any) -> list[tuple[int, int]]:
    if sparsity is None and n * (n - 1) / 2 <= _MOST_PAIRS:
        return list(itertools.combinations(range(n), 2))
    if (
        sparsity is None
        or (upper := scipy.sparse.triu(Graph(sparsity).marks(), 1)).nnz > _MOST_PAIRS
    ):
        raise ValueError(f"A Hessian of {n} variables would take too many values of f; give jac")
    return list(zip(upper.row.tolist(), upper.col.tolist(), strict=True))


def from_values(
    value: Callable[[Array], float], x: Array, box: Box | None, sparsity: Any
) -> Matrix:
    """The step that suits a variable's own curvature serves for its couplings too."""
    pairs, at_x, steps = _pairs(x.size, sparsity), _finite_at_x(value(x)), Steps(x, box, _OF_VALUES)
    lengths, sides, error = steps.first.copy(), steps.is_one_sided.tolist(), 0.0
    matrix = scipy.sparse.lil_array((x.size, x.size))

    def rise(variables: list[int], offsets: list[float]) -> float:
        point = x.copy()
        point[variables] += lengths[variables] * offsets
        return value(point) - at_x if any(offsets) else 0

    def curvature(i: int, level: int) -> Array:
        terms = [w * rise([i], [k * RATIO**level]) for k, w in CURVATURES[sides[i]]]
        return np.array([sum(terms) / (lengths[i] * RATIO**level) ** 2])

    for i in np.flatnonzero(lengths).tolist():
        found = best_estimate(
            functools.partial(curvature, i), steps.levels(np.array([i])), slice(1)
        )
        matrix[i, i], error = found.value[0], max(error, found.error)
        lengths[i] *= RATIO**found.level
    for i, j in pairs:
        if area := lengths[i] * lengths[j]:
            corners = itertools.product(SLOPES[sides[i]], SLOPES[sides[j]])
            terms = [v * w * rise([i, j], [k, m]) for (k, v), (m, w) in corners]
            matrix[i, j] = matrix[j, i] = sum(terms) / area
    return _checked(matrix.toarray() if sparsity is None else matrix.tocsr(), error)
