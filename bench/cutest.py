"""Problems solved and calls used, on CUTEst and the applied and basins sets, beside the peers.

Needs cgfast's `bench` and `peers` extras.
"""

from collections.abc import Iterator

import numpy as np
from benchmarks.applied import APPLIED, Case
from benchmarks.basins import BASINS
from benchmarks.peers import PYTHON_PEERS, python_solver
from benchmarks.referee import Score, ratio, score, worse_minima
from figures import command_line, draw_profiles, show_table
from threadpoolctl import threadpool_limits
from tqdm import tqdm

# Unbounded below, or too slow to evaluate 10 000 times for every solver.
LEFT_OUT = {
    "INDEF", "INDEFM", "CYCLIC3LS", "DMN15102LS", "DMN15103LS", "INTEQNELS", "SPARSINE", "SPIN2LS",
    "YATP1CLS", "YATP1LS",
}  # fmt: skip
BASELINES = PYTHON_PEERS[1:]
Scores = dict[str, dict[str, Score]]  # by solver, then by problem


def cutest() -> Iterator[tuple[str, Case]]:
    import jax

    jax.config.update("jax_enable_x64", True)
    import sif2jax

    def case(problem: sif2jax.AbstractUnconstrainedMinimisation) -> Case:
        args = problem.args
        both = jax.jit(jax.value_and_grad(lambda x: problem.objective(x, args)))

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            f, g = both(x)
            return float(f), np.asarray(g)

        return objective, np.array(problem.y0, float)

    for problem in sif2jax.unconstrained_minimisation_problems:
        if problem.name not in LEFT_OUT:
            yield problem.name, case(problem)


def compare(name: str, cases: dict[str, Case], methods: list[str], write: bool) -> Scores:
    scores = {solver: {} for solver in [*methods, *PYTHON_PEERS]}
    for problem, case in tqdm(cases.items(), name):
        for solver, found in scores.items():
            found[problem] = score(python_solver(solver), *case)

    def row(solver: str) -> list[object]:
        ours = scores[solver]
        solved = sum(np.isfinite(one.calls) for one in ours.values())
        false = sum(one.false_success for one in ours.values())
        worse = worse_minima(ours, scores["SciPy L-BFGS-B"])
        ratios = [[ratio(ours, scores[peer], by) for by in ("calls", "cost")] for peer in BASELINES]
        cells = [f"{calls:.2f} ({cost:.2f})" for calls, cost in ratios]
        return [solver, solved, false, worse, *cells]

    header = ["Solver", f"Solved of {len(cases)}", "False successes", "Worse minimum than L-BFGS-B"]
    show_table(name, header + [f"Calls / {peer}" for peer in BASELINES], map(row, scores), write)
    return scores


def profile(name: str, scores: Scores, write: bool) -> None:
    measures = {"calls": "calls", "calls, with f alone as a third": "cost"}
    costs = {
        title: {solver: [getattr(one, by) for one in scores[solver].values()] for solver in scores}
        for title, by in measures.items()
    }
    draw_profiles(costs, name, write)


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("methods", nargs="*", default=["auto", "cg"])
    parser.add_argument("--applied-only", action="store_true", help="leave out CUTEst")
    given = parser.parse_args()
    with threadpool_limits(1):
        applied = {name: build() for name, build in APPLIED.items()}
        profile("applied", compare("applied", applied, given.methods, given.write), given.write)
        basins = {name: build() for name, build in BASINS.items()}
        compare("basins", basins, given.methods, given.write)
        if not given.applied_only:
            scores = compare("cutest", dict(cutest()), given.methods, given.write)
            profile("cutest", scores, given.write)
