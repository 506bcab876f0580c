"""Time to solution beside the fastest peer on each problem."""

import contextlib
import functools
import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cgfast import problems

from .applied import APPLIED, Objective
from .calls import chosen
from .measure import GTOL, QUICK, best_seconds, sizes
from .missing import Missing, require_problem
from .peers import (
    NATIVE_PEERS,
    UNSTRUCTURED,
    OutOfTime,
    Solve,
    contestant,
    python_contestant,
    python_peers,
)

PROBLEMS = ("valleys", "springs", "quartic", "fits", "variation", "wells")
SIZES = (2, 100, 10_000, 1_000_000)
CALLBACKS = ("Python", "C", "in place")
STATISTICS = ("mean", "median", "worst")
HEAT_SIZE = 10_000  # larger races are run once, in the order of finishing at this size
PATIENCE = 30  # times auto's time, for as long as no peer has finished
SHORTEST_LIMIT = 0.05  # seconds, so that a cold start or a hiccup does not put a peer out


class Entry(NamedTuple):
    solver: str
    callback: str


Times = dict[Entry, float]  # infinite for a solver that failed or was stopped


def fastest_peer(times: Times, callback: str) -> tuple[str, float]:
    """The peers with a Python callback always count."""
    rivals = [
        (entry.solver, seconds)
        for entry, seconds in times.items()
        if _is_peer(entry) and entry.callback in ("Python", callback) and seconds < math.inf
    ]
    return min(rivals, key=lambda rival: rival[1], default=("none", math.inf))


def speedup(times: Times, callback: str, method: str = "auto") -> float:
    """It is 0 if the method failed, and NaN if no peer finished or the release lacks the entry."""
    theirs = fastest_peer(times, callback)[1]
    return theirs / times.get(Entry(method, callback), math.nan) if theirs < math.inf else math.nan


def summary(speedups: Iterable[float]) -> dict[str, float]:
    """By the names in STATISTICS. The mean is geometric."""
    known = [one for one in speedups if not math.isnan(one)] or [math.nan]
    mean = math.prod(known) ** (1 / len(known))
    return dict(zip(STATISTICS, (mean, float(np.median(known)), min(known)), strict=True))


def _is_peer(entry: Entry) -> bool:
    return entry.solver not in ("auto", "cg", UNSTRUCTURED)


def _trial(solve: Solve, objective: Objective, limit: float) -> float:
    """The seconds of one run, if it ends in time at a point that passes the gradient test."""
    started = time.perf_counter()
    try:
        x = solve(limit)
    except OutOfTime:
        return math.inf
    seconds = time.perf_counter() - started
    # NumPy's form of a compiled function rounds differently.
    return seconds if np.abs(objective(x)[1]).max() <= 1.001 * GTOL else math.inf


def _limit(times: Times, entry: Entry, slack: float) -> float:
    if not _is_peer(entry):
        return math.inf
    best = fastest_peer(times, entry.callback)[1]
    patience = PATIENCE * times[Entry("auto", "Python")]
    return max(slack * best if best < math.inf else patience, SHORTEST_LIMIT)


def _contenders(times: Times, slack: float) -> list[Entry]:
    return [
        entry
        for entry, seconds in times.items()
        if seconds < math.inf
        and (not _is_peer(entry) or seconds <= slack * fastest_peer(times, entry.callback)[1])
    ]


def _race(solves: Mapping[Entry, Solve], objective: Objective, slack: float, rounds: int) -> Times:
    """In its trial, a peer is stopped at `slack` times the best so far.

    The rounds that follow have no deadline to check. Taking turns spreads a noisy spell over all.
    """
    times: Times = {}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for entry, solve in solves.items():
            times[entry] = _trial(solve, objective, _limit(times, entry, slack))
        for turn in range(min(rounds, 1) if QUICK else rounds):
            # A trial is cold, so a short one says little.
            for entry in _contenders(times, 1.5 if turn else math.inf):
                times[entry] = min(times[entry], best_seconds(solves[entry], 0.02))
    return times


def _installed(entries: Iterable[Entry], build: Callable[..., Solve]) -> dict[Entry, Solve]:
    solves = {}
    for entry in entries:
        with contextlib.suppress(Missing):
            solves[entry] = build(*entry)
    return solves


@functools.cache
def scalable_times(name: str, n: int, methods: tuple[str, ...] = ("auto",)) -> Times:
    problem = problems.scalable(name, n)
    ours = [Entry(method, callback) for method in methods for callback in CALLBACKS]
    peers = [Entry(peer, "Python") for peer in python_peers(n)]
    peers += [Entry(peer, "C") for peer in NATIVE_PEERS]
    build = functools.partial(contestant, problem=problem)
    if n <= HEAT_SIZE:
        return _race(_installed(ours + peers, build), problem.fun, slack=3, rounds=5)
    heat = scalable_times(name, HEAT_SIZE, methods)
    peers.sort(key=lambda entry: heat.get(entry, math.inf))
    return _race(_installed(ours + peers, build), problem.fun, slack=1, rounds=1)


def applied_times(name: str) -> Times:
    objective, x0 = APPLIED[name]()
    entries = [Entry(solver, "Python") for solver in ("auto", *python_peers(x0.size))]
    solves = _installed(entries, lambda solver, _: python_contestant(solver, objective, x0))
    return _race(solves, objective, slack=1.5, rounds=2)


class Scalable:
    """One race feeds all these, so that asv's many processes only look their figures up."""

    names, lengths = chosen(PROBLEMS), chosen(sizes(*SIZES))
    timeout = 1800

    def setup_cache(self) -> dict[tuple[str, int, str], float]:
        return {
            (name, n, callback): speedup(scalable_times(name, n), callback)
            for name in self.names
            if name in problems.SCALABLE
            for n in self.lengths
            for callback in CALLBACKS
        }

    def track_speedup(self, found: dict, name: str, n: int, callback: str) -> float:
        require_problem(name)
        return found[name, n, callback]

    def track_summary(self, found: dict, statistic: str, n: int, callback: str) -> float:
        for name in self.names:  # a summary of fewer would not compare
            require_problem(name)
        return summary(found[name, n, callback] for name in self.names)[statistic]

    track_speedup.params = (names, lengths, CALLBACKS)
    track_speedup.param_names = ("problem", "n", "callback")
    track_summary.params = (chosen(STATISTICS), lengths, CALLBACKS)
    track_summary.param_names = ("statistic", "n", "callback")
    track_speedup.unit = track_summary.unit = "ratio"


class Applied:
    params = (chosen(STATISTICS),)
    param_names = ("statistic",)

    def setup_cache(self) -> dict[str, float]:
        return summary(speedup(applied_times(name), "Python") for name in chosen(APPLIED))

    def track_speedup(self, found: dict[str, float], statistic: str) -> float:
        return found[statistic]

    track_speedup.unit = "ratio"
