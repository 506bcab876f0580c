"""Measure the timings that docs gives. Run it on a quiet machine; it needs 10 GB of memory."""

import functools
import itertools
import multiprocessing
import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import scipy
from adapters import relaxations, trainings
from benchmarks import batches, passes, second_order, structure
from benchmarks.applied import APPLIED
from benchmarks.boxes import PEER, SIZES, extra_vectors, own_time_over_unbounded, seconds_to_solve
from benchmarks.costly import COSTLY, calls_to_target
from benchmarks.costly import SOLVERS as COSTLY_SOLVERS
from benchmarks.irregular import NODES, cost_of_mesh
from benchmarks.local import LOCAL, Local, combustion
from benchmarks.manifolds import MANIFOLDS, best_of_pymanopt, by_cgfast, simplex_fit
from benchmarks.measure import peak_vectors, seconds_per_call, vector_add_seconds
from benchmarks.meshes import MESHES
from benchmarks.missing import Missing
from benchmarks.peers import UNSTRUCTURED
from benchmarks.race import (
    CALLBACKS,
    PROBLEMS,
    STATISTICS,
    Entry,
    Times,
    applied_times,
    fastest_peer,
    scalable_times,
    speedup,
    summary,
)
from benchmarks.race import SIZES as RACE_SIZES
from benchmarks.referee import BUDGET
from benchmarks.sparse_sequences import LOADED, STARTS, calls_per_frame
from figures import command_line, new_figure, save, show_table, show_text
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from cgfast import problems
from cgfast._core.engine import INSTRUCTION_SETS

METHODS = ["auto", "cg"]
LARGEST = 10**8


def duration(seconds: float) -> str:
    if seconds == np.inf:
        return "unsolved"
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * scale:.3g} {unit}"


def machine(write: bool) -> None:
    info = Path("/proc/cpuinfo")
    names = (
        [line for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    processor = names[0].split(": ")[1] if names else platform.processor()
    text = (
        f"{processor}, {os.cpu_count()} cores, {INSTRUCTION_SETS[-1]} kernels; "
        f"{platform.system()}, Python {platform.python_version()}, NumPy {np.__version__}, "
        f"SciPy {scipy.__version__}."
    )
    show_text("machine", text, write)


Results = dict[int, dict[str, Times]]  # by n, then by problem


def _duel(times: Times, callback: str) -> list[str]:
    """The fastest peer, its time, and auto's speed-up over it."""
    peer, seconds = fastest_peer(times, callback)
    return [peer, duration(seconds), f"{speedup(times, callback):.2f}"]


def _summaries(results: Results, callback: str, method: str = "auto") -> list[dict[str, float]]:
    return [
        summary(speedup(times, callback, method) for times in by_problem.values())
        for by_problem in results.values()
    ]


def _show_race(results: Results, write: bool) -> None:
    rows = []
    for callback, name in itertools.product(CALLBACKS, STATISTICS):
        pairs = zip(
            *(_summaries(results, callback, m) for m in ("auto", UNSTRUCTURED)), strict=True
        )
        rows.append([f"{callback}, {name}", *(f"{a[name]:.2f} ({b[name]:.2f})" for a, b in pairs)])
    show_table("race", ["auto's speed-up", *(f"n = {n:,}" for n in results)], rows, write)
    rows = [
        [
            callback,
            f"{n:,}",
            name,
            *(duration(times[Entry(m, callback)]) for m in METHODS),
            *_duel(times, callback),
        ]
        for callback, n in itertools.product(CALLBACKS, results)
        if callback != "in place" or n == max(results)
        for name, times in results[n].items()
    ]
    header = ["Callback", "n", "Problem", *METHODS, "Fastest peer", "Its time", "auto's speed-up"]
    show_table("race-problems", header, rows, write)


def _draw_race(results: Results, names: Sequence[str], write: bool) -> None:
    figure, panels = new_figure(len(CALLBACKS))
    sizes = list(results)
    for panel, callback in zip(panels, CALLBACKS, strict=True):
        for name in names:
            gains = [speedup(results[n][name], callback) for n in sizes]
            panel.loglog(sizes, gains, ".-", label=name, linewidth=0.8)
        for method, style in zip(METHODS, ("ko-", "k:"), strict=True):
            means = [one["mean"] for one in _summaries(results, callback, method)]
            panel.loglog(sizes, means, style, label=f"mean of {method}", linewidth=2.2)
        panel.axhline(1, color="grey")
        panel.set(title=f"Callback: {callback}", xlabel="variables")
        panel.set_yscale("log", base=2)
        panel.yaxis.set_major_formatter("{x:g}")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("auto's speed-up over the fastest peer")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    save(figure, "race", write)


def race(write: bool, sizes: Sequence[int], names: Sequence[str]) -> None:
    results: Results = {n: {} for n in sizes}
    for n, name in tqdm(list(itertools.product(sizes, names)), "race"):
        results[n][name] = scalable_times(name, n, (*METHODS, UNSTRUCTURED))
    _show_race(results, write)
    _draw_race(results, names, write)


def applied_time(write: bool) -> None:
    results = {name: applied_times(name) for name in tqdm(APPLIED, "applied")}
    rows = [
        [name, duration(times[Entry("auto", "Python")]), *_duel(times, "Python")]
        for name, times in results.items()
    ]
    overall = summary(speedup(times, "Python") for times in results.values())
    rows += [[f"**{name}**", "", "", "", f"**{gain:.2f}**"] for name, gain in overall.items()]
    header = ["Problem", "auto", "Fastest peer", "Its time", "auto's speed-up"]
    show_table("applied-time", header, rows, write)


def _call_costs(n: int, method: str) -> list[float]:
    """The largest size takes minutes, so it gives only the first two."""
    costs = [vector_add_seconds(n), seconds_per_call(n, method)]
    if n == LARGEST:
        return costs + [np.nan] * 2
    return [
        *costs,
        *(seconds_per_call(n, method, **one) for one in ({"threads": 2}, {"dtype": "f"})),
    ]


def per_call(write: bool) -> None:
    rows = []
    for n in (10**4, 10**5, 10**6, 10**7, LARGEST):
        for method in METHODS:
            samples = [_call_costs(n, method) for _ in range(1 if n == LARGEST else 3)]
            add, own, threaded, single = np.min(samples, axis=0)
            with multiprocessing.get_context("forkserver").Pool(1) as pool:
                peak = f"{pool.apply(peak_vectors, (n, method)):.1f}" if n >= 1e6 else ""
            ratios = ("" if np.isnan(r) else f"{r:.2f}" for r in (own / threaded, single / own))
            rows.append([f"{n:.0e}", method, duration(own), f"{own / add:.1f}", *ratios, peak])
    header = ["n", "Method", "Own time per call", "In vector adds", "Gain from 2 threads"]
    show_table("per-call", [*header, "float32 / float64", "Peak vectors"], rows, write)


def boxes(write: bool) -> None:
    rows = []
    for name, n in itertools.product(problems.BOUNDED, SIZES):
        problem = problems.bounded(name, n)
        theirs = seconds_to_solve(problem, PEER)
        for method in METHODS:
            ours, own = seconds_to_solve(problem, method), own_time_over_unbounded(problem, method)
            extra = f"{extra_vectors(problem, method):.1f}" if n >= 1e4 else ""
            cells = [duration(ours), f"{theirs / ours:.1f}", f"{own:.2f}", extra]
            rows.append([name, f"{n:.0e}", method, *cells])
    header = ["Problem", "n", "Method", "Time", "Speed-up over L-BFGS-B"]
    show_table(
        "box-times", [*header, "Own time per call / unbounded", "Extra vectors"], rows, write
    )


def _count(calls: float) -> str:
    return "fails" if calls == np.inf else f"{calls:.0f}"


def _overall(ratios: Sequence[Sequence[float]], blanks: int) -> list[list[str]]:
    """The last rows of a table whose last columns are ratios, of which smaller is better."""
    overall = np.exp(np.log(ratios).mean(0)), np.median(ratios, 0), np.max(ratios, 0)
    return [
        [f"**{name}**", *[""] * blanks, *(f"**{one:.3f}**" for one in row)]
        for name, row in zip(STATISTICS, overall, strict=True)
    ]


def _built(builders: Mapping[str, Callable[[], Local]], title: str) -> Iterator[tuple[str, Local]]:
    for name, build in tqdm(builders.items(), title):
        try:
            yield name, build()
        except Missing as error:
            print(f"Skipped {name}, which needs {error}")


@threadpool_limits.wrap(1)
def _show_sparse(
    table: str, builders: Mapping[str, Callable[[], Local]], write: bool, with_costly: bool = False
) -> None:
    rows, ratios = [], []
    for name, problem in _built(builders, table):
        result, best = structure.timed(problem, None)[0], structure.fewest_calls(problem)
        ours = [result.nfev if result.success else np.inf]
        if with_costly:
            ours.append(structure.calls_to_solve(problem, costly=True))
        over_best = [min(calls, BUDGET) / min(best, BUDGET) for calls in ours]
        ratios.append([*over_best, structure.seconds_over_unstructured(problem)])
        counts = map(_count, [best, structure.calls_to_solve(problem, False), *ours])
        solver = result.structure.solver if "structure" in result else "none"
        rows.append([name, result.x.size, solver, *counts, *(f"{one:.3f}" for one in ratios[-1])])
    header = ["Problem", "n", "Solver", "Best peer", "`structure=False`", "`auto`"]
    compared = ["Calls / best peer", "Time / `structure=False`"]
    if with_costly:
        header.append("`costly=True`")
        compared.insert(1, "With `costly=True`")
    show_table(table, header + compared, rows + _overall(ratios, len(header) - 1), write)


def local(write: bool) -> None:
    _show_sparse("local", LOCAL, write)


def meshes(write: bool) -> None:
    _show_sparse("meshes", MESHES, write, with_costly=True)


def mesh_sizes(write: bool) -> None:
    rows = []
    for n in tqdm(NODES, "mesh sizes"):
        with multiprocessing.get_context("forkserver").Pool(1) as pool:
            cost = pool.apply(cost_of_mesh, (n,))
        memory = (f"{size / 1e6:.0f} MB" for size in (cost.bytes_before, cost.peak_bytes))
        rows.append([f"{n:,}", cost.solver, _count(cost.calls), duration(cost.seconds), *memory])
    header = ["Nodes", "Solver", "Calls", "Time", "Peak memory before the solve", "With the solve"]
    show_table("mesh-sizes", header, rows, write)


@threadpool_limits.wrap(1)
def newton(write: bool) -> None:
    """Without petsc4py the table lacks TAO's columns, and does not replace the one in docs."""
    rows, ratios, with_tao = [], [], second_order.has_tao()
    for name, problem in _built(second_order.WITH_HESSIAN, "newton"):
        ours = [second_order.seconds(solve, problem) for solve in second_order.OURS.values()]
        theirs = [second_order.seconds(second_order.damped_newton, problem)]
        cells = [duration(theirs[0])]
        if with_tao:
            method, seconds = second_order.fastest_tao(problem)
            theirs.append(seconds)
            cells += [method, duration(seconds)]
        ratios.append([second_order.capped_ratio(one, peer) for peer in theirs for one in ours])
        rows.append([name, *cells, *(f"{one:.3f}" for one in ratios[-1])])
    header = ["Problem", "Newton", *(["Best of TAO", "Its time"] if with_tao else [])]
    peers = ["Newton", "TAO"] if with_tao else ["Newton"]
    compared = [f"{one} / {peer}" for peer in peers for one in ("Default", "`hess=`")]
    if not with_tao:
        print("petsc4py is not installed, so this table is not written to docs")
    rows += _overall(ratios, len(header) - 1)
    show_table("newton", header + compared, rows, write and with_tao)


@threadpool_limits.wrap(1)
def costly(write: bool) -> None:
    rows, ratios = [], []
    for name, build in tqdm(COSTLY.items(), "costly"):
        problem = build()
        counts = [calls_to_target(problem, solver) for solver in COSTLY_SOLVERS]
        default, with_costly, *peers = np.minimum(counts, BUDGET)
        ratios.append([default / min(peers), with_costly / min(peers)])
        cells = [*map(_count, counts), *(f"{one:.3f}" for one in ratios[-1])]
        rows.append([name, problem.x0.size, *cells])
    header = ["Problem", "n", *COSTLY_SOLVERS]
    compared = ["Default / better L-BFGS-B", "With `costly=True`"]
    show_table("costly", header + compared, rows + _overall(ratios, len(header) - 1), write)


@threadpool_limits.wrap(1)
def manifolds(write: bool) -> None:
    rows, ratios = [], []
    for name, build in tqdm(MANIFOLDS.items(), "manifolds"):
        peer = best_of_pymanopt(problem := build())
        ours, plain = (
            min(by_cgfast(problem, structure=structure) for _ in range(3))
            for structure in (None, False)
        )
        ratios.append([
            min(ours.calls, BUDGET) / min(peer.calls, BUDGET), ours.seconds / peer.seconds,
            ours.seconds / plain.seconds,
        ])  # fmt: skip
        counts = (_count(cost.calls) for cost in (peer, plain, ours))
        rows.append([name, problem.x0.size, *counts, *(f"{one:.3f}" for one in ratios[-1])])
    header = ["Problem", "n", "Pymanopt", "`structure=False`", "`auto`"]
    compared = ["Calls / Pymanopt", "Time / Pymanopt", "Time / `structure=False`"]
    show_table("manifolds", header + compared, rows + _overall(ratios, len(header) - 1), write)
    fits = {solver: simplex_fit(solver) for solver in ("cgfast", "SLSQP")}
    rows = [
        [solver, fit.nfev, duration(seconds), f"{fit.fun:.9f}", np.sum(fit.x == 0)]
        for solver, (fit, seconds) in fits.items()
    ]
    show_table("simplex", ["Solver", "Calls", "Time", "f", "Exact zeros"], rows, write)


@threadpool_limits.wrap(1)
def sparse_sequences(write: bool) -> None:
    rows = [
        [name, problem.x0.size, *(f"{calls_per_frame(problem, start):.1f}" for start in STARTS)]
        for name, problem in _built(LOADED, "sparse sequences")
    ]
    header = ["Problem", "n", "Cold", "`hess_inv0`", "`reevaluate`"]
    show_table("sparse-sequences", header, rows, write)


@threadpool_limits.wrap(1)
def grid(write: bool) -> None:
    rows = []
    for side in (100, 300, 1000):
        problem = combustion(side)
        structure.timed(problem, None)  # for its imports
        (on, fast), (off, slow) = (structure.timed(problem, wanted) for wanted in (None, False))
        peak = f"{structure.peak_vectors(problem):.0f}"
        rows.append([f"{side} x {side}", off.nfev, on.nfev, duration(slow), duration(fast), peak])
    header = ["Grid", "Calls without", "With", "Time without", "With", "Peak vectors"]
    show_table("grid", header, rows, write)


def fusion(write: bool) -> None:
    names = passes.Fusion.params[0]
    rows = [
        [f"{n:,}"]
        + [f"{passes.pass_ratio(name, n):.1f}" for name in names]
        + [f"{passes.solve_ratio(method, n):.1f}" for method in passes.METHODS]
        for n in passes.ELEMENTS
    ]
    show_table("fusion", ["Elements", *names, *passes.METHODS], rows, write)


def batch(write: bool) -> None:
    counts, loop = [100_000, 1_000_000], batches.scipy_seconds(100_000)
    rows = []
    for objective, threads in [("numba", 1), ("numba", 2), ("NumPy", 1)]:
        few, many = (
            min(batches.batch_seconds(count, objective, threads) for _ in range(2))
            for count in counts
        )
        rows.append([objective, threads, duration(few), f"{loop / few:.0f}", duration(many)])
    header = ["Objective", "Threads", "100,000 problems", "Times faster than the loop", "1,000,000"]
    show_table("batch", header, rows, write)


def ranks(write: bool) -> None:
    def cost(count: int, n: int, method: str) -> float:
        script = Path(__file__).with_name("on_ranks.py")
        command = [shutil.which("mpiexec"), "-n", count, sys.executable, script, n, method]
        return float(subprocess.check_output(list(map(str, command))))

    rows = []
    for n in (100, 10**5, 10**6, 10**7):
        for method in METHODS:
            turns = [[cost(count, n, method) for count in (1, 2)] for _ in range(2)]
            one, two = np.min(turns, axis=0)
            rows.append([f"{n:.0e}", method, duration(one), duration(two), f"{one / two:.2f}"])
    show_table("ranks", ["n", "Method", "1 rank", "2 ranks", "Gain"], rows, write)


if __name__ == "__main__":
    every_part = (
        machine, race, applied_time, per_call, boxes, local, grid, meshes, mesh_sizes, newton,
        costly, manifolds, sparse_sequences, fusion, batch, ranks,
    )  # fmt: skip
    parts = {part.__name__: part for part in (*every_part, relaxations, trainings)}
    parser = command_line(__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--sizes", nargs="+", type=float, default=RACE_SIZES, help="of the race")
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    given = parser.parse_args()
    sizes = sorted(map(int, given.sizes))
    parts["race"] = functools.partial(race, sizes=sizes, names=given.problems)
    for name in given.parts or parts:
        parts[name](given.write)
