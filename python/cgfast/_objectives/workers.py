"""`workers=`: the probes of a difference gradient, evaluated side by side."""

import contextlib
import copy
import functools
from collections.abc import Iterator
from typing import Any

from cgfast._types import Array, Function


def _call(fun: Function, args: tuple[Any, ...], x: Array) -> Any:
    return copy.copy(fun(x, *args))  # it may return the same array every time


@contextlib.contextmanager
def spreading(fun: Any, args: tuple[Any, ...], workers: Any) -> Iterator[Function | None]:
    """A function from points to their values, by a map or by that many processes. None for 1."""
    task = functools.partial(_call, fun, args)  # picklable
    if callable(workers):
        yield functools.partial(workers, task)
    elif workers == 1:
        yield None
    else:
        import multiprocessing

        with multiprocessing.Pool(None if workers == -1 else workers) as pool:
            yield functools.partial(pool.map, task)
