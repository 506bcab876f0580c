"""`workers=`: the probes of a difference gradient, evaluated side by side."""

import contextlib
import copy
import functools
from collections.abc import Iterator
from typing import Any

from cgfast._types import Array, Function


def _call(fun: Function, args: tuple[Any, ...], x: Array) -> Any:
    try:
        return copy.copy(fun(x, *args))  # it may return the same array every time
    except StopIteration as error:  # a map would take it for the end of the points
        return error


def _spread(mapper: Function, task: Function, points: list[Array]) -> list[Any]:
    values = list(mapper(task, points))
    for value in values:
        if isinstance(value, StopIteration):
            raise value
    if len(values) != len(points):
        raise ValueError(
            f"workers must act like map, but gave {len(values)} of {len(points)} values"
        )
    return values


@contextlib.contextmanager
def spreading(fun: Any, args: tuple[Any, ...], workers: Any) -> Iterator[Function | None]:
    """A function from points to their values, by a map or by that many processes. None for 1."""
    task = functools.partial(_call, fun, args)  # picklable
    if callable(workers):
        yield functools.partial(_spread, workers, task)
    elif workers == 1:
        yield None
    else:
        import multiprocessing

        with multiprocessing.Pool(None if workers == -1 else workers) as pool:
            yield functools.partial(_spread, pool.map, task)
