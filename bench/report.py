"""Measure the timings that docs gives. Run it on a quiet machine; it needs 10 GB of memory."""

import itertools
import multiprocessing
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy
from benchmarks import batches, passes
from benchmarks.boxes import PEER, SIZES, extra_vectors, own_time_over_unbounded, seconds_to_solve
from benchmarks.measure import (
    GTOL,
    best_seconds,
    peak_vectors,
    seconds_per_call,
    vector_add_seconds,
)
from benchmarks.peers import NATIVE_PEERS, PYTHON_PEERS, contestant
from figures import command_line, new_figure, save, show_table, show_text
from threadpoolctl import threadpool_limits

from cgfast import problems
from cgfast._core.engine import INSTRUCTION_SETS

METHODS = ["auto", "cg"]
LARGEST = 10**8


def duration(seconds: float) -> str:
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


def race(write: bool) -> None:
    sizes = [2, 100, 10_000, 1_000_000]
    entries = [(name, "Python") for name in METHODS + PYTHON_PEERS]
    entries += [(name, "C") for name in [*METHODS, *NATIVE_PEERS]]
    times = {entry: np.full(len(sizes), np.inf) for entry in entries}
    for k, n in enumerate(sizes):
        problem = problems.scalable("valleys", n)
        # Taking turns keeps a noisy spell from falling on one solver.
        for entry in entries * (5 if n < 1e6 else 1):
            solve, answers = contestant(*entry, problem), [None]

            def run(solve=solve, answers=answers) -> None:
                answers[0] = solve()

            with threadpool_limits(1):
                seconds = best_seconds(run, 0.15)
            if np.abs(problem.fun(answers[0])[1]).max() <= 1.001 * GTOL:
                times[entry][k] = min(times[entry][k], seconds)

    rows = [[f"{name}, {callback}", *map(duration, row)] for (name, callback), row in times.items()]
    for callback, rivals in [("Python", PYTHON_PEERS), ("C", [*PYTHON_PEERS, *NATIVE_PEERS])]:
        fastest = np.min([row for (name, _), row in times.items() if name in rivals], axis=0)
        gains = fastest / times["auto", callback]
        rows.append([f"**auto's speed-up, {callback}**", *(f"**{gain:.2f}**" for gain in gains)])
    show_table("race", ["Solver, callback", *(f"n = {n:,}" for n in sizes)], rows, write)

    figure, panels = new_figure(2)
    for panel, callback in zip(panels, ("Python", "C"), strict=True):
        for (name, kind), row in times.items():
            if kind == callback:
                ours = name in METHODS
                label, width = f"cgfast {name}" if ours else name, 2.5 if ours else 1.2
                panel.loglog(sizes, row / times["auto", kind], "o-", label=label, linewidth=width)
        panel.set(title=f"{callback} callback", xlabel="variables")
        panel.yaxis.set_major_formatter("{x:g}")
        panel.grid(alpha=0.3)
        panel.legend(fontsize="small", ncols=2, loc="upper left")
    panels[0].set(ylabel="time to solution, relative to auto", ylim=(0.1, 400))
    save(figure, "race", write)


def _call_costs(n: int, method: str) -> list[float]:
    """The largest size takes minutes, so it gives only the first two."""
    costs = [vector_add_seconds(n), seconds_per_call(n, method)]
    if n == LARGEST:
        return costs + [np.nan] * 3
    totals = [seconds_per_call(n, method, False, dtype=code) for code in "df"]
    return [*costs, seconds_per_call(n, method, threads=2), *totals]


def per_call(write: bool) -> None:
    rows = []
    for n in (10**4, 10**5, 10**6, 10**7, LARGEST):
        for method in METHODS:
            samples = [_call_costs(n, method) for _ in range(1 if n == LARGEST else 3)]
            add, own, threaded, double, single = np.min(samples, axis=0)
            with multiprocessing.get_context("forkserver").Pool(1) as pool:
                peak = f"{pool.apply(peak_vectors, (n, method)):.1f}" if n >= 1e6 else ""
            ratios = ("" if np.isnan(r) else f"{r:.2f}" for r in (own / threaded, single / double))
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
    parts = {part.__name__: part for part in (machine, race, per_call, boxes, fusion, batch, ranks)}
    parser = command_line(__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    given = parser.parse_args()
    for name in given.parts or parts:
        parts[name](given.write)
