"""Where the objective gives no value, none is invented."""

import ctypes
import sys

import numba
import numpy as np
import pytest
from numba import types
from support import bowl, centre, value_of

import cgfast
from cgfast import Status

VECTOR = types.CPointer(types.float64)
BOTH = types.float64(types.intp, VECTOR, VECTOR, types.voidptr)
C_VECTOR = ctypes.POINTER(ctypes.c_double)


@pytest.fixture
def unraisable(monkeypatch):
    monkeypatch.setattr(sys, "unraisablehook", hook := (heard := []).append)
    yield heard
    assert sys.unraisablehook is hook


@numba.cfunc(BOTH)
def raises_at_the_end(n, x, g, data):
    f = 10.0
    for i in range(n):
        f += 5 * x[i] - np.log(abs(x[i]))
        g[i] = 5 - 1 / x[i]
    for i in range(n):
        if x[i] <= 0:
            raise ValueError("outside the domain")
    return f


@numba.cfunc(types.float64(types.intp, VECTOR, types.voidptr))
def raises_without_gradient(n, x, data):
    if x[0] <= 0:
        raise ValueError("outside the domain")
    return 10 + 5 * x[0] - np.log(x[0])


@pytest.mark.parametrize(
    ("fun", "jac"), [(raises_at_the_end, True), (raises_without_gradient, None)]
)
def test_a_compiled_function_that_raises_gives_nan(fun, jac, unraisable):
    result = cgfast.minimize(fun, [1.0], jac=jac, initial_step=3)
    assert unraisable and result.success and result.x[0] == pytest.approx(0.2, abs=1e-5)
    batch = cgfast.minimize_batch(fun, [[-1.0], [1.0]] * 4, jac=jac, initial_step=3, threads=2)
    assert list(batch.status) == [Status.NOT_FINITE, Status.CONVERGED] * 4


@pytest.mark.parametrize("n", [1, 7, 1000])
@pytest.mark.parametrize("written", [0, 0.5])
def test_a_gradient_that_was_not_written_is_not_zero(n, written):
    @ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_ssize_t, C_VECTOR, C_VECTOR, ctypes.c_void_p)
    def fun(n, x, g, data):
        np.ctypeslib.as_array(g, (n,))[: int(written * n)] = 0
        return 1.0

    assert cgfast.minimize(fun, np.ones(n), jac=True).status == Status.NOT_FINITE


@pytest.mark.parametrize(
    "answer",
    [(np.ma.masked, [0, 0]), (np.ma.array([0.0], mask=True), [0, 0]), (1, np.ma.masked_all(2)),
     (1, np.ma.array([0, 0], mask=[0, 1]))],
)  # fmt: skip
def test_what_is_masked_is_nan(answer):
    assert cgfast.minimize(lambda x: answer, [1, 2], jac=True).status == Status.NOT_FINITE
    solver = cgfast.Solver([1, 2])
    solver.ask()
    solver.tell(*answer)
    assert solver.result().status == Status.NOT_FINITE


def test_a_masked_row_fails_alone():
    def fun(x, rows):
        return np.ma.array(np.sum(x**2, axis=1), mask=rows == 1), 2 * x

    assert list(cgfast.minimize_batch(fun, np.ones((3, 2)), jac=True).status) == [0, 3, 0]


@pytest.mark.parametrize("workers", [None, map, lambda task, points: [*map(task, points)]])
def test_differences_of_an_f_in_a_reused_array(workers):
    out = np.empty(1)

    def fun(x):
        out[0] = bowl(x)[0]
        return out

    result = cgfast.minimize(fun, np.zeros(3), workers=workers)
    np.testing.assert_allclose(result.x, centre(3), atol=1e-4)


@pytest.mark.parametrize("workers", [None, map])
def test_stop_iteration_from_fun_propagates(workers):
    values = iter([1.0, 2.0])
    with pytest.raises(StopIteration):
        cgfast.minimize(lambda x: next(values), np.zeros(3), workers=workers)


def test_an_inner_solves_result_does_not_pass_for_the_outers():
    def inner(y):
        return value_of(bowl)(y) if abs(y).max() < 1e-3 else 1 / 0

    with pytest.raises(ZeroDivisionError) as caught:
        cgfast.minimize(lambda x: cgfast.minimize(inner, np.zeros(7)).fun, np.ones(2))
    assert not hasattr(caught.value, "cgfast_result") and not caught.value.__notes__
