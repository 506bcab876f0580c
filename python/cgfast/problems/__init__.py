"""Test problems with known answers, for users, tests and benchmarks (docs/api.md).

Each is solved by ``cgfast.minimize(problem.fun, problem.x0, jac=True, bounds=problem.bounds)``.
"""

from cgfast.problems._bounded import BOUNDED, bounded
from cgfast.problems._models import conic, power_model
from cgfast.problems._problem import Problem
from cgfast.problems._scalable import SCALABLE, scalable
from cgfast.problems._table import CLASSIC, classic, table

__all__ = [
    "BOUNDED", "CLASSIC", "SCALABLE", "Problem", "bounded", "classic", "conic", "power_model",
    "scalable", "table",
]  # fmt: skip
