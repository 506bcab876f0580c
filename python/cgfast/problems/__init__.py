"""Test problems with known answers, for users, tests and benchmarks (docs/api.md).

Every problem is solved by ``cgfast.minimize(problem.fun, problem.x0, jac=True)``.
"""

from cgfast.problems._models import conic, power_model
from cgfast.problems._problem import Problem
from cgfast.problems._scalable import SCALABLE, scalable
from cgfast.problems._table import CLASSIC, classic, table

__all__ = [
    "CLASSIC", "SCALABLE", "Problem", "classic", "conic", "power_model", "scalable", "table",
]  # fmt: skip
