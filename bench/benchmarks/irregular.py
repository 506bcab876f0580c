"""What finding the Hessian of a mesh or a graph saves, and how its cost grows with the mesh."""

import contextlib
import importlib
import math
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from .calls import chosen
from .measure import peak_bytes, sizes
from .meshes import MESHES, membrane
from .missing import require_costly
from .referee import BUDGET
from .structure import calls_to_solve, fewest_calls, seconds_over_unstructured, timed

NODES = sizes(1e4, 1e5, 1e6)


class Cost(NamedTuple):
    solver: str
    calls: float  # infinite if the run fails
    seconds: float
    bytes_before: int  # the peak while the mesh was built and the objective first called
    peak_bytes: int


@threadpool_limits.wrap(1)
def cost_of_mesh(nodes: int) -> Cost:
    """Call it in a fresh process. Memory is the growth of its peak resident size after imports.

    tracemalloc would miss the factors, which qdldl and SuperLU allocate themselves.
    """
    for library in ("pyamg", "qdldl"):
        with contextlib.suppress(ImportError):
            importlib.import_module(library)
    idle, problem = peak_bytes(), membrane(round(nodes**0.5))
    problem.objective(problem.x0)
    before = peak_bytes()
    result, seconds = timed(problem, True)
    solver = result.structure.solver if "structure" in result else "none"
    calls = result.nfev if result.success else math.inf
    return Cost(solver, calls, seconds, before - idle, peak_bytes() - idle)


class Irregular:
    """A run that fails counts the whole budget."""

    params = (chosen(MESHES),)
    param_names = ("problem",)

    def setup(self, problem: str) -> None:
        self.problem = MESHES[problem]()

    def track_calls(self, problem: str) -> float:
        return min(calls_to_solve(self.problem), BUDGET)

    def track_costly_calls(self, problem: str) -> float:
        require_costly()
        return min(calls_to_solve(self.problem, costly=True), BUDGET)

    def track_calls_over_best_peer(self, problem: str) -> float:
        return self.track_calls(problem) / min(fewest_calls(self.problem), BUDGET)

    def track_time_ratio(self, problem: str) -> float:
        return seconds_over_unstructured(self.problem)

    track_calls.unit = track_costly_calls.unit = "calls"
    track_calls_over_best_peer.unit = track_time_ratio.unit = "ratio"


class Mesh:
    """The membrane, with structure=True to lift the limit on memory."""

    params = (NODES,)
    param_names = ("nodes",)

    def setup(self, nodes: int) -> None:
        require_costly()

    def track_calls(self, nodes: int) -> float:
        return min(cost_of_mesh(nodes).calls, BUDGET)

    def track_seconds(self, nodes: int) -> float:
        return cost_of_mesh(nodes).seconds

    def track_peak(self, nodes: int) -> int:
        return cost_of_mesh(nodes).peak_bytes

    track_calls.unit, track_seconds.unit, track_peak.unit = "calls", "seconds", "bytes"
