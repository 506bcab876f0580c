"""Minimize smooth functions by nonlinear conjugate gradients. Start with `minimize`."""

import os

from cgfast import manifolds, problems
from cgfast._batch import minimize_batch
from cgfast._check_gradient import check_gradient
from cgfast._hessian import hessian
from cgfast._minimize import minimize
from cgfast._result import Result
from cgfast._scipy import fmin_bfgs, fmin_cg, fmin_l_bfgs_b, scipy_method
from cgfast._solver import Solver
from cgfast._status import Status

__version__ = "0.4.0"

__all__ = [
    "Result", "Solver", "Status", "check_gradient", "fmin_bfgs", "fmin_cg", "fmin_l_bfgs_b",
    "get_include", "hessian", "manifolds", "minimize", "minimize_batch", "problems",
    "scipy_method",
]  # fmt: skip


def get_include() -> str:
    """The folder that holds cgfast.h and cgfast_api.pxd."""
    return os.path.join(os.path.dirname(__file__), "include")
