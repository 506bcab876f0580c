"""Minimize smooth functions by nonlinear conjugate gradients. Start with `minimize`."""

from cgfast._minimize import minimize
from cgfast._result import Result, Status
from cgfast._scipy import fmin_cg, scipy_method

__version__ = "0.1.0"

__all__ = ["Result", "Status", "fmin_cg", "minimize", "scipy_method"]
