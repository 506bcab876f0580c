"""`check_gradient`: is the gradient that of f?"""

import numpy as np
from numpy.typing import ArrayLike

from cgfast._insight.slopes import Site, Trial, compare, estimate_component, worst_components
from cgfast._minimize import minimize
from cgfast._objectives.functions import GIVEN, scheme_of
from cgfast._result import Record
from cgfast._runs.start import as_start
from cgfast._settings.checks import whole
from cgfast._types import Array, Jacobian, Objective


class GradientCheck(Record):
    """True if the gradient agrees with f."""

    __slots__ = ()

    def __bool__(self) -> bool:
        return bool(self["success"])


def check_gradient(
    fun: Objective,
    x: ArrayLike,
    args: object = (),
    jac: Jacobian = True,
    *,
    directions: int = 3,
    worst: int = 0,
    seed: int = 0,
) -> GradientCheck:
    """Compare the gradient at `x` with central differences along a few random directions.

    `fun`, `args` and `jac` are as in `minimize`. It takes about 50 calls at any size, and up to a
    few hundred if f is noisy or badly scaled. The result has `success`, a `message` and the
    relative `error`. It is true if they agree, and false if they do not or if f is too coarse to
    tell. With `worst`, it also lists that many components that disagree most, as `index` (into the
    flat x), `given` and `estimated`.
    """
    if scheme_of(jac) != GIVEN:
        raise ValueError("jac must be True or a function: there is no gradient to check")
    directions, worst = whole(1, 10**6)("directions", directions), whole(0, 10**9)("worst", worst)
    site = _site(fun, as_start(x), args, jac)
    with np.errstate(all="ignore"):  # a probe may leave the domain of f
        trials = compare(site, directions, np.random.default_rng(seed))
        last, error = trials[-1], max(trial.error for trial in trials)
        result = GradientCheck(success=last.agrees, error=error, message=_message(last))
        if worst:
            index = worst_components(site, last, worst)
            estimated = np.array([estimate_component(site, last, i) for i in index])
            result.update(index=index, given=site.gradient[index], estimated=estimated)
    return result


def _site(fun: Objective, x: Array, args: object, jac: Jacobian) -> Site:
    start = minimize(fun, x, args, "cg", jac, maxiter=0)
    if not (np.isfinite(start.fun) and np.isfinite(start.jac).all()):
        raise ValueError("f or its gradient is not finite at x; check at another point")

    def evaluate(point: Array) -> tuple[float, Array]:
        if not np.isfinite(point).all():
            return np.nan, point
        shaped = point.view(start.x.dtype).reshape(start.x.shape)
        there = minimize(fun, shaped, args, "cg", jac, maxiter=0)
        return there.fun, _flat_and_real(there.jac)

    return Site(evaluate, _flat_and_real(start.x), start.fun, _flat_and_real(start.jac))


def _flat_and_real(array: Array) -> Array:
    return array.reshape(-1).view(float)


def _message(trial: Trial) -> str:
    if trial.agrees:
        return "The gradient agrees with f."
    if trial.disagrees:
        return "The gradient does not agree with f; worst=5 shows where."
    return (
        "The gradient could not be checked: f cannot resolve the slope of some component at any "
        "step. Remove large constants or noise from f, or check where it is steeper, smoother or "
        "further inside its domain."
    )
