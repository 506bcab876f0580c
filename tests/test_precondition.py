"""precondition=, in each of its forms and with each family of methods."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from support import ALL_METHODS, CONIC_METHODS, Quadratic, bowl

import cgfast

DIAGONAL = np.linspace(0.2, 3, 10)


@pytest.mark.parametrize("method", ["cg", "fr", "hz", "memoryless-bfgs", "auto", "lbfgs", "bfgs"])
@pytest.mark.parametrize(
    "form",
    [
        DIAGONAL, list(DIAGONAL), np.diag(DIAGONAL), sparse.diags(DIAGONAL),
        aslinearoperator(np.diag(DIAGONAL)), lambda v: np.multiply(v, DIAGONAL, out=v),
    ],
    ids=["array", "list", "matrix", "sparse", "operator", "function"],
)  # fmt: skip
def test_exact_steps_are_preconditioned_linear_cg(method, form):
    fun = Quadratic(10, 10)
    result = cgfast.minimize(
        fun, fun.x0, (), method, True, precondition=form, line_search="exact", return_all=True
    )
    np.testing.assert_allclose(result.allvecs[1:9], fun.linear_cg(1e-9, np.diag(DIAGONAL))[:8])


@pytest.mark.parametrize("method", sorted(set(ALL_METHODS) - {*CONIC_METHODS}))
def test_it_is_a_change_of_variables(method):
    root = np.sqrt(DIAGONAL)

    def transformed(u):
        f, g = bowl(root * u)
        return f, root * g

    settings = {"maxiter": 6, "return_all": True, "scaling": False, "predict": False}
    first = -bowl(np.ones(10))[1] * root / 100
    direct = cgfast.minimize(
        bowl, np.ones(10), (), method, True, precondition=DIAGONAL,
        initial_step=np.linalg.norm(root * first), line_search="exact", **settings,
    )  # fmt: skip
    changed = cgfast.minimize(
        transformed, 1 / root, (), method, True, initial_step=np.linalg.norm(first),
        line_search="exact", **settings,
    )  # fmt: skip
    np.testing.assert_allclose(direct.allvecs, root * np.array(changed.allvecs), atol=1e-7)


@pytest.mark.parametrize("method", ["auto", "cg"])
def test_the_inverse_hessian_ends_a_quadratic_at_once(method):
    fun = Quadratic(30, 1e4)
    result = cgfast.minimize(fun, fun.x0, (), method, True, precondition=np.linalg.inv(fun.a))
    assert result.success and result.nit == 1


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda v: -v, "positive definite"), (lambda v: v * np.nan, "positive definite"),
     (lambda v: 0 * v, "positive definite"), (lambda v: v[:2], "precondition has shape")],
)  # fmt: skip
@pytest.mark.parametrize("method", ["auto", "cg", "bfgs"])
def test_a_bad_preconditioner_is_an_error(method, function, message):
    with pytest.raises(ValueError, match=message) as caught:
        cgfast.minimize(bowl, np.zeros(4), (), method, True, precondition=function)
    assert caught.value.cgfast_result.fun == bowl(np.zeros(4))[0]


@pytest.mark.parametrize("method", ["auto", "cg", "lbfgs", "bfgs", "dfp"])
@pytest.mark.parametrize("scale", [1e-12, 1e-4, 1e4, 1e12])
def test_its_scale_does_not_matter(method, scale):
    plain, scaled = (
        cgfast.minimize(bowl, np.full(10, 3.0), (), method, True, precondition=size * DIAGONAL)
        for size in (1, scale)
    )
    assert scaled.success and scaled.nfev < 1.5 * plain.nfev
