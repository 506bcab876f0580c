"""Checks of single values. Each returns the value in its standard form, or names it in an error."""

import difflib
import io
import math
import numbers
import os
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from cgfast._types import Array

UNLIMITED = 2**62

Check = Callable[[str, Any], Any]


def nearest(word: str, known: Collection[str]) -> str:
    """A sentence that suggests the known name nearest to `word`, or lists them all."""
    matches = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {matches[0]!r}?" if matches else f"Choose from {', '.join(known)}."


def real(wanted: str, holds: Callable[[float], bool]) -> Check:
    def check(name: str, value: Any) -> float:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if not isinstance(value, numbers.Real) or isinstance(value, bool):
            raise TypeError(f"{name} must be {wanted}, not {value!r}")
        try:
            number = float(value)
        except OverflowError:
            number = -math.inf if value < 0 else math.inf
        if math.isnan(number) or not holds(number):
            raise ValueError(f"{name} must be {wanted}, not {value!r}")
        return number

    return check


def limit(least: int) -> Check:
    check = real(f"a number of at least {least}", lambda value: value >= least)
    return lambda name, value: int(min(check(name, value), UNLIMITED))


def whole(least: int, most: int) -> Check:
    check = real(
        f"a whole number from {least} to {most}",
        lambda value: least <= value <= most and value.is_integer(),
    )
    return lambda name, value: int(check(name, value))


def choice(*known: str) -> Check:
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str):
            raise TypeError(f"{name} must be one of {', '.join(known)}, not {value!r}")
        if value.lower() not in known:
            raise ValueError(f"Unknown {name} {value!r}. {nearest(value, known)}")
        return value.lower()

    return check


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def function(name: str, value: Any) -> Any:
    if not callable(value):
        raise TypeError(f"{name} must be callable, not {value!r}")
    return value


def restart(name: str, value: Any) -> Any:
    check = (
        choice("none", "periodic", "powell", "adaptive")
        if isinstance(value, str)
        else whole(1, 2**53)
    )
    return check(name, value)


def step_sizes(name: str, value: Any) -> Array:
    try:
        steps = np.array(value, dtype=float).ravel()
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or an array of them, not {value!r}") from None
    if not np.isfinite(steps).all():
        raise ValueError(f"{name} must be finite, not {value!r}")
    return steps


def workers(name: str, value: Any) -> Any:
    return value if callable(value) or value == -1 else whole(1, 4096)(name, value)


def number_type(name: str, value: Any) -> np.dtype[Any]:
    wanted = f"{name} must be float64, float32, complex128 or complex64, not {value!r}"
    try:
        dtype: np.dtype[Any] = np.dtype(value)
    except (TypeError, ValueError):
        raise TypeError(wanted) from None
    if dtype.char not in "fdFD":
        raise ValueError(wanted)
    return np.dtype(dtype.char)


def path(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be the path of a file, not {value!r}")
    return os.fspath(value)


def destination(name: str, value: Any) -> Any:
    """None for False."""
    if isinstance(value, bool | np.bool_):
        return bool(value) or None
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if not hasattr(value, "write") or isinstance(value, io.RawIOBase | io.BufferedIOBase):
        raise TypeError(
            f"{name} must be a path, a file that is open for text, or True, not {value!r}"
        )
    return value


def anything(name: str, value: Any) -> Any:
    return value


non_negative = real("a number of at least 0", lambda value: value >= 0)
fraction = real("a number", lambda value: True)  # c1 and c2 are judged together
order = real("the order of a norm, such as 2 or inf", lambda value: value != 0)
length = real("a positive length", lambda value: value > 0)
finite_length = real("a positive, finite length", lambda value: 0 < value < math.inf)
exponent = real("a finite number other than 0", lambda value: 0 < abs(value) < math.inf)


def check_pattern(name: str, pattern: Any, size: int) -> None:
    if not hasattr(pattern, "tocsr") and np.asarray(pattern).dtype.kind not in "biuf":
        raise TypeError(f"{name} must be a SciPy sparse matrix or an array of booleans")
    if np.shape(pattern) != (size, size):
        raise ValueError(f"{name} must have shape {(size, size)}, not {np.shape(pattern)}")
