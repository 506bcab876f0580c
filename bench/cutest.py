"""Problems solved and calls used, on CUTEst and on the sets in `benchmarks`.

Needs cgfast's `bench` and `peers` extras.
"""

from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np
from benchmarks import defaults, no_gradient, warm_starts
from benchmarks.applied import APPLIED, Case
from benchmarks.basins import BASINS
from benchmarks.bounded import BOUNDED, BoundedCase
from benchmarks.calls import PEER
from benchmarks.peers import WIDE_LBFGSB, python_solver
from benchmarks.referee import Score, ratio, ratios_to_best, score, worse_minima
from benchmarks.sequences import SEQUENCES
from figures import command_line, draw_profiles, show_table
from scipy.optimize import Bounds
from threadpoolctl import threadpool_limits
from tqdm import tqdm

# Unbounded below, or too slow to evaluate 10 000 times for every solver.
LEFT_OUT = {
    "INDEF", "INDEFM", "CYCLIC3LS", "DMN15102LS", "DMN15103LS", "INTEQNELS", "SPARSINE", "SPIN2LS",
    "YATP1CLS", "YATP1LS",
}  # fmt: skip
BOXES_LEFT_OUT = {"CHARDIS0", "CVXBQP1", "CYCLOOCTLS"}
BASELINES = ["SciPy L-BFGS-B", WIDE_LBFGSB, "CG_DESCENT 0", "CG_DESCENT 11"]
PEERS = ["SciPy CG", *BASELINES]
TABLES = (
    "applied",
    "basins",
    "bounded",
    "no-gradient",
    "warm-starts",
    "defaults",
    "cutest",
    "boxes",
)
Scores = dict[str, dict[str, Score]]  # by solver, then by problem


def _sif2jax() -> ModuleType:
    """Importing it takes minutes."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import sif2jax

    return sif2jax


def _case(problem: Any) -> Case:
    import jax

    args = problem.args
    both = jax.jit(jax.value_and_grad(lambda x: problem.objective(x, args)))

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        f, g = both(x)
        return float(f), np.asarray(g)

    return objective, np.array(problem.y0, float)


def cutest() -> Iterator[tuple[str, Case]]:
    for problem in _sif2jax().unconstrained_minimisation_problems:
        if problem.name not in LEFT_OUT:
            yield problem.name, _case(problem)


def cutest_boxes() -> Iterator[tuple[str, BoundedCase]]:
    sif2jax = _sif2jax()
    for problem in (*sif2jax.bounded_minimisation_problems, *sif2jax.bounded_quadratic_problems):
        if problem.name not in BOXES_LEFT_OUT:
            objective, x0 = _case(problem)
            low, high = (np.full(x0.shape, np.asarray(side), float) for side in problem.bounds)
            yield problem.name, (objective, x0, (low, high))


def _counts(scores: dict[str, Score]) -> list[int]:
    """The problems solved, and the false successes."""
    found = scores.values()
    return [sum(np.isfinite(one.calls) for one in found), sum(one.false_success for one in found)]


def compare_bounded(
    name: str, cases: dict[str, BoundedCase], methods: list[str], write: bool
) -> None:
    scores: Scores = {solver: {} for solver in [*methods, PEER]}
    for problem, (objective, x0, box) in tqdm(cases.items(), name):
        for solver, found in scores.items():
            found[problem] = score(python_solver(solver, bounds=Bounds(*box)), objective, x0, box)
    rows = [
        [solver, *_counts(found), f"{ratio(found, scores[PEER]):.2f}"]
        for solver, found in scores.items()
    ]
    header = ["Solver", f"Solved of {len(cases)}", "False successes", f"Calls / {PEER}"]
    show_table(name, header, rows, write)


def compare(name: str, cases: dict[str, Case], methods: list[str], write: bool) -> Scores:
    scores = {solver: {} for solver in [*methods, *PEERS]}
    for problem, case in tqdm(cases.items(), name):
        for solver, found in scores.items():
            found[problem] = score(python_solver(solver), *case)

    def row(solver: str) -> list[object]:
        ours = scores[solver]
        worse = worse_minima(ours, scores["SciPy L-BFGS-B"])
        ratios = [[ratio(ours, scores[peer], by) for by in ("calls", "cost")] for peer in BASELINES]
        cells = [f"{calls:.2f} ({cost:.2f})" for calls, cost in ratios]
        to_best = ratios_to_best(ours, [scores[peer] for peer in PEERS if peer != solver])
        spread = f"{np.median(to_best):.2f}, {max(to_best):.1f}" if to_best else ""
        return [solver, *_counts(ours), worse, *cells, spread]

    header = ["Solver", f"Solved of {len(cases)}", "False successes", "Worse minimum than L-BFGS-B"]
    header += [f"Calls / {peer}" for peer in [*BASELINES, "best peer: median, worst"]]
    show_table(name, header, map(row, scores), write)
    return scores


def profile(name: str, scores: Scores, write: bool) -> None:
    measures = {"calls": "calls", "calls, with f alone as a third": "cost"}
    costs = {
        title: {solver: [getattr(one, by) for one in scores[solver].values()] for solver in scores}
        for title, by in measures.items()
    }
    draw_profiles(costs, name, write)


def compare_without_gradient(write: bool) -> None:
    names, rows = no_gradient.small_problems(), []
    for flaw in tqdm(no_gradient.FLAWS, "no-gradient"):
        for solver, outcome in no_gradient.outcomes(flaw, names).items():
            solved, false_successes, calls = outcome.values()
            shown = "" if np.isnan(calls) else f"{calls:.2f}"
            rows.append([flaw, solver, solved, false_successes, shown])
    header = ["Values", "Solver", f"Solved of {len(names)}", "False successes", "Calls / BFGS"]
    show_table("no-gradient", header, rows, write)


def compare_warm_starts(write: bool) -> None:
    ratios = {}
    for name, build in tqdm(SEQUENCES.items(), "warm-starts"):
        cold, *others = (
            warm_starts.calls(build(), curvature)
            for curvature in ("none", "learned", "unused", "unrelated")
        )
        ratios[name] = np.array(others) / cold
    table = np.array(list(ratios.values()))
    ratios["**geometric mean**"] = np.exp(np.log(table).mean(axis=0))
    ratios["**arithmetic mean**"] = table.mean(axis=0)
    rows = [[name, *(f"{one:.2f}" for one in row)] for name, row in ratios.items()]
    show_table(
        "warm-starts", ["Sequence and n", "Learned", "No warm start", "Unrelated"], rows, write
    )


def compare_at_defaults(write: bool) -> None:
    rows = []
    for kind in tqdm(defaults.KINDS, "defaults"):
        ratios, excess = defaults.outcomes(kind, "L-BFGS-B").T
        spread = (np.exp(np.log(ratios).mean()), np.median(ratios), ratios.max())
        ends = [(excess < -1e-4).sum(), (excess > 1e-4).sum()]
        rows.append([kind, ratios.size, *(f"{one:.2f}" for one in spread), *ends])
    header = ["With", "Problems", "Calls / SciPy's: mean", "Median", "Worst", "Lower f", "Higher f"]
    show_table("defaults", header, rows, write)


def _cases(table: str) -> dict[str, Any]:
    if builders := {"applied": APPLIED, "basins": BASINS, "bounded": BOUNDED}.get(table):
        return {name: build() for name, build in builders.items()}
    return dict(cutest() if table == "cutest" else cutest_boxes())


def make_table(table: str, methods: list[str], write: bool) -> None:
    if table == "no-gradient":
        compare_without_gradient(write)
    elif table == "defaults":
        compare_at_defaults(write)
    elif table == "warm-starts":
        compare_warm_starts(write)
    elif table in ("bounded", "boxes"):
        take_bounds = [method for method in methods if not method.startswith("conic")]
        compare_bounded(table, _cases(table), take_bounds, write)
    else:
        scores = compare(table, _cases(table), methods, write)
        if table != "basins":
            profile(table, scores, write)


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; by default all")
    parser.add_argument("--methods", nargs="+", default=["auto", "cg"])
    given = parser.parse_args()
    if unknown := set(given.tables) - set(TABLES):
        parser.error(f"no table {min(unknown)!r}; choose from {', '.join(TABLES)}")
    with threadpool_limits(1):
        for table in given.tables or TABLES:
            make_table(table, given.methods, given.write)
