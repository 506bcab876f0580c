"""From x0 and a plan to a run that is ready for its first evaluation."""

from functools import partial
from typing import Any

import numpy as np

from cgfast._core.engine import Extensions, Layout, Run, as_numbers
from cgfast._curvature import warm_start
from cgfast._curvature.warm_start import WarmStart
from cgfast._manifolds.protocol import Embedded
from cgfast._settings.bounds import EVERYWHERE, Box, check_use
from cgfast._settings.memory import TooLarge, check_fit
from cgfast._settings.plan import Plan, plan_for
from cgfast._types import Array, Function


def as_start(x0: object) -> Array:
    start = as_numbers(x0, "x0")
    return start if start.ndim else start.reshape(1)


def planned(
    method: object, start: Array, elements: int, kind: str, scheme: int, given: dict[str, Any]
) -> tuple[Plan, WarmStart | None]:
    """The plan, and any `hess_inv0`. A diagonal in that needs a method that can hold one."""
    plan = plan_for(method, elements, kind, scheme, given)
    if "hess_inv0" not in plan.settings:
        return plan, None
    hess_inv0 = warm_start.read(plan.settings["hess_inv0"], start.shape, plan.size)
    if "precondition" in plan.settings:
        if not hasattr(plan.settings["hess_inv0"], "sk"):
            raise ValueError(
                "hess_inv0 and precondition are both the initial inverse Hessian. Give one, or "
                "give as hess_inv0 the hess_inv of a solve, whose pairs go on top of precondition."
            )
    elif hess_inv0.has_scales and plan.method == "lbfgs" and "scaling" not in plan.settings:
        plan = plan_for(method, elements, kind, scheme, given | {"scaling": True})
    return plan, hess_inv0


def reviewing(plan: Plan, hess: Function | None = None) -> Function | None:
    """What makes the run's reviews. Most runs end before they need one, or its imports."""
    return partial(_new_reviews, plan, hess) if plan.configuration.first_review else None


def _new_reviews(plan: Plan, hess: Function | None, layout: Layout) -> object:
    from cgfast._structure.reviews import Reviews

    return Reviews(plan, hess, layout)


def new_run(
    plan: Plan, start: Array, extensions: Extensions | None, box: Box | None,
    hess: Function | None = None,
) -> Run:  # fmt: skip
    if manifold := plan.settings.get("manifold"):
        manifold._check(start.shape, plan.dtype)
        box = _box_on(manifold, box)
    if box is not None:
        check_use(box, plan.method, plan.dtype, start.shape)
        check_fit(plan.method, _needed(plan, start.size, box))
    try:
        run = Run(plan.configuration, start, Layout(start.shape, plan.dtype), extensions)
        if box is not None:
            run.enclose(*box)
        if manifold:
            run.restrict(manifold._geometry(start.shape, plan.dtype))
    except MemoryError:
        raise TooLarge.of(plan.method, _needed(plan, plan.size, box)) from None
    if new_reviews := reviewing(plan, hess):
        run.review_with(new_reviews)
        if "hess_sparsity" in plan.settings:  # a checkpoint must hold it from the start
            run.open_reviews()
    return run


def _box_on(manifold: Embedded, box: Box | None) -> Box | None:
    if box is not None:
        raise ValueError(
            "bounds cannot be used beside a manifold. For weights that are at least 0 and sum to "
            "1, use manifold=Simplex() alone."
        )
    if manifold._lower_bound is None:
        return None
    return Box(np.full((1, 1), manifold._lower_bound), EVERYWHERE.high)


def _needed(plan: Plan, n: int, box: Box | None) -> float:
    return plan.configuration.count_bytes(n) + (box.vectors * n * plan.dtype.itemsize if box else 0)
