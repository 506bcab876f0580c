"""The routes from existing SciPy code."""

from cgfast._scipy.routes import fmin_cg, scipy_method

__all__ = ["fmin_cg", "scipy_method"]
