"""Rerun the papers' experiments.

table: the 186 cases of 'Aini et al., with performance profiles. Name any methods; a name that ends
in "/exact" runs as in the paper, with an exact search and no restarts.
perry: his sweep over the accuracy of the line search.
conic: Luksan's methods on their own model, beside plain CG.
"""

import time
import warnings
from typing import Any

import numpy as np
import scipy.optimize
from figures import command_line, draw_profiles, show_table
from tqdm import tqdm

import cgfast
from cgfast import problems

PUBLISHED = {"arm": 185, "amr*": 184, "wyl": 184, "cd": 183, "hs": 171}
TABLE_METHODS = [f"{name}/exact" for name in PUBLISHED]
TABLE_METHODS += ["auto", "cg", "conic", "conic-imperfect", "scipy:CG", "scipy:L-BFGS-B"]
STOP = {"gtol": 1e-6, "norm": 2, "maxiter": 10_000}


def solve(method: str, problem: problems.Problem) -> Any:
    if method.startswith("scipy:"):
        options = STOP
        if "L-BFGS-B" in method:  # it has no 2-norm, so give it a bound that implies the test
            options = {"gtol": 1e-6 / problem.x0.size**0.5, "ftol": 0, "maxiter": 10_000}
        return scipy.optimize.minimize(
            problem.fun, problem.x0, (), method[6:], True, options=options
        )
    name, _, exact = method.partition("/")
    paper = {"line_search": "exact", "restart": "none"} if exact else {}
    return cgfast.minimize(problem.fun, problem.x0, (), name, True, **STOP, **paper)


def table(methods: list[str], write: bool) -> None:
    cases = problems.table()
    costs = {method: np.full((len(cases), 3), np.inf) for method in methods or TABLE_METHODS}
    for k, case in enumerate(tqdm(cases, unit="case")):
        for method, cost in costs.items():
            started = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                result = solve(method, case)
            seconds = time.perf_counter() - started
            if np.linalg.norm(case.fun(result.x)[1]) <= STOP["gtol"]:
                cost[k] = result.nit, result.nfev, seconds

    def row(method: str) -> list[object]:
        solved = costs[method][np.isfinite(costs[method][:, 0])]
        paper = PUBLISHED.get(method.removesuffix("/exact"), "") if "/" in method else ""
        return [
            f"`{method}`",
            paper,
            len(solved),
            *(f"{v:g}" for v in np.median(solved, axis=0)[:2]),
        ]

    header = ["Method", "Paper", "Solved", "Median iterations", "Median calls"]
    show_table("table", header, map(row, costs), write)
    measures = enumerate(["iterations", "evaluations", "time"])
    by_measure = {
        title: {name: cost[:, k] for name, cost in costs.items()} for k, title in measures
    }
    draw_profiles(by_measure, "table", write)


def beale(x: np.ndarray) -> tuple[float, np.ndarray]:
    i = np.arange(1, 4)
    gaps = [1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** i)
    return gaps @ gaps, 2 * np.array([gaps @ (x[1] ** i - 1), gaps @ (x[0] * i * x[1] ** (i - 1))])


def cragg_levy(x: np.ndarray) -> tuple[float, np.ndarray]:
    a, b, c, d = x
    p, q, t = np.exp(a) - b, b - c, np.tan(c - d)
    twist = 4 * t**3 * (1 + t**2)
    g = [
        4 * p**3 * np.exp(a) + 8 * a**7,
        600 * q**5 - 4 * p**3,
        twist - 600 * q**5,
        2 * d - 2 - twist,
    ]
    return p**4 + 100 * q**6 + t**4 + a**8 + (d - 1) ** 2, np.array(g)


def perry(methods: list[str], write: bool) -> None:
    """Perry does not list his eight problems, so these classics stand in."""
    starts = dict.fromkeys(("rosenbrock", "shallow", "strait", "white-holst"), (-1.2, 1))
    starts |= {"colville": (-3, -1, -3, -1), "powell": (3, -1, 0, 1)}
    cases = [(problems.classic(name).fun, x0) for name, x0 in starts.items()]
    cases += [(beale, (1, 0.8)), (cragg_levy, (1, 2, 2, 2))]
    methods = methods or ["fr", "perry", "memoryless-bfgs", "bfgs", "dfp"]

    def calls(method: str, c2: float, restart: str) -> str:
        with np.errstate(all="ignore"):
            runs = [
                cgfast.minimize(fun, x0, (), method, True, c2=c2, restart=restart, **STOP)
                for fun, x0 in cases
            ]
        unsolved = sum(not run.success for run in runs)
        return f"{unsolved} unsolved" if unsolved else str(sum(run.nfev for run in runs))

    rows = [
        [c2, *(f"{calls(m, c2, 'none')} / {calls(m, c2, 'periodic')}" for m in methods)]
        for c2 in tqdm([1e-6, 1e-3, 0.1, 0.5, 0.9], unit="accuracy")
    ]
    show_table("perry", ["c2", *(f"`{method}`" for method in methods)], rows, write)


def conic(methods: list[str], write: bool) -> None:
    def medians(method: str, n: int) -> str:
        counts = []
        for problem in (problems.conic(n, seed=seed) for seed in range(20)):
            stop = STOP | {"gtol": 1e-8 * np.linalg.norm(problem.fun(problem.x0)[1])}
            run = cgfast.minimize(problem.fun, problem.x0, (), method, True, **stop)
            counts.append((run.nit, run.nfev) if run.success else (np.inf, np.inf))
        return "{:g} ({:g})".format(*np.median(counts, axis=0))

    sizes = [2, 5, 10, 50, 200]
    methods = methods or ["conic", "conic-imperfect", "pr+", "cg"]
    rows = [[f"`{method}`", *(medians(method, n) for n in sizes)] for method in tqdm(methods)]
    show_table("conic", ["Method", *(f"n = {n}" for n in sizes)], rows, write)


if __name__ == "__main__":
    parser = command_line(__doc__)
    experiments = {function.__name__: function for function in (table, perry, conic)}
    parser.add_argument("experiment", choices=experiments)
    parser.add_argument("methods", nargs="*")
    given = parser.parse_intermixed_args()
    experiments[given.experiment](given.methods, given.write)
