"""A bad argument is an error that names it, raised before the objective is called."""

import numpy as np
import pytest
from support import bowl

import cgfast

BAD = {
    "gtol": [-1, np.nan, "small", [1, 2], 1j],
    "tol": [-1, np.nan, "small"],
    "norm": [0, np.nan, "fro"],
    "ftol": [-1e-3],
    "xtol": [np.nan],
    "maxiter": [-1, np.nan, "10", True],
    "maxfev": [0, -(10**400)],
    "maxtime": [-1, "1s"],
    "method": ["newton", 3, bowl],
    "line_search": ["armijo", 1],
    "c1": [0, 1, -0.1, np.nan],
    "c2": [0, 1, 2, "0.5"],
    "initial_step": [0, np.inf],
    "max_step": [0, -1],
    "restart": ["sometimes", 0, 2.5, True],
    "predict": ["yes", 0.5],
    "scaling": [[1]],
    "memory": [0, 101, 2.5],
    "power": [0, np.inf, 2],
    "beta": [0.5],
    "sigma": [1, bowl],
    "precondition": [[1, 2], [1, -1, 1], [1, np.nan, 1], "jacobi", np.eye(2), object()],
    "dtype": [int, np.float16, "real"],
    "threads": [0, -1, 1.5, 10**9],
    "comm": ["world"],
    "checkpoint": [3],
    "history": ["all"],
    "callback": [3, "print"],
    "options": [3, [("gtol", 1)], {1: 2}],
    "jac": ["4-point", 3, np.ones(3)],
    "fun": [None, 3.0],
    "x0": [
        [], np.empty((0, 3)), [[1, 2], [3]], "123", ["a"], [1, np.nan], [np.inf], None, {"a": 1},
        [1, None], [10**400], iter([1.0]), np.array(["2020"], "M8[Y]"),
    ],
}  # fmt: skip


def never(x):
    raise AssertionError("the objective was called")


@pytest.mark.parametrize(
    ("name", "value"), [(name, value) for name, values in BAD.items() for value in values]
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        cgfast.minimize(**{"fun": never, "x0": np.ones(3), "jac": True, name: value})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"c1": 0.5, "c2": 0.4}, "c1 < c2"),
        ({"gtoll": 1}, "Did you mean 'gtol'"),
        ({"options": {"max_iter": 1}}, "Did you mean 'maxiter'"),
        ({"method": "L-BFGS"}, "Did you mean 'lbfgs'"),
        ({"gtol": 1, "options": {"gtol": 2}}, "both"),
        ({"method": "cg", "memory": 3}, "memory applies to"),
        ({"method": "conic", "predict": True}, "predict"),
        ({"method": "conic", "sigma": never}, "tau"),
        ({"scaling": True, "precondition": np.ones(3), "method": "cg"}, "not both"),
        ({"maxfev": 3}, "maxfev=3 is less than the 4 calls"),
        ({"eps": [1e-8, 1e-8]}, "eps"),
        ({"eps": np.nan}, "eps"),
        ({"workers": 0}, "workers"),
    ],
)
def test_settings_that_do_not_go_together(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cgfast.minimize(never, np.ones(3), **settings)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (1.0, "pair"),
        ((1.0,), "pair"),
        ((None, np.ones(6)), "None"),
        (("1", np.ones(6)), "scalar"),
        ((1j, np.ones(6)), "real"),
        ((np.ones(6), 1.0), "scalar"),
        ((1.0, None), "gradient"),
        ((1.0, 2.0), "gradient"),
        ((1.0, np.ones(7)), "gradient"),
        ((1.0, np.ones((3, 2))), "gradient"),
        ((1.0, np.ones(6) * 1j), "complex"),
    ],
)
def test_a_bad_return_is_explained(returned, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cgfast.minimize(lambda x: returned, np.ones((2, 3)), jac=True)


def test_a_pair_without_jac_true_is_explained():
    with pytest.raises(TypeError, match="jac=True"):
        cgfast.minimize(bowl, np.ones(3))


def test_what_cannot_fit_is_refused_at_once():
    with pytest.raises(ValueError, match=r"'bfgs' needs 7,45\d\.\d+ GiB.*'auto' or 'cg'"):
        cgfast.minimize(never, np.zeros(10**6), jac=True, method="bfgs")


@pytest.mark.parametrize(
    "damage",
    [
        lambda x: x.resize(1, refcheck=False),
        lambda x: setattr(x, "shape", (2, 3)),
        lambda x: setattr(x, "dtype", np.int8),
        lambda x: x.setflags(write=False),
        lambda x: x.__setstate__(np.zeros(6, ">f8").__reduce__()[2]),
    ],
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_an_objective_may_do_anything_to_its_x(damage):
    def fun(x):
        assert (x.shape, x.dtype, x.flags.writeable) == ((6,), float, True)
        result = bowl(x)
        damage(x)
        return result

    assert cgfast.minimize(fun, np.zeros(6), jac=True).success
