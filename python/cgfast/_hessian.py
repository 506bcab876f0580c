"""`hessian`: the matrix of second derivatives at a point, by differences."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cgfast._core.engine import as_numbers
from cgfast._minimize import minimize
from cgfast._objectives.functions import GIVEN, scheme_of
from cgfast._settings.bounds import box_of
from cgfast._settings.checks import check_pattern, function
from cgfast._types import Array, Jacobian, Objective


def hessian(
    fun: Objective,
    x: ArrayLike,
    args: object = (),
    jac: Jacobian = True,
    *,
    bounds: object = None,
    sparsity: Any = None,
) -> Any:
    """The Hessian of f at `x`, by central differences, for the variables of the flat x.

    `fun`, `args`, `jac` and `bounds` are as in `minimize`. The result is a SciPy sparse array if
    `sparsity` gives a pattern, or if x has 100 variables or more and one is found. Otherwise it is
    a NumPy array. Entries that `sparsity` lacks are added, unless there is no gradient.

    With a gradient it takes about 5 calls for each variable, or for each group of them that share
    no row. With ``jac=None`` it takes 4 calls for each pair of variables that may meet.

    No point outside `bounds` is evaluated: near one the differences are one-sided, and of the same
    order. A fixed variable gets a row and a column of zeros. A RuntimeWarning says if the result
    may have fewer than three digits.
    """
    from cgfast._sparse import second_derivatives

    shaped, arguments = _point(x), args if isinstance(args, tuple) else (args,)
    flat, box = shaped.reshape(-1), box_of(bounds, shaped.shape)
    sides = None if box is None else (box.low[0], box.high[0])
    if sides and not ((sides[0] <= flat) & (flat <= sides[1])).all():
        raise ValueError("x lies outside bounds; clip it, or leave them out")
    if sparsity is not None:
        check_pattern("sparsity", sparsity, flat.size)

    def gradient(point: Array) -> Array:
        there = minimize(fun, point.reshape(shaped.shape), arguments, "cg", jac, maxiter=0)
        return np.asarray(there.jac.reshape(-1) if np.isfinite(there.fun) else point * np.nan)

    def value(point: Array) -> float:
        answer = function("fun", fun)(point.reshape(shaped.shape).copy(), *arguments)
        if isinstance(answer, tuple) or np.size(answer) != 1:
            raise ValueError("fun must return one number. If it returns (f, g), pass jac=True.")
        return float(as_numbers(answer, "the value of fun").item())

    with np.errstate(all="ignore"):  # a probe may leave the domain of f
        if scheme_of(jac) == GIVEN:
            return second_derivatives.from_gradients(gradient, flat, sides, sparsity)
        return second_derivatives.from_values(value, flat, sides, sparsity)


def _point(x: object) -> Array:
    point = np.atleast_1d(as_numbers(x, "x"))
    if point.dtype.kind == "c":
        raise TypeError("x must be real; pass the real and imaginary parts as variables")
    if not (point.size and np.isfinite(point).all()):
        raise ValueError("x must have at least one variable, and be finite")
    return np.array(point, float, order="C")
