"""The entries of a pattern by coloured differences, and a check of them with one more."""

import functools
from typing import NamedTuple

import numpy as np

from cgfast._sparse.patterns import Matrix, Pattern, Stencil
from cgfast._sparse.site import Probing, Site
from cgfast._types import Array

FAINT = 1e-9  # a change of the gradient, relative to the largest
_MOST_KEPT = 2**17  # random weights, which take a small solve long to draw again


def measure(pattern: Pattern, site: Site) -> Probing[Matrix]:
    data = pattern.empty()
    for colour, variables in enumerate(pattern.colours()):
        pattern.store(data, colour, (yield from site.change(variables)))
    return pattern.matrix(data, site.steps)


def _unmeasured(pattern: Pattern) -> list[int]:
    return pattern.dense_rows if isinstance(pattern, Stencil) else []


@functools.lru_cache(maxsize=1)
def _kept_weights(n: int) -> Array:
    return np.random.default_rng(0).random(n)


def _check_weights(pattern: Pattern, site: Site) -> Array:
    weights = (
        _kept_weights(site.n).copy() if site.n <= _MOST_KEPT else _kept_weights.__wrapped__(site.n)
    )
    weights[_unmeasured(pattern)] = 0
    return weights


def check(pattern: Pattern, site: Site) -> Probing[Array]:
    """The change of the gradient along an irregular move."""
    return (yield from site.change_by(_check_weights(pattern, site)))


class Errors(NamedTuple):
    """Of a difference, relative to it, in most rows."""

    truncation: float
    noise: float


def errors_of(pattern: Pattern, site: Site, change: Array) -> Probing[Errors]:
    """Of the change that `check` gave. Over a shorter move, truncation falls and noise grows."""
    weights, changes = _check_weights(pattern, site), [change]
    if not (felt := change != 0).any():
        return Errors(0, 0)
    for share in (0.5, 0.25):
        changes.append((yield from site.change_by(share * weights)) / share)
    far, near = (float(np.median(abs(gap / change)[felt])) for gap in np.diff(changes, axis=0))
    return Errors(2 * far, 0) if near < 0.7 * far else Errors(0, far)


def misfits(pattern: Pattern, matrix: Matrix, site: Site, change: Array) -> Array:
    """By how much each row misses the change that `check` gave, over the size of its terms."""
    move = site.move_by(_check_weights(pattern, site))
    errors = abs(matrix @ move - change)
    errors[_unmeasured(pattern)] = 0
    errors[site.steps == 0] = 0
    sizes = abs(matrix) @ abs(move)
    sizes += FAINT * sizes.max() + np.finfo(float).tiny
    return np.asarray(errors / sizes)
