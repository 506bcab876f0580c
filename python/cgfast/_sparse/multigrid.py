"""One V-cycle of the algebraic multigrid of Ruge and Stuben (1987), from PyAMG's parts.

If a node has several fields, each is interpolated from its own kind alone, which Stuben (2001)
calls the unknown approach. The coarse matrices keep all the couplings.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from cgfast._sparse.patterns import Matrix, rows_of
from cgfast._types import Array

_COARSEST = 100  # variables
_COARSENING = 0.8  # the most of a level's variables that the next may keep
_MOST_GROWTH = 4  # of the entries of all the levels, over those of the first
_BALANCED = 0.1  # a sum of couplings, relative to the sum of their sizes


class _Level(NamedTuple):
    matrix: Matrix
    interpolation: Matrix
    restriction: Matrix


def with_short_indices(matrix: Matrix) -> Matrix:
    matrix = scipy.sparse.csr_matrix(matrix)
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix


def _numberings(n: int) -> Iterator[Array]:
    """The usual ways to number two or three fields: node by node, or field by field."""
    for count in (3, 2):
        if n % count == 0:
            yield np.arange(n) % count
            yield np.arange(n) // (n // count)


def _fields_of(matrix: Matrix) -> Array | None:
    """A translation of one field exerts no force on another, so those couplings sum to zero."""
    sample = matrix[:: max(matrix.shape[0] // 997, 1) | 1]
    rows = rows_of(sample)
    whole = rows * (max(matrix.shape[0] // 997, 1) | 1)
    for fields in _numberings(matrix.shape[0]):
        across = np.where(fields[whole] != fields[sample.indices], sample.data, 0)
        sums, sizes = (np.bincount(rows, terms) for terms in (across, abs(across)))
        if np.mean(abs(sums) < _BALANCED * sizes) > 0.7:
            return fields
    return None


def _within_fields(matrix: Matrix, fields: Array | None) -> Matrix:
    if fields is None:
        return matrix
    own = matrix.copy()
    own.data[fields[rows_of(own)] != fields[own.indices]] = 0
    own.eliminate_zeros()
    return own


def _interpolation(matrix: Matrix) -> tuple[Matrix, Array] | None:
    """With the variables that it keeps, or None if they are too many or none."""
    from pyamg.classical import interpolate, split
    from pyamg.strength import classical_strength_of_connection

    strength = classical_strength_of_connection(matrix, theta=0.25, norm="min")
    is_coarse = split.RS(strength, second_pass=True)
    if not 0 < is_coarse.mean() < _COARSENING:
        return None
    weights = interpolate.classical_interpolation(matrix, strength, is_coarse)
    return (weights, is_coarse == 1) if np.isfinite(weights.data).all() else None


def v_cycle(matrix: Matrix, order: Array | None = None) -> Callable[[Array], Array] | None:
    """None if the matrix is seen not to be definite. `order` keeps neighbours close in memory."""
    fields = _fields_of(matrix)
    if order is None:
        return _v_cycle(matrix, fields)
    place = np.argsort(order).astype(np.int32)
    matrix = matrix[order]
    matrix.indices, matrix.has_sorted_indices = place[matrix.indices], False
    matrix.sort_indices()
    cycle = _v_cycle(matrix, None if fields is None else fields[order])
    return cycle and (lambda side: cycle(side[order])[place])


def _v_cycle(matrix: Matrix, fields: Array | None) -> Callable[[Array], Array] | None:
    levels: list[_Level] = []
    room = (_MOST_GROWTH - 1) * matrix.nnz
    while matrix.shape[0] > _COARSEST and room > 0:
        if not (found := _interpolation(_within_fields(matrix, fields))):
            break
        levels.append(level := _Level(matrix, found[0], found[0].T.tocsr()))
        matrix = with_short_indices(level.restriction @ (matrix @ level.interpolation))
        fields, room = None if fields is None else fields[found[1]], room - matrix.nnz
        if not (matrix.diagonal() > 0).all():
            return None
    coarsest = _coarsest_solver(matrix)
    return coarsest and (lambda side: _cycle(levels, coarsest, side))


def _coarsest_solver(matrix: Matrix) -> Callable[[Array], Array] | None:
    """A level that would not coarsen is only smoothed, since its factor could be of any size."""
    if matrix.shape[0] > 3 * _COARSEST:
        return lambda side: _smoothed(matrix, np.zeros_like(side), side, "symmetric")
    try:
        factor = scipy.linalg.cho_factor(matrix.toarray(), check_finite=False)
    except np.linalg.LinAlgError:
        return None
    return lambda side: scipy.linalg.cho_solve(factor, side, check_finite=False)


def _smoothed(matrix: Matrix, x: Array, side: Array, sweep: str) -> Array:
    from pyamg.relaxation.relaxation import gauss_seidel

    gauss_seidel(matrix, x, side, sweep=sweep)
    return x


def _cycle(levels: list[_Level], coarsest: Callable[[Array], Array], side: Array) -> Array:
    if not levels:
        return coarsest(side)
    (matrix, interpolation, restriction), *coarser = levels
    x = _smoothed(matrix, np.zeros_like(side), side, "forward")
    x += interpolation @ _cycle(coarser, coarsest, restriction @ (side - matrix @ x))
    return _smoothed(matrix, x, side, "backward")
