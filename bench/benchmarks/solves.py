"""Time to solution, time per call, memory and start-up."""

from threadpoolctl import threadpool_limits

from cgfast import problems

from .calls import chosen
from .measure import peak_vectors, seconds_per_call, sizes, vector_add_seconds
from .missing import require_problem
from .peers import contestant
from .race import CALLBACKS, PROBLEMS, SIZES

_NUMPY_OBJECTIVE = """
import cgfast, numpy as np
weights = np.linspace(1, 100, 200_000)

def fun(x):
    square, pull = x * x, weights * x
    size = np.sqrt(1 + square)
    return np.sum(weights * size), pull / size
"""


class TimeToSolution:
    params = (chosen(PROBLEMS), sizes(*SIZES), ["auto", "cg"], CALLBACKS)
    param_names = ("problem", "n", "method", "callback")

    def setup(self, name: str, n: int, method: str, callback: str) -> None:
        self.limit = threadpool_limits(1)
        require_problem(name)
        self.solve = contestant(method, callback, problems.scalable(name, n))

    def teardown(self, *parameters: object) -> None:
        self.limit.restore_original_limits()

    def time_solve(self, *parameters: object) -> None:
        self.solve()


class PerCall:
    params = (sizes(1e4, 1e5, 1e6, 1e7), ["auto", "cg"])
    param_names = ("n", "method")

    def track_own_seconds(self, n: int, method: str) -> float:
        return seconds_per_call(n, method)

    def track_own_vector_adds(self, n: int, method: str) -> float:
        return seconds_per_call(n, method) / vector_add_seconds(n)

    def track_speedup_of_two_threads(self, n: int, method: str) -> float:
        return seconds_per_call(n, method) / seconds_per_call(n, method, threads=2)

    def track_float32_over_float64(self, n: int, method: str) -> float:
        single, double = (seconds_per_call(n, method, dtype=code) for code in "fd")
        return single / double

    track_own_seconds.unit = "seconds"
    track_own_vector_adds.unit = "vector adds"
    track_speedup_of_two_threads.unit = track_float32_over_float64.unit = "ratio"


class Memory:
    params = (sizes(1e6, 1e7), ["auto", "cg"])
    param_names = ("n", "method")

    def track_peak(self, n: int, method: str) -> float:
        return peak_vectors(n, method)

    track_peak.unit = "vectors"


def timeraw_first_numpy_solve() -> tuple[str, str]:
    """In a fresh process, where the objective's temporaries could fault in at every call."""
    solve = "cgfast.minimize(fun, np.full(weights.size, 2.0), jac=True)"
    return solve, _NUMPY_OBJECTIVE


def timeraw_import() -> tuple[str, str]:
    return "import cgfast", "import numpy"
