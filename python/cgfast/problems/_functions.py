"""The 17 functions of 'Aini, Hajar, Rivaie and Mamat (2018), in their customary definitions."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from cgfast._types import Array
from cgfast.problems._problem import Both

Terms = tuple[Any, ...]


def blocks(function: Callable[..., Terms]) -> Both:
    """Sum a function of a few variables, given as (f, each partial), over consecutive blocks."""
    width = function.__code__.co_argcount

    @functools.wraps(function)
    def both(x: Array) -> tuple[float, Array]:
        value, *partials = function(*x.reshape(-1, width).T)
        return float(value.sum()), np.array(partials).T.ravel()

    return both


@blocks
def six_hump(a: Array, b: Array) -> Terms:
    f = 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4
    return f, 8 * a - 8.4 * a**3 + 2 * a**5 + b, a - 8 * b + 16 * b**3


@blocks
def three_hump(a: Array, b: Array) -> Terms:
    return (
        2 * a**2 - 1.05 * a**4 + a**6 / 6 + a * b + b**2,
        4 * a - 4.2 * a**3 + a**5 + b,
        a + 2 * b,
    )


@blocks
def zettl(a: Array, b: Array) -> Terms:
    ring = a**2 + b**2 - 2 * a
    return ring**2 + a / 4, 4 * ring * (a - 1) + 0.25, 4 * ring * b


@blocks
def colville(a: Array, b: Array, c: Array, d: Array) -> Terms:
    first, second = a**2 - b, c**2 - d
    f = 100 * first**2 + (a - 1) ** 2 + 90 * second**2 + (c - 1) ** 2
    return (
        f + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1),
        400 * a * first + 2 * (a - 1),
        -200 * first + 20.2 * (b - 1) + 19.8 * (d - 1),
        360 * c * second + 2 * (c - 1),
        -180 * second + 20.2 * (d - 1) + 19.8 * (b - 1),
    )


def dixon_price(x: Array) -> tuple[float, Array]:
    link = 2 * x[1:] ** 2 - x[:-1]
    weighted = np.arange(2, x.size + 1) * link
    g = np.append(2 * (x[0] - 1), 8 * x[1:] * weighted)
    g[:-1] -= 2 * weighted
    return float((x[0] - 1) ** 2 + weighted @ link), g


def _exp(x: Array) -> Array:
    with np.errstate(over="ignore"):  # a long trial step is no cause for a warning
        return np.asarray(np.exp(x))


def hager(x: Array) -> tuple[float, Array]:
    roots = np.sqrt(np.arange(1, x.size + 1))
    return float(np.sum(_exp(x) - roots * x)), _exp(x) - roots


def raydan_1(x: Array) -> tuple[float, Array]:
    weights = np.arange(1, x.size + 1) / 10
    return float(weights @ (_exp(x) - x)), weights * (_exp(x) - 1)


def raydan_2(x: Array) -> tuple[float, Array]:
    return float(np.sum(_exp(x) - x)), _exp(x) - 1


@blocks
def powell(a: Array, b: Array, c: Array, d: Array) -> Terms:
    p, q, r, s = a + 10 * b, c - d, b - 2 * c, a - d
    f = p**2 + 5 * q**2 + r**4 + 10 * s**4
    return f, 2 * p + 40 * s**3, 20 * p + 4 * r**3, 10 * q - 8 * r**3, -10 * q - 40 * s**3


def _valley(a: Array, b: Array, walls: float, floor: float, power: int = 2) -> Terms:
    bend = b - a**power
    along = -2 * walls * bend * power * a ** (power - 1) - 2 * floor * (1 - a)
    return walls * bend**2 + floor * (1 - a) ** 2, along, 2 * walls * bend


@blocks
def white_holst(a: Array, b: Array) -> Terms:
    return _valley(a, b, 100, 1, power=3)


@blocks
def rosenbrock(a: Array, b: Array) -> Terms:
    return _valley(a, b, 100, 1)


@blocks
def shallow(a: Array, b: Array) -> Terms:
    return _valley(a, b, 1, 1)


@blocks
def strait(a: Array, b: Array) -> Terms:
    return _valley(a, b, 1, 100)


@blocks
def himmelblau(a: Array, b: Array) -> Terms:
    p, q = a**2 + b - 11, a + b**2 - 7
    return p**2 + q**2, 4 * a * p + 2 * q, 2 * p + 4 * b * q


@blocks
def denschnb(a: Array, b: Array) -> Terms:
    f = (a - 2) ** 2 * (1 + b**2) + (b + 1) ** 2
    return f, 2 * (a - 2) * (1 + b**2), 2 * b * (a - 2) ** 2 + 2 * (b + 1)


def quartic(x: Array) -> tuple[float, Array]:
    link = x[1:] + x[:-1] ** 2
    g = np.zeros_like(x)
    g[:-1] = 2 * x[:-1] + 4 * x[:-1] * link
    g[1:] += 2 * link
    return float(x[:-1] @ x[:-1] + link @ link), g


@blocks
def tridiagonal(a: Array, b: Array) -> Terms:
    p, q = a + b - 3, a - b + 1
    return p**2 + q**4, 2 * p + 4 * q**3, 2 * p - 4 * q**3
