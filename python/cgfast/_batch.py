"""`minimize_batch`: one problem in each row."""

import contextlib
import functools
import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from cgfast._core.engine import Batch, CompiledObjective, Rounds, as_numbers, default_threads
from cgfast._insight.progress import progress_bar
from cgfast._objectives.compiled import is_compiled
from cgfast._objectives.functions import GIVEN, objective_for, scheme_of
from cgfast._result import Result, attach
from cgfast._settings.bounds import box_of, check_use
from cgfast._settings.checks import flag
from cgfast._settings.declarations import CORE_ONLY, merge, refuse_others, take_bounds
from cgfast._settings.keywords import BatchSettings
from cgfast._settings.memory import check_fit
from cgfast._settings.plan import Plan, plan_for
from cgfast._settings.reference import documenting
from cgfast._status import AT_START, MESSAGES, Status
from cgfast._types import Array, Jacobian, Objective

_CHUNKS_PER_THREAD = 64  # enough to even out the load and to move the progress bar
_ROW_BYTES = 1000  # about what a machine takes beside its vectors
_PATIENCE = 0.1  # seconds; on Windows an endless wait would not notice Ctrl-C
_Evaluate = Callable[
    [Array, Array], tuple[Any, Any]
]  # from points and rows to values and gradients


@documenting(BatchSettings)
def minimize_batch(
    fun: Objective,
    x0s: ArrayLike,
    args: object = (),
    method: str | None = "auto",
    jac: Jacobian = None,
    *,
    bounds: object = None,
    data: Array | None = None,
    fixed_shape: bool = False,
    tol: float | None = None,
    options: Mapping[str, Any] | None = None,
    **settings: Unpack[BatchSettings],
) -> Result:
    """Minimize from each row of `x0s`, with the bits that `minimize` would give for that row.

    Parameters
    ----------
    fun
        A Python function is vectorized: ``fun(x, rows, *args)`` gets the points of all the
        unfinished problems and their row numbers. It returns an array of values, or with
        ``jac=True`` that and an array of gradients like `x`. A compiled function takes one problem
        at a time, on `threads` threads (docs/scaling.md).
    x0s
        The starts, with one problem along the first axis.
    args, method, jac, tol
        As for `minimize`.
    bounds
        As for `minimize`, shared by the rows, or with a first axis that has a box for each.
    data
        For a compiled `fun`, an array to whose own row its last argument points.
    fixed_shape
        Give a Python `fun` every row in every round, so that a jitted one is compiled once. A
        finished row repeats its last point, which is not counted.
    options, **settings
        Those below, as a dict or as keywords. None stands for the default. `maxtime` limits the
        whole batch, and the other limits each problem. A batch uses no sparse Hessian.

    Returns
    -------
    Result
        Its `x`, `fun`, `jac`, `nit`, `nfev`, `njev`, `success` and `status` have a row for each
        problem.
    """
    given = merge(settings, options, tol, method)
    bounds = take_bounds(bounds, given)
    refuse_others(given, CORE_ONLY | {"progress"}, "minimize_batch")
    if given.get("structure"):
        raise ValueError("minimize_batch cannot use structure; call minimize for each problem")
    args = args if isinstance(args, tuple) else (args,)
    starts = as_numbers(x0s, "x0s")
    if starts.ndim < 2 or 0 in starts.shape[1:]:
        raise ValueError(f"x0s must have a row of variables per problem, not shape {starts.shape}")
    scheme = scheme_of(jac)
    if scheme == GIVEN and not (callable(jac) or is_compiled(jac)):
        jac = True
    plan = plan_for(method, int(np.prod(starts.shape[1:])), starts.dtype.kind, scheme, given)
    objective = objective_for(fun, jac, scheme, args, plan, None)
    evaluate: _Evaluate = functools.partial(_evaluate, fun, jac, args)
    if flag("fixed_shape", fixed_shape):
        evaluate = _EveryRow(evaluate, len(starts))
    _check_data(data, len(starts), is_compiled(fun), args)
    with np.errstate(over="ignore"):
        batch = Batch(plan.configuration, np.array(starts, plan.dtype, order="C"))
    if box := box_of(bounds, starts.shape[1:], len(starts)):
        check_use(box, plan.method, plan.dtype, starts.shape[1:])
        batch.enclose(*box)

    with contextlib.ExitStack() as stack:
        report: Callable[[int], object] = int
        if plan.settings.get("progress"):
            report = stack.enter_context(progress_bar(total=len(starts), unit="problem")).update
        try:
            if isinstance(objective, CompiledObjective):
                _run_threads(batch, objective, data, plan, report)
            else:
                _run_rounds(batch, evaluate, jac is True, plan, report)
        except BaseException as error:
            attach(_result(batch, plan), error)
            raise
    return _result(batch, plan)


def _check_data(data: object, count: int, compiled: bool, args: tuple[Any, ...]) -> None:
    if data is None:
        return
    if not compiled:
        raise TypeError("data is for a compiled fun. Pass the array in args, and index it by rows")
    if args:
        raise TypeError("A compiled fun has one pointer: give data for each row, or args for all")
    if not isinstance(data, np.ndarray) or data.dtype.hasobject or not data.flags.c_contiguous:
        raise TypeError("data must be a C-contiguous NumPy array; see numpy.ascontiguousarray")
    if data.shape[:1] != (count,):
        raise ValueError(f"data must have {count} rows, like x0s, not the shape {data.shape}")


def _run_threads(
    batch: Batch, objective: CompiledObjective, data: Array | None, plan: Plan,
    report: Callable[[int], object],
) -> None:  # fmt: skip
    count = len(batch.x)
    threads = plan.settings.get("threads") or default_threads() or os.cpu_count() or 1
    chunk = max(1, count // (threads * _CHUNKS_PER_THREAD))
    address, stride = (0, 0) if data is None else (data.ctypes.data, data[:1].nbytes)
    with ThreadPoolExecutor(threads) as pool:
        try:
            futures = {
                start: pool.submit(
                    batch.solve_rows, objective, start, start + chunk, address, stride
                )
                for start in range(0, count, chunk)
            }
            for start, future in futures.items():
                while not future.done():
                    with contextlib.suppress(TimeoutError):
                        future.exception(_PATIENCE)
                future.result()
                report(min(chunk, count - start))
        finally:
            batch.cancel()


def _run_rounds(
    batch: Batch, evaluate: _Evaluate, together: bool, plan: Plan, report: Callable[[int], object]
) -> None:
    check_fit(plan.method, len(batch.x) * (plan.configuration.count_bytes(plan.size) + _ROW_BYTES))
    rounds = Rounds(batch)
    report(len(batch.x) - rounds.remaining)
    try:
        while rounds.remaining:
            before = rounds.remaining
            rounds.tell(*evaluate(*rounds.ask()), together)
            report(before - rounds.remaining)
    finally:
        rounds.retire(Status.INTERRUPTED)


def _evaluate(fun: Any, jac: Any, args: tuple[Any, ...], x: Array, rows: Array) -> tuple[Any, Any]:
    """The values, and the gradients unless they are left to differences."""
    if callable(jac):
        f = as_numbers(fun(x.copy(), rows.copy(), *args), "the values that fun returns").copy()
        return f, jac(x, rows, *args)
    returned = fun(x, rows, *args)
    if jac is not True:
        return returned, None
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise TypeError("with jac=True, fun must return a pair (values, gradients)")
    return returned[0], returned[1]


class _EveryRow:
    """A row that needs no evaluation repeats its last point, and its answer is dropped."""

    def __init__(self, evaluate: _Evaluate, count: int) -> None:
        self._evaluate, self._count = evaluate, count
        self._points: Array | None = None

    def __call__(self, x: Array, rows: Array) -> tuple[Any, Any]:
        if self._points is None:  # a row whose start is not finite has no point of its own
            self._points = np.repeat(x[:1], self._count, axis=0)
        every = self._points.astype(x.dtype)
        every[rows] = x
        self._points[rows] = x if x.dtype == self._points.dtype else x.real  # of a complex step
        f, g = self._evaluate(every, np.arange(self._count))
        return self._chosen(f, rows, "values"), g if g is None else self._chosen(
            g, rows, "gradients"
        )

    def _chosen(self, returned: object, rows: Array, name: str) -> Array:
        array = as_numbers(returned, f"the {name} of a batch")
        if array.shape[:1] != (self._count,):
            raise ValueError(
                f"With fixed_shape the {name} must have all {self._count} rows, not the shape "
                f"{array.shape}"
            )
        return np.asarray(array[rows])


def _result(batch: Batch, plan: Plan) -> Result:
    status = endings = np.asarray(batch.status)
    for ours, theirs in plan.contract.statuses.items():
        status = np.where(endings == ours, theirs, status)
    success, nit = status == Status.CONVERGED, np.asarray(batch.nit)
    message = f"{success.sum()} of {success.size} problems converged."
    if not plan.configuration.config["tests_gap"] and (unmoved := success & (nit == 0)).any():
        message += f"\nIn {unmoved.sum()} of them,{AT_START}"
    for code, count in zip(*np.unique(endings[~success], return_counts=True), strict=True):
        message += f"\n{count} with status {status[endings == code][0]}: {MESSAGES[Status(code)]}"
    return Result(
        x=batch.x, fun=np.asarray(batch.fun), jac=batch.jac, nit=nit,
        nfev=np.asarray(batch.nfev), njev=np.asarray(batch.njev), success=success, status=status,
        message=message, method=plan.method,
    )  # fmt: skip
