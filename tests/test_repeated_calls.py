"""A call like the last ones skips Python's checks. Nothing that a caller can see may differ."""

import ctypes
import gc
import weakref

import numpy as np
import pytest
from scipy import LowLevelCallable
from support import Recorded, assert_same_bits, gradient_of, rosenbrock, value_of

import cgfast
from cgfast import _minimize

START = np.array([-1.2, 1.0, 0.5, -0.3])
USUAL = {"fun": rosenbrock, "x0": START, "jac": True, "maxiter": 30}


def fresh(**call):
    _minimize._latest.plan = _minimize._latest.repeated_call = None
    return cgfast.minimize(**call)


def repeated(usual=USUAL, **changes):
    fresh(**usual)
    cgfast.minimize(**usual)
    assert _minimize._latest.repeated_call
    return cgfast.minimize(**usual | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {}, {"maxiter": 3}, {"gtol": 10.0}, {"tol": 10.0}, {"options": {"memory": 1}},
        {"method": "cg"}, {"bounds": [(-2, 0.7)] * 4}, {"x0": START[:3]}, {"x0": START[::-1]},
        {"x0": list(START)}, {"x0": START.astype("f4")}, {"x0": START.astype(">f8")},
        {"x0": START.reshape(2, 2).T, "fun": lambda x: (np.sum(x**4), 4 * x**3)},
        {"fun": value_of(rosenbrock), "jac": gradient_of(rosenbrock)},
        {"fun": value_of(rosenbrock), "jac": None}, {"fun": Recorded(rosenbrock)},
        {"fun": lambda x, a: rosenbrock(x + a), "args": (1.0,)},
        {"fun": lambda x, a: rosenbrock(x + a), "args": 1.0},
    ],
)  # fmt: skip
def test_the_result_is_that_of_a_first_call(changes):
    found, expected = repeated(**changes), fresh(**USUAL | changes)
    assert_same_bits(found, expected)
    assert (list(found), found.message, found.x.dtype) == (
        list(expected), expected.message, expected.x.dtype
    )  # fmt: skip


@pytest.mark.parametrize(
    "changes",
    [
        {"maxiter": -1}, {"maxitre": 3}, {"x0": np.full(4, np.nan)}, {"fun": 3}, {"jac": 3},
        {"constraints": [{}]}, {"fun": value_of(rosenbrock)},
        {"fun": LowLevelCallable(ctypes.CFUNCTYPE(ctypes.c_int)(lambda: 0))},
    ],
)  # fmt: skip
def test_bad_input_gets_the_error_of_a_first_call(changes):
    with pytest.raises((TypeError, ValueError)) as expected:
        fresh(**USUAL | changes)
    with pytest.raises(expected.type) as found:
        repeated(**changes)
    assert str(found.value) == str(expected.value)


def test_a_compiled_function_of_another_signature_is_refused():
    problem = cgfast.problems.scalable("springs", 4)
    usual = {"fun": problem.compiled, "x0": problem.x0, "jac": True}
    assert_same_bits(repeated(usual), fresh(**usual))
    with pytest.raises((TypeError, ValueError), match="signature"):
        repeated(usual, fun=LowLevelCallable(ctypes.CFUNCTYPE(ctypes.c_int)(lambda: 0)))


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_carries_the_best_point(kind):
    recorded = Recorded(rosenbrock)

    def fun(x):
        if len(recorded.values) == 7:
            raise kind
        return recorded(x)

    with pytest.raises(kind) as raised:
        repeated(fun=fun)
    assert raised.value.cgfast_result.fun == recorded.lowest


def test_results_share_nothing_and_the_objective_is_let_go():
    def fun(x):
        return rosenbrock(x)

    first = repeated(USUAL | {"fun": fun})
    first.x[:], first["note"] = 0, "mine"
    second = cgfast.minimize(**USUAL)
    assert "note" not in second and second.x.all()
    alive = weakref.ref(fun)
    del fun
    gc.collect()
    assert alive() is None
