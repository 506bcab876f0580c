"""Every setting, declared once: its type, check, role, meaning and default.

An editor shows the string under a setting, and `reference.py` puts it in `help()` and in the
manual. None stands for the default. A setting that has a field of its name in the core's `Config`
goes there by itself.
"""

import math
import os
from enum import Flag, auto
from typing import Annotated, Any, Literal, NamedTuple, TextIO, TypedDict

from numpy.typing import ArrayLike, DTypeLike

from cgfast._core.engine import LINE_SEARCHES, MOST_PAIRS
from cgfast._manifolds.protocol import Manifold, embedded
from cgfast._settings import checks
from cgfast._types import Function


class Role(Flag):
    """What a setting does. That decides who takes it, and whether a checkpoint holds it."""

    STOP = auto()  # when the run ends; it may change on resuming
    PATH = auto()  # which points are tried
    HOOK = auto()  # likewise, but it is the caller's function or matrix
    STEPS = auto()  # of differences
    THREADS = auto()
    CALLING = auto()  # how the objective is called
    HISTORY = auto()  # what the result holds besides
    INITIAL = auto()  # it is used up at the start
    DRIVER = auto()  # the work of `minimize` around the core


class Setting(NamedTuple):
    role: Role
    check: checks.Check
    default: object = None  # None if there is none, or it depends on the method or the size
    family: str = ""  # of the only methods that take it


STOP, PATH, HOOK, STEPS, THREADS, CALLING, HISTORY, INITIAL, DRIVER = Role


class _Stopping(TypedDict, total=False):
    """When to stop"""

    gtol: Annotated[float | None, Setting(STOP, checks.non_negative, 1e-5)]
    """The run succeeds when the norm of the gradient, less what bounds or a manifold hold, is at
    most this. If you leave it out, `auto` also checks that little is left to gain, in any units of
    f. See docs/statuses.md#tolerances. Default: 1e-5."""
    grtol: Annotated[float | None, Setting(STOP, checks.non_negative, 0.0)]
    """The run succeeds when the norm of the gradient is at most this share of the first. Given
    alone it is the only test; with `gtol`, either is enough. Default: off."""
    norm: Annotated[float | None, Setting(STOP, checks.order, math.inf)]
    """The order of the norm for `gtol` and `grtol`, which may be any number but 0. Default: inf."""
    ftol: Annotated[float | None, Setting(STOP, checks.non_negative, 0.0)]
    """Stop when an iteration lowers f by at most `ftol * max(abs(f), 1)`, as L-BFGS-B does. This is
    success only under that name. Default: off."""
    xtol: Annotated[float | None, Setting(STOP, checks.non_negative, 0.0)]
    """Stop when the Euclidean length of a step between two evaluated points is at most this.
    Default: off."""
    xrtol: Annotated[float | None, Setting(STOP, checks.non_negative, 0.0)]
    """The same as `xtol`, relative to the length of x. Default: off."""
    maxiter: Annotated[float | None, Setting(STOP, checks.limit(0))]
    """The limit on iterations, which are steps that have a new evaluated point to show.
    Default: 200 n, but at least 10 000."""
    maxfev: Annotated[float | None, Setting(STOP, checks.limit(1), checks.UNLIMITED)]
    """The limit on calls of `fun`, including those for differences. Default: none."""
    maxfun: Annotated[float | None, Setting(STOP, checks.limit(0))]
    """SciPy's name for `maxfev`. Default: none."""
    maxtime: Annotated[float | None, Setting(STOP, checks.non_negative, math.inf)]
    """The limit on seconds, which is checked between calls. Default: none."""


class _Searching(TypedDict, total=False):
    """The line search"""

    line_search: Annotated[
        Literal["approximate-wolfe", "strong-wolfe", "exact"] | None,
        Setting(PATH, checks.choice(*LINE_SEARCHES)),
    ]
    """The conditions that a step must meet: `"approximate-wolfe"`, `"strong-wolfe"`, or `"exact"`,
    which cuts the slope by a factor of 1e10. Default: by method."""
    c1: Annotated[float | None, Setting(PATH, checks.fraction)]
    """The constant of sufficient decrease, with 0 < c1 < c2. Default: 1e-4."""
    c2: Annotated[float | None, Setting(PATH, checks.fraction)]
    """The constant of the curvature condition, with c1 < c2 < 1. Default: by method."""
    maxls: Annotated[int | None, Setting(PATH, checks.whole(1, 10**9), 60)]
    """The limit on the trials of one line search. Default: 60, or by method."""
    initial_step: Annotated[float | None, Setting(PATH, checks.finite_length, 0.0)]
    """The Euclidean length of the first trial step. See docs/methods.md#staying-in-the-basin.
    Default: at most 1."""
    max_step: Annotated[float | None, Setting(PATH, checks.length, math.inf)]
    """The limit on the Euclidean length of a step. Default: none."""
    max_move: Annotated[float | None, Setting(PATH, checks.length, math.inf)]
    """The limit on the Euclidean move of each group of `group_size` variables. Unlike `max_step`,
    it leaves `predict` on. Default: none."""
    group_size: Annotated[int | None, Setting(PATH, checks.whole(1, 10**9), 1)]
    """The number of consecutive variables in a group for `max_move`, such as 3 for atoms.
    Default: 1."""
    trust_gradient: Annotated[bool | None, Setting(PATH, checks.flag, False)]
    """Follow the gradient where f disagrees with it. It needs `max_move` or `max_step`.
    See docs/pipelines.md#objectives-that-change. Default: False."""


class _Direction(TypedDict, total=False):
    """The search direction"""

    costly: Annotated[bool | None, Setting(PATH, checks.flag)]
    """Say that a call costs far more than the solver's own work, so that `auto` spends time and
    memory to save calls. See docs/methods.md#costly-calls. Default: False."""
    memory: Annotated[int | None, Setting(PATH, checks.whole(1, MOST_PAIRS), 0, "pairs")]
    """The number of pairs that `auto` and `lbfgs` keep, from 1 to 100. Each takes two vectors.
    Default: by n."""
    maxcor: Annotated[int | None, Setting(PATH, checks.whole(1, 10**9))]
    """SciPy's name for `memory`. Default: by n."""
    structure: Annotated[bool | None, Setting(PATH, checks.flag)]
    """Whether to precondition with a sparse Hessian: True looks for one at once, and False never
    does. See docs/structure.md. Default: when it pays."""
    scaling: Annotated[bool | None, Setting(PATH, checks.flag)]
    """Learn a diagonal preconditioner. False keeps x in the span of the gradients. Default: on for
    `auto`."""
    predict: Annotated[bool | None, Setting(PATH, checks.flag)]
    """Interpolate the minimum of a nearly quadratic line, without evaluating it.
    See docs/methods.md#the-tuned-methods. Default: on for `auto` and `cg`, unless there is a
    `max_step` or an exact search."""
    restart: Annotated[
        Literal["none", "periodic", "powell", "adaptive"] | int | None,
        Setting(PATH, checks.restart),
    ]
    """When to restart from steepest descent: `"none"`, `"periodic"`, `"powell"`, `"adaptive"`, or a
    number of steps. Default: by method."""
    power: Annotated[float | None, Setting(PATH, checks.exponent, -2.0, "conic")]
    """The exponent of the model of the conic methods. See docs/methods.md#conic-methods.
    Default: -2."""
    refit: Annotated[bool | None, Setting(PATH, checks.flag, False, "conic")]
    """Have the conic methods find the gradient of their affine factor again at each step.
    Default: False."""


class _Computing(TypedDict, total=False):
    """Precision and threads"""

    dtype: Annotated[DTypeLike | None, Setting(PATH, checks.number_type)]
    """The type in which x is solved: float64, or float32 for half the memory. A complex `x0` gets
    the complex type of that precision. Default: float64."""
    threads: Annotated[int | None, Setting(THREADS, checks.whole(1, 1024), 0)]
    """The number of threads for the solver's own work. See docs/scaling.md#threads. Default: as
    many as help."""


class _Knowledge(TypedDict, total=False):
    """What you know of the problem"""

    manifold: Annotated[Manifold | None, Setting(HOOK, embedded)]
    """The set on which x stays: one of `cgfast.manifolds`, or your own. See docs/manifolds.md.
    Default: none."""
    precondition: Annotated[Any, Setting(HOOK, checks.anything)]
    """An approximation to the inverse Hessian, as a diagonal, a matrix, a `LinearOperator` or a
    function. See docs/pipelines.md#preconditioners. Default: none."""
    hess_sparsity: Annotated[Any, Setting(INITIAL, checks.anything)]
    """The pattern of the Hessian, as a sparse matrix or an array of booleans. It saves the search
    for one. Default: none."""
    hess_inv0: Annotated[Any, Setting(INITIAL, checks.anything)]
    """The curvature to start from: the `hess_inv` of an earlier solve, a matrix or a diagonal.
    See docs/pipelines.md#warm-starts. Default: none."""
    beta: Annotated[Function | None, Setting(HOOK, checks.function, family="recurrence")]
    """Your own formula for a conjugate gradient method. See docs/methods.md#a-formula-of-your-own.
    Default: none."""
    sigma: Annotated[Function | None, Setting(HOOK, checks.function, family="conic")]
    """With `tau`, the general model f = phi(Q, l) of the conic methods. `sigma(x, *args)` is the
    derivative of phi by Q. Default: none."""
    tau: Annotated[Function | None, Setting(HOOK, checks.function, family="conic")]
    """`tau(x, *args)` is the derivative of that phi by l. Default: none."""


class _Extras(TypedDict, total=False):
    """What the result holds"""

    return_hess_inv: Annotated[bool | None, Setting(HISTORY, checks.flag)]
    """Put the curvature that was learned in the result, as `hess_inv`, for the next solve's
    `hess_inv0`. Default: False."""
    history: Annotated[bool | None, Setting(HISTORY, checks.flag, False)]
    """Record f, the norm of the gradient, the step and the counts at each iteration, in the
    result's `history`. Default: False."""


class _Differences(TypedDict, total=False):
    """Finite differences"""

    eps: Annotated[ArrayLike | None, Setting(STEPS, checks.step_sizes)]
    """The absolute step for `jac=None`, as one number or one for each variable. Default: chosen
    from the noise in f."""
    finite_diff_rel_step: Annotated[ArrayLike | None, Setting(STEPS, checks.step_sizes)]
    """The relative step for `jac="2-point"`, `"3-point"` or `"cs"`. Default: by scheme."""


class _Progress(TypedDict, total=False):
    """Watching a run"""

    progress: Annotated[bool | None, Setting(DRIVER, checks.flag)]
    """Show a progress bar on standard error. It needs the `progress` extra. Default: False."""


class _Watching(TypedDict, total=False):
    """Watching a run"""

    log: Annotated[
        str | os.PathLike[str] | TextIO | bool | None, Setting(DRIVER, checks.destination)
    ]
    """Write a line of text for each iteration: to a path, which is appended to, to an open file, or
    with True to standard output. See docs/long-runs.md#the-log. Default: none."""
    timing: Annotated[bool | None, Setting(DRIVER, checks.flag, False)]
    """Put the seconds spent in the objective and in the solver in the result, as `objective_time`
    and `solver_time`. Default: False."""
    disp: Annotated[bool | int | None, Setting(DRIVER, checks.flag)]
    """Print a summary at the end, as SciPy does. Default: False."""
    return_all: Annotated[bool | int | None, Setting(DRIVER, checks.flag)]
    """Keep every iterate in the result's `allvecs`, as SciPy does. Default: False."""
    iprint: Annotated[int | None, Setting(DRIVER, checks.anything)]
    """It is accepted, as in SciPy, and does nothing. Default: none."""


class _Running(TypedDict, total=False):
    """Long and parallel runs"""

    checkpoint: Annotated[str | os.PathLike[str] | None, Setting(DRIVER, checks.path)]
    """The path of a file in which the run is saved, and from which it resumes if the file exists.
    See docs/long-runs.md#checkpoints. Default: none."""
    checkpoint_interval: Annotated[float | None, Setting(DRIVER, checks.non_negative, 60.0)]
    """The seconds between two saves. Default: 60."""
    inplace: Annotated[bool | None, Setting(CALLING, checks.flag, False)]
    """Call `f = fun(x, g, *args)` on the solver's own arrays, where it must fill `g`.
    See docs/getting-started.md#without-copies. Default: False."""
    workers: Annotated[int | Function | None, Setting(DRIVER, checks.workers)]
    """A number of processes, -1 for all, or a function like `map`, which evaluates the points of
    finite differences. Default: 1."""
    comm: Annotated[Any, Setting(DRIVER, checks.anything)]
    """An mpi4py communicator, over whose ranks x is split. See docs/scaling.md#mpi.
    Default: none."""


class _Common(_Stopping, _Searching, _Direction, _Computing):
    pass


class SolverSettings(_Common, _Knowledge, _Extras):
    """The keywords of `Solver`."""


class BatchSettings(_Common, _Differences, _Progress):
    """The keywords of `minimize_batch`."""


class Settings(SolverSettings, BatchSettings, _Watching, _Running):
    """The keywords of `minimize`."""
