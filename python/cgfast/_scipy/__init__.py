"""The routes from existing SciPy code."""

from cgfast._scipy.routes import fmin_bfgs, fmin_cg, fmin_l_bfgs_b, scipy_method

__all__ = ["fmin_bfgs", "fmin_cg", "fmin_l_bfgs_b", "scipy_method"]
