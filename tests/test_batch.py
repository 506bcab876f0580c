"""minimize_batch: every row is a single solve."""

import signal
import threading

import numba
import numpy as np
import pytest
from numba import types
from scipy.optimize import Bounds
from support import assert_same_bits, every_method

import cgfast
from cgfast import Status, problems

VECTOR = types.CPointer(types.float64)
RNG = np.random.default_rng(0)
STARTS, STEEPNESS = RNG.uniform(-2, 2, (23, 3)), RNG.uniform(1, 100, 23)


@numba.cfunc(types.float64(types.intp, VECTOR, VECTOR, types.voidptr))
def compiled(n, x, g, data):
    steepness, bend = numba.carray(data, 1, np.float64)[0], x[1] - x[0] ** 2
    g[0], g[1], g[2] = -4 * steepness * x[0] * bend - 2 * (1 - x[0]), 2 * steepness * bend, 2 * x[2]
    return steepness * bend**2 + (1 - x[0]) ** 2 + x[2] ** 2


def vectorized(x, rows, steepness):
    (a, b, c), w = x.T, steepness[rows]
    bend = b - a * a
    g = np.stack([-4 * w * a * bend - 2 * (1 - a), 2 * w * bend, 2 * c], axis=1)
    return w * bend * bend + (1 - a) * (1 - a) + c * c, g


def assert_rows_equal(batch, solve_one):
    for row in range(len(batch.x)):
        single = solve_one(row)
        assert_same_bits(
            {name: batch[name][row] for name in batch.keys() - {"method", "message"}}, single
        )
        assert (batch.njev[row], batch.success[row]) == (single.njev, single.success)


@every_method
@pytest.mark.parametrize("threads", [1, 2, 5])
def test_compiled_rows_are_single_solves(method, threads):
    batch = cgfast.minimize_batch(
        compiled, STARTS, (), method, True, data=STEEPNESS, threads=threads, maxiter=300
    )
    assert_rows_equal(
        batch,
        lambda i: cgfast.minimize(compiled, STARTS[i], STEEPNESS[i:], method, True, maxiter=300),
    )


@pytest.mark.parametrize("method", ["auto", "cg", "bfgs", "conic"])
@pytest.mark.parametrize("gradient", [True, "function", None, "3-point", "cs"])
def test_vectorized_rows_are_single_solves(method, gradient):
    def arguments(fun):
        if gradient is True:
            return {"fun": fun, "jac": True, "method": method}
        jac = (lambda *given: fun(*given)[1]) if gradient == "function" else gradient
        return {"fun": lambda *given: fun(*given)[0], "jac": jac, "method": method}

    batch = cgfast.minimize_batch(x0s=STARTS[:5], args=STEEPNESS, **arguments(vectorized))
    one_row = arguments(lambda x, row: vectorized(x[None], [row], STEEPNESS))
    assert_rows_equal(batch, lambda i: cgfast.minimize(x0=STARTS[i], args=i, **one_row))
    np.testing.assert_allclose(batch.x, [[1, 1, 0]] * 5, atol=1e-3)


def test_each_round_is_one_call_for_the_unfinished_rows():
    rounds = []

    def fun(x, rows):
        rounds.append(rows.tolist())
        result = vectorized(x, rows, STEEPNESS)
        x[:], rows[:] = np.nan, -1
        return result

    batch = cgfast.minimize_batch(fun, STARTS, jac=True)
    assert batch.success.all()
    assert rounds == [np.flatnonzero(batch.nfev > k).tolist() for k in range(batch.nfev.max())]


@pytest.mark.parametrize("kind", ["compiled", "vectorized"])
def test_a_rows_failure_touches_no_other(kind):
    def solve(starts, steepness):
        if kind == "compiled":
            return cgfast.minimize_batch(compiled, starts, jac=True, data=steepness, threads=1)
        with np.errstate(all="ignore"):
            return cgfast.minimize_batch(vectorized, starts, steepness, jac=True)

    starts, steepness = STARTS.copy(), STEEPNESS.copy()
    starts[0, 1], steepness[1], steepness[2] = np.inf, np.nan, -1
    spoiled, clean = solve(starts, steepness), solve(STARTS, STEEPNESS)
    assert list(spoiled.status[:3]) == [Status.NOT_FINITE, Status.NOT_FINITE, Status.UNBOUNDED]
    assert spoiled.message.startswith("20 of 23 problems converged")
    for name in ("x", "fun", "jac", "nfev", "status"):
        np.testing.assert_array_equal(spoiled[name][3:], clean[name][3:])


def test_shapes_types_and_no_rows():
    def fun(z, rows):
        return np.sum(abs(z - 1j) ** 2, axis=(1, 2)), 2 * (z - 1j)

    batch = cgfast.minimize_batch(fun, np.ones((4, 2, 3), complex), jac=True, dtype="f", gtol=1e-4)
    assert (batch.x.shape, batch.x.dtype) == ((4, 2, 3), np.complex64)
    np.testing.assert_allclose(batch.x, 1j, atol=1e-4)
    for objective in (fun, compiled):
        assert cgfast.minimize_batch(objective, np.ones((0, 3)), jac=True).x.shape == (0, 3)


def test_ctrl_c_keeps_what_was_done(ctrl_c):
    problem = problems.scalable("valleys", 50_000)
    threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt) as caught:
        cgfast.minimize_batch(
            problem.compiled, [problem.x0] * 20, (), "sd", True, gtol=0, threads=2
        )
    batch = caught.value.cgfast_result
    assert (batch.status == Status.INTERRUPTED).all()
    assert batch.fun[0] < problem.fun(problem.x0)[0] and np.isnan(batch.fun[-1])


def test_an_exception_keeps_what_was_done():
    def fun(x, rows):
        if len(rows) < 10:
            raise OSError
        return vectorized(x, rows, STEEPNESS)

    with pytest.raises(OSError) as caught:
        cgfast.minimize_batch(fun, STARTS, jac=True)
    batch = caught.value.cgfast_result
    assert set(batch.status) == {Status.CONVERGED, Status.INTERRUPTED}
    np.testing.assert_array_equal(batch.fun, vectorized(batch.x, np.arange(23), STEEPNESS)[0])


def test_maxtime_and_progress(capsys):
    for fun, given in [(compiled, {"data": STEEPNESS}), (vectorized, {"args": STEEPNESS})]:
        batch = cgfast.minimize_batch(fun, STARTS, jac=True, maxtime=0, progress=True, **given)
        assert (batch.status == Status.MAXTIME).all()
        assert "23/23" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("fun", "given", "message"),
    [
        (compiled, {"x0s": np.ones(3)}, "x0s"),
        (compiled, {"data": STEEPNESS[:5]}, "23 rows"),
        (compiled, {"data": np.ones((23, 4))[:, ::2]}, "contiguous"),
        (compiled, {"data": STEEPNESS, "args": STEEPNESS}, "one pointer"),
        (compiled, {"history": True}, "history"),
        (vectorized, {"data": STEEPNESS}, "args"),
        (lambda x, rows: (1.0, x), {}, r"shape \(23,\)"),
        (lambda x, rows: (x[:, 0], x.T), {}, r"shape \(23, 3\)"),
    ],
)
def test_bad_input(fun, given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cgfast.minimize_batch(fun, **{"x0s": STARTS, "jac": True, **given})


@pytest.mark.parametrize("jac", [True, "separate", None, "cs"])
def test_fixed_shape_gives_every_row_and_the_same_bits(jac):
    starts, shapes = np.random.default_rng(0).uniform(-2, 2, (9, 2)), set()
    starts[4, 0], floors = np.nan, np.linspace(-3, 0.5, 9)[:, None]

    def values(x, rows):
        shapes.add((x.shape, *rows))
        assert np.isfinite(x).all() and (x.real >= floors[rows])[rows != 4].all()
        return ((x - rows[:, None] / 9) ** 4 + x * x).sum(1)

    def gradients(x, rows):
        return 4 * (x - rows[:, None] / 9) ** 3 + 2 * x

    fun = (lambda *given: (values(*given), gradients(*given))) if jac is True else values
    settings = {"jac": gradients if jac == "separate" else jac, "bounds": Bounds(floors, np.inf)}
    fixed = cgfast.minimize_batch(fun, starts, fixed_shape=True, **settings)
    assert shapes == {((9, 2), *range(9))} and fixed.success.sum() == 8
    assert_same_bits(fixed, cgfast.minimize_batch(fun, starts, **settings))
    assert len(shapes) > 1


def test_fixed_shape_needs_every_row_back():
    with pytest.raises(ValueError, match="all 3 rows"):
        cgfast.minimize_batch(lambda x, rows: np.ones(2), np.ones((3, 2)), fixed_shape=True)
