"""The variables in which a review measures the Hessian, and the way between those and x.

On a manifold every probe is moved to its nearest point, and the Hessian across the manifold is
unknown. A stack of small factors is measured in a basis of its tangent space, where its Riemannian
Hessian is as sparse as that of f. A large factor has no sparse basis, and is measured in x.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from cgfast._core.engine import Layout, Pause
from cgfast._manifolds.protocol import Embedded
from cgfast._sparse.patterns import Matrix, without_faint_entries
from cgfast._sparse.site import Box, Probing, ScatteredSite, Site, SiteWithBackground
from cgfast._structure.knowledge import Knowledge
from cgfast._types import Array

_SMALL_FACTOR, _FEWEST_FACTORS = 64, 8  # variables in one, and factors in a stack
_STEP = 1e-7  # of a difference that takes no call, relative to x
_FAINT = 3e-3  # of the diagonal: an entry that is background, and would only fill a factorization


class NoNearestPoint(Exception):
    """For a probe."""


class Coordinates:
    """Those of x itself. `site` is called first in each action, and the rest refer to its point."""

    rank = 1  # of a factor: the entries here for each of those in the Hessian of f

    def __init__(self, layout: Layout) -> None:
        self.n = layout.n

    def site(self, pause: Pause, step: float) -> Site:
        return Site(*pause.point(), _box_of(pause), pause.longest_step, step)

    def probing(self, task: Probing[Knowledge], site: Site) -> Probing[Knowledge]:
        """The same task, in points and gradients of the objective."""
        return task

    def hessian(self, site: Site, of_x: Callable[[Array], Matrix]) -> Matrix:
        return of_x(site.x)

    def with_new_matrix(self, known: Knowledge) -> Knowledge:
        return known

    def offset(self, site: Site, matrix: Matrix) -> float:
        """What to take from the diagonal."""
        return 0

    def from_pattern(self, marks: Any) -> Any:
        """Of the caller's pattern, which is that of the Hessian of f."""
        return marks

    def fields(self) -> dict[str, Array]:
        """What `storage` needs in order to give a stored pattern or matrix in terms of x."""
        return {}


def _box_of(pause: Pause) -> Box | None:
    if not pause.has_box:
        return None
    low, high = pause.bounds()
    return low.astype(float), high.astype(float)


class _Flat:
    """A manifold's operations on real vectors."""

    def __init__(self, manifold: Embedded, layout: Layout) -> None:
        self.manifold, self.shape = manifold, layout.shape
        self.type = complex if layout.dtype.kind == "c" else float

    def shaped(self, vector: Array) -> Array:
        return np.ascontiguousarray(vector).view(self.type).reshape(self.shape)

    def apply(self, method: Callable[..., Array], *vectors: Array) -> Array:
        result = method(*map(self.shaped, vectors))
        return np.ascontiguousarray(result, self.type).reshape(-1).view(float)

    def nearest(self, x: Array) -> Array:
        if not np.isfinite(point := self.apply(self.manifold.nearest, x)).all():
            raise NoNearestPoint
        return point

    def probe(self, origin: Array, point: Array) -> Array:
        """The nearest point, without changes by rounding, which would pass for faint entries."""
        x = self.nearest(point)
        is_moved = abs(x - origin) > 8 * np.finfo(float).eps * abs(origin).max()
        return np.where(is_moved | (point != origin), x, origin)

    def tangent(self, x: Array, g: Array) -> Array:
        return self.apply(self.manifold.tangent, x, g)


def _answering(
    task: Probing[Knowledge], point_of: Callable[[Array], Array],
    answer_of: Callable[[Array, Array, Array], Array],
) -> Probing[Knowledge]:  # fmt: skip
    answer: Any = None
    while True:
        try:
            point = task.send(answer)
        except StopIteration as finished:
            known: Knowledge = finished.value
            return known
        x = point_of(point)
        answer = answer_of(point, x, (yield x))


class Embedding(Coordinates):
    """Those of x, on a manifold with no sparse basis."""

    def __init__(self, flat: _Flat, layout: Layout) -> None:
        super().__init__(layout)
        self._flat = flat

    def site(self, pause: Pause, step: float) -> Site:
        x = pause.point()[0]
        g = self._flat.tangent(x, pause.whole_gradient())
        return ScatteredSite(x, g, _box_of(pause), pause.longest_step, step)

    def probing(self, task: Probing[Knowledge], site: Site) -> Probing[Knowledge]:
        tangent = self._flat.tangent
        return _answering(
            task,
            functools.partial(self._flat.probe, site.x),
            lambda _, x, g: site.g + tangent(site.x, tangent(x, g) - site.g),
        )


class Normalized(Embedding):
    """On a large sphere or Stiefel manifold, where the Hessian of f itself is measured.

    The Hessian of the Lagrangian is less by the multipliers, and is indefinite even at a minimum.
    That of f is the usual preconditioner of an eigenproblem, and need not change with x.
    """

    def site(self, pause: Pause, step: float) -> Site:
        x, g = pause.point()[0], pause.whole_gradient()
        return SiteWithBackground(x, g, None, pause.longest_step, step)

    def probing(self, task: Probing[Knowledge], site: Site) -> Probing[Knowledge]:
        """The nearest point undoes a stretch of x, which would have stretched a linear g too."""
        flat, stretch = self._flat, self._flat.manifold._stretch

        def answer(point: Array, x: Array, g: Array) -> Array:
            return np.asarray(g + flat.apply(stretch, site.x, point - x, site.g))

        return _answering(task, flat.nearest, answer)

    def with_new_matrix(self, known: Knowledge) -> Knowledge:
        return known._replace(matrix=without_faint_entries(known.matrix, _FAINT))

    def offset(self, site: Site, matrix: Matrix) -> float:
        """A multiple of x.x in f is constant on the manifold, and must not spoil the matrix.

        The least eigenvalue lies between Gershgorin's bound and the least multiplier.
        """
        diagonal = matrix.diagonal()
        bound = np.min(diagonal + abs(diagonal) - abs(matrix) @ np.ones(self.n))
        multipliers = self._flat.manifold._multipliers(*map(self._flat.shaped, (site.x, site.g)))
        return float(max(bound, min(2 * multipliers.min(), 0)))


class TangentBasis(Coordinates):
    """`members` has a row of variables for each factor, whose dimension is `rank`."""

    def __init__(self, flat: _Flat, members: Array, rank: int) -> None:
        self._flat, self._members, self.rank = flat, members, rank
        self.n = len(members) * rank
        self._x = self._whole_g = np.empty(0)
        self._basis: Matrix = None

    def _block_diagonal(self, blocks: Array) -> Matrix:
        """With a row for each variable of x, and a column for each coordinate."""
        count = len(blocks)
        matrix = scipy.sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()
        return matrix[np.argsort(self._members, None)] if self._is_scattered else matrix

    @functools.cached_property
    def _is_scattered(self) -> bool:
        return bool(np.any(np.diff(self._members.ravel()) != 1))

    @functools.cached_property
    def _marks(self) -> Matrix:
        return self._block_diagonal(np.ones((*self._members.shape, self.rank), bool))

    def _new_basis(self, x: Array) -> Matrix:
        """Orthonormal, and continuous in x but at a few places."""
        size = self._members.shape[1]
        fixed = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
        if (frames := self._flat.manifold._frames(x[self._members], fixed)) is not None:
            return self._block_diagonal(frames)
        columns, same = [], np.empty(x.size)
        for column in fixed[: self.rank]:
            same[self._members] = column
            columns.append(self._flat.tangent(x, same)[self._members])
        frames, triangles = np.linalg.qr(np.stack(columns, axis=-1))
        return self._block_diagonal(frames * np.copysign(1, triangles.diagonal(0, 1, 2))[:, None])

    def site(self, pause: Pause, step: float) -> Site:
        x, self._whole_g = pause.point()[0], pause.whole_gradient()
        if not np.array_equal(x, self._x):
            self._x, self._basis = x, self._new_basis(x)
        g = self._basis.T @ self._flat.tangent(x, self._whole_g)
        return Site(np.full(self.n, abs(x).mean()), g, None, pause.longest_step, step)

    def probing(self, task: Probing[Knowledge], site: Site) -> Probing[Knowledge]:
        flat, origin, basis, transpose = self._flat, self._x, self._basis, self._basis.T
        return _answering(
            task,
            lambda point: flat.probe(origin, origin + basis @ (point - site.x)),
            lambda _, x, g: transpose @ flat.tangent(x, g),
        )

    def hessian(self, site: Site, of_x: Callable[[Array], Matrix]) -> Matrix:
        """The curvature of the manifold adds the change of the tangent part of a fixed gradient."""
        flat, basis, step = self._flat, self._basis, _STEP * site.x[0]
        blocks = np.empty((len(self._members), self.rank, self.rank))
        origin = flat.nearest(self._x)  # in float32 it is off by more than the step
        g = flat.tangent(origin, self._whole_g)
        for k in range(self.rank):
            x = flat.nearest(origin + basis @ (step * (np.arange(self.n) % self.rank == k)))
            change = (flat.tangent(x, self._whole_g) - g) @ basis
            blocks[:, k] = change.reshape(-1, self.rank) / step
        count = np.arange(len(blocks) + 1)
        curvature = scipy.sparse.bsr_array((blocks, count[:-1], count))
        matrix = basis.T @ of_x(self._x) @ basis + curvature
        return scipy.sparse.csr_array(matrix + matrix.T) / 2

    def with_new_matrix(self, known: Knowledge) -> Knowledge:
        return known._replace(basis=self._basis, is_frustrated=_is_frustrated(known.matrix))

    def from_pattern(self, marks: Any) -> Any:
        marks = scipy.sparse.csr_array(marks).astype(bool)
        return self._marks.T @ (marks @ self._marks + self._marks)

    def fields(self) -> dict[str, Array]:
        return {"size": np.array(self.n), "members": self._members}


def _is_frustrated(matrix: Matrix) -> bool:
    """Over a third of the couplings are positive, as none of a Laplacian's are."""
    diagonal = matrix.diagonal()
    return bool(3 * (diagonal.sum() - matrix.sum()) < abs(matrix).sum() - abs(diagonal).sum())


def _rank_of_factors(flat: _Flat, members: Array) -> int:
    """Or 0, unless the projection keeps the factors apart, and gives them all the same rank."""
    random = np.random.default_rng(0)
    x = flat.nearest(random.normal(size=members.size))
    traces, some = np.zeros(len(members)), random.random(len(members)) < 0.5
    for column in members.T:
        unit = np.zeros(members.size)
        unit[column[some]] = 1
        projected = flat.tangent(x, unit)
        if projected[members[~some]].any():
            return 0
        traces += projected[column]
    ranks = np.round(traces[some])
    return int(ranks[0]) if np.all(ranks == ranks[0]) else 0


def coordinates_for(manifold: Embedded | None, layout: Layout) -> Coordinates:
    if manifold is None:
        return Coordinates(layout)
    flat = _Flat(manifold, layout)
    if (members := manifold._members(layout.shape)) is not None:
        if flat.type is complex:
            members = (2 * members[..., None] + [0, 1]).reshape(len(members), -1)
        if len(members) >= _FEWEST_FACTORS and members.shape[1] <= _SMALL_FACTOR:
            # The caller's own manifold may well refuse a random point, in any way.
            with contextlib.suppress(Exception):
                if 0 < (rank := _rank_of_factors(flat, members)) < members.shape[1]:
                    return TangentBasis(flat, members, rank)
    return (Normalized if manifold._is_normalized else Embedding)(flat, layout)
