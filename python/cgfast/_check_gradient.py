"""`check_gradient`: is the gradient that of f?"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cgfast._insight.slopes import Site, Trial, compare, estimate_component, worst_components
from cgfast._minimize import minimize
from cgfast._objectives.functions import GIVEN, scheme_of
from cgfast._result import Record
from cgfast._runs.start import as_start
from cgfast._settings.bounds import box_of, check_use
from cgfast._settings.checks import whole
from cgfast._types import Array, Jacobian, Objective

_ROOM = 1e-3  # between the point checked and a bound, relative to max(|x|, 1)
_FEWEST_SPACINGS = 32  # with less room than this there is no step to take


class _Region(NamedTuple):
    """The point to check, the flat indices of the variables that may move, and their bounds."""

    x: Array
    free: Array
    low: Array | float
    high: Array | float


class _Stopped(Exception):
    """Carries a StopIteration from fun through generators, which would make it a RuntimeError."""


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
    bounds: object = None,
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

    No point outside `bounds` is evaluated. The check is made at the nearest point with a little
    room to both sides: a thousandth of ``max(abs(x), 1)``, or a quarter of a narrower box.
    Variables that are fixed, to within rounding, are left out.
    """
    if scheme_of(jac) != GIVEN:
        raise ValueError("jac must be True or a function: there is no gradient to check")
    directions, worst = whole(1, 10**6)("directions", directions), whole(0, 10**9)("worst", worst)
    region = _region(as_start(x), bounds)
    try:
        site = _site(fun, region, args, jac)
        with np.errstate(all="ignore"):  # a probe may leave the domain of f
            return _report(site, region.free, directions, worst, seed)
    except _Stopped as carrier:
        stop = carrier.args[0]
    raise stop


def _report(site: Site, free: Array, directions: int, worst: int, seed: int) -> GradientCheck:
    index, estimated = np.empty(0, int), np.empty(0)
    result = GradientCheck(success=True, error=0.0, message="Every variable is fixed.")
    if free.size:
        trials = compare(site, directions, np.random.default_rng(seed))
        last, error = trials[-1], max(trial.error for trial in trials)
        result.update(success=last.agrees, error=error, message=_message(last))
        if worst:
            index = worst_components(site, last, worst)
            estimated = np.array([estimate_component(site, last, i) for i in index])
    if worst:
        result.update(index=free[index], given=site.gradient[index], estimated=estimated)
    return result


def _region(x: Array, bounds: object) -> _Region:
    x = np.array(x, complex if x.dtype.kind == "c" else float, order="C")
    flat = _flat_and_real(x)
    if (box := box_of(bounds, x.shape)) is None:
        return _Region(x, np.arange(flat.size), -np.inf, np.inf)
    check_use(box, "cg", x.dtype, x.shape)
    low, high = (np.broadcast_to(side[0], flat.shape) for side in box)
    np.clip(flat, low, high, out=flat)
    with np.errstate(over="ignore"):
        room = np.minimum(_ROOM * np.maximum(np.abs(flat), 1), (high - low) / 4)
    np.clip(flat, low + room, high - room, out=flat)
    free = np.flatnonzero(room > _FEWEST_SPACINGS * np.spacing(np.abs(flat)))
    return _Region(x, free, low[free], high[free])


def _site(fun: Objective, region: _Region, args: object, jac: Jacobian) -> Site:
    """Of the free variables alone."""

    def call(point: Array) -> tuple[float, Array]:
        shaped = region.x.copy()
        _flat_and_real(shaped)[region.free] = point
        try:
            there = minimize(fun, shaped, args, "cg", jac, maxiter=0)
        except StopIteration as stop:
            raise _Stopped(stop) from None
        return there.fun, _flat_and_real(there.jac)[region.free]

    def evaluate(point: Array) -> tuple[float, Array]:
        inside = np.isfinite(point) & (region.low <= point) & (point <= region.high)
        return call(point) if inside.all() else (np.nan, point)

    x = _flat_and_real(region.x)[region.free]
    value, gradient = call(x)
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        raise ValueError("f or its gradient is not finite at x; check at another point")
    return Site(evaluate, x, value, gradient, np.minimum(x - region.low, region.high - x))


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
