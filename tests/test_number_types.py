"""float32, complex variables, and objectives of lower precision."""

import tracemalloc

import numpy as np
import pytest
from support import Recorded, bowl, centre, every_method, run_python, value_of

import cgfast
from cgfast import problems

TARGET = np.array([[1 + 2j, -0.5j, 3], [0.25, -1 - 1j, 2j]])


def ring(z):
    gap = z - TARGET
    return np.sum(abs(gap) ** 2 + abs(gap) ** 4), 2 * gap + 4 * abs(gap) ** 2 * gap


@every_method
def test_float32(method):
    fun = Recorded(bowl)
    result = cgfast.minimize(fun, np.zeros(13), (), method, True, dtype=np.float32, gtol=1e-4)
    assert result.success
    assert all(array.dtype == np.float32 for array in [*fun.points, result.x, result.jac])
    np.testing.assert_allclose(result.x, centre(13), atol=1e-4)


@pytest.mark.parametrize(("method", "vectors"), [("cg", 7), ("auto", 10)])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_memory_of_a_solve(method, vectors, dtype):
    problem = problems.scalable("springs", 500_000, dtype)
    tracemalloc.start()
    cgfast.minimize(problem.compiled, problem.x0, (), method, True, dtype=dtype, maxiter=10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak / problem.x0.nbytes == pytest.approx(vectors, abs=0.1)


@every_method
def test_complex_variables(method):
    result = cgfast.minimize(ring, np.zeros((2, 3), complex), (), method, True, gtol=1e-7)
    assert result.success and abs(result.jac).max() <= 1e-7
    np.testing.assert_allclose(result.x, TARGET, atol=1e-7)


def test_the_norm_of_a_complex_gradient_is_of_its_moduli():
    def start(gtol):
        return cgfast.minimize(lambda z: (1.0, [3 + 4j]), [0j], jac=True, gtol=gtol, maxiter=0)

    assert start(5).success and not start(4.9).success


@pytest.mark.parametrize(("dtype", "expected"), [(None, complex), (np.float32, np.complex64)])
@pytest.mark.parametrize("scheme", [None, "3-point"])
def test_complex_differences(scheme, dtype, expected):
    result = cgfast.minimize(value_of(ring), 0 * TARGET, jac=scheme, dtype=dtype, gtol=1e-2)
    assert result.success and result.x.dtype == expected
    np.testing.assert_allclose(result.x, TARGET, atol=1e-2)


def in_float32(x):
    x, weights = x.astype(np.float32), np.linspace(1, 100, x.size, dtype=np.float32)
    z = x - centre(x.size).astype(np.float32)
    return np.sum(weights * np.cosh(z)), weights * np.sinh(z)


@pytest.mark.parametrize("method", ["auto", "cg", "lbfgs", "pr+"])
@pytest.mark.parametrize("n", [5, 1000])
def test_an_objective_in_float32_converges_as_far_as_it_allows(method, n):
    """f stops changing when the gradient is near 0.1; the gradient is good to 1e-5."""
    assert cgfast.minimize(in_float32, np.zeros(n), (), method, True, gtol=1e-4).success


def test_differences_notice_an_objective_in_float32():
    result = cgfast.minimize(value_of(in_float32), np.zeros(3), gtol=0.1)
    np.testing.assert_allclose(result.x, centre(3), atol=0.1)


@pytest.mark.parametrize("method", ["auto", "cg"])
@pytest.mark.parametrize("boxed", [False, True])
@pytest.mark.parametrize(
    ("unit", "height"), [(1, 1), (1, 1e-25), (1, 1e25), (1e-12, 1e-30), (1e12, 1e30), (1e9, 1e-9)]
)
def test_long_float32_vectors_whose_squares_leave_its_range(unit, height, boxed, method):
    n = 1003
    weights, target = np.linspace(1, 30, n), np.sin(np.arange(n))

    def fun(x):
        z = x.astype(float) / unit - target
        return height * weights @ (z**2 / 2 + z**4 / 4), height / unit * weights * (z + z**3)

    result = cgfast.minimize(
        fun, np.full(n, 0.25 * unit), jac=True, method=method, dtype=np.float32,
        gtol=1e-4 * height / unit, bounds=[(-0.5 * unit, 0.5 * unit)] * n if boxed else None,
    )  # fmt: skip
    assert result.success
    np.testing.assert_allclose(
        result.x / unit, target.clip(-0.5, 0.5) if boxed else target, 0, 2e-4
    )


def test_a_jax_tracer_is_named():
    code = """
import jax, jax.numpy as jnp, pytest, cgfast
for transformed in (
    jax.jit(lambda x: cgfast.minimize(jnp.sum, x).x),
    jax.vmap(lambda x: cgfast.minimize(jnp.sum, x).x),
    jax.grad(lambda w: cgfast.minimize(lambda x: jnp.sum((x - w) ** 2), [0.0, 0.0]).fun),
):
    with pytest.raises(TypeError, match="JAX tracer.*outside"):
        transformed(jnp.ones(2))
"""
    run_python("-c", code)
