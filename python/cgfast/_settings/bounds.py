"""`bounds=`, in each of SciPy's spellings, as two checked arrays."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cgfast._settings.methods import METHODS
from cgfast._types import Array


class Box(NamedTuple):
    """Each side has one row or one for each problem, and one column or one for each variable."""

    low: Array
    high: Array

    @property
    def vectors(self) -> int:
        return sum(side.shape[1] > 1 and side.strides[1] != 0 for side in self)


EVERYWHERE = Box(np.array([[-np.inf]]), np.array([[np.inf]]))


def box_of(bounds: Any, shape: tuple[int, ...], rows: int | None = None) -> Box | None:
    """None if nothing is bounded. `shape` is that of x, and `rows` the size of a batch."""
    if bounds is None:
        return None
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        sides = [_numbers(bounds.lb, -np.inf), _numbers(bounds.ub, np.inf)]
    else:
        sides = _from_pairs(bounds)
    box = Box(*(_fitted(side, shape, rows) for side in sides))
    _refuse(box, ~((box.low <= box.high) & (box.low < np.inf) & (box.high > -np.inf)), shape)
    if math.prod(shape) == 0 or (np.all(box.low == -np.inf) and np.all(box.high == np.inf)):
        return None
    return box


def check_use(box: Box, method: str, dtype: np.dtype[Any], shape: tuple[int, ...]) -> None:
    if METHODS[method].family == "conic":
        raise ValueError(f"The model of method {method!r} has no place for bounds; use 'auto'")
    if dtype.kind == "c":
        raise ValueError(
            "bounds have no meaning for complex x; solve for its real and imaginary parts instead"
        )
    if dtype.char == "f":
        with np.errstate(over="ignore"):
            near = box.low.astype(dtype)
            inside = np.where(near < box.low, np.nextafter(near, dtype.type(np.inf)), near)
        remedy = "No float32 lies between them: widen them, or round them to float32."
        _refuse(
            box,
            (inside > box.high) | (inside == np.inf) | (box.high < np.finfo(dtype).min),
            shape,
            remedy,
        )


def _numbers(given: Any, missing: float) -> Array:
    try:
        array = np.asarray(given)
        if array.size > 1 and 0 in array.strides:  # a number that Bounds has broadcast stays one
            distinct = array[tuple(slice(None if stride else 1) for stride in array.strides)]
            return np.broadcast_to(_numbers(distinct.copy(), missing), array.shape)
        if array.dtype.kind == "O":
            items = [missing if item is None else np.asarray(item).item() for item in array.flat]
            array = np.array(items, float).reshape(array.shape)
        if array.dtype.kind not in "biuf":
            raise TypeError(array.dtype)
    except (OverflowError, TypeError, ValueError) as error:
        raise ValueError(f"bounds must be real numbers or None ({error})") from None
    return np.require(array, float, "A")


def _from_pairs(bounds: Any) -> list[Array]:
    wanted = "bounds must be a scipy.optimize.Bounds, or a (low, high) pair for each variable"
    if isinstance(bounds, str | dict | set) or not np.iterable(bounds):
        raise ValueError(f"{wanted}, not {bounds!r}")
    items: Any = bounds if hasattr(bounds, "__array__") else list(bounds)
    if isinstance(bounds, Iterator) and not items:
        raise ValueError("bounds is an iterator that has been used up. Make a list of it first.")
    try:
        pairs = np.asarray(items)
    except ValueError:  # ragged, or with arrays of one element among the numbers
        pairs = np.empty((len(items), 2), object)
        for index, pair in enumerate(items):
            if not hasattr(pair, "__len__") or len(pair) != 2:
                raise ValueError(f"{wanted}, but that of x[{index}] is {pair!r}") from None
            pairs[index, 0], pairs[index, 1] = pair
    if pairs.size == 0:  # as in SciPy
        return list(EVERYWHERE)
    if pairs.ndim > 2 and pairs.shape[-2:] == (2, 1):
        pairs = pairs[..., 0]
    if pairs.ndim < 2 or pairs.shape[-1] != 2:
        raise ValueError(f"{wanted}, but that of x[0] is not: they have shape {pairs.shape}")
    return [_numbers(pairs[..., 0], -np.inf), _numbers(pairs[..., 1], np.inf)]


def _fitted(side: Array, shape: tuple[int, ...], rows: int | None) -> Array:
    n = math.prod(shape)
    if side.size == 1 or side.shape == (n,):
        return side.reshape(1, -1)
    if rows is not None and side.shape == (rows, n) != shape:
        return side
    if side.shape == (rows, 1):
        return side
    for count, whole in [(1, shape), *([] if rows is None else [(rows, (rows, *shape))])]:
        try:
            return np.broadcast_to(side, whole).reshape(count, n)
        except ValueError:
            continue
    odd = f"x[{side.size}] has none" if side.size < n else f"there is no x[{n}]"
    if side.size == n:
        odd = "give each side flat, or in a shape that broadcasts to x's"
    raise ValueError(f"bounds has shape {side.shape}, which does not fit x's, {shape}: {odd}")


def _refuse(
    box: Box,
    faulty: Array,
    shape: tuple[int, ...],
    remedy: str = "They must not be NaN or crossed; None or an infinity means no bound.",
) -> None:
    if faulty.any():
        row, column = np.argwhere(faulty)[0]
        low, high = (np.broadcast_to(side, faulty.shape)[row, column] for side in box)
        index = ", ".join(map(str, np.unravel_index(column, shape)))
        where = f" in row {row}" if len(faulty) > 1 else ""
        raise ValueError(f"The bounds of x[{index}]{where} are ({low}, {high}). {remedy}")
