"""The passes over BLAS: against the fused ones, with aliases, threads and 64-bit integers."""

import numpy as np
import pytest
from scipy.optimize import Bounds
from support import assert_same_bits, run_python
from test_kernels import arguments
from threadpoolctl import threadpool_limits

import cgfast
from cgfast import problems
from cgfast._core import engine
from cgfast._core.parts import PASSES, SinglePass

FUSED = engine.INSTRUCTION_SETS[-1]
DENSE = ("multiply", "update")
needs_fused = pytest.mark.skipif(FUSED == "blas", reason="built without SIMD")
both_types = pytest.mark.parametrize("dtype", [np.float64, np.float32])


@pytest.fixture
def over_blas():
    engine.use_instruction_sets(["blas"])
    yield
    engine.use_instruction_sets()


def in_a_box(p):
    """Many variables are on a bound, some of those stand still, and the trial is clipped."""
    low, high = np.full_like(p.x, -0.5), np.full_like(p.x, 0.75)
    x, d = p.x.clip(low, high), np.where(np.arange(len(p.x)) % 3, p.d, 0)
    box = {"low": low, "high": high, "trial_step": 0.5, "projected": True, "new_g": p.y}
    return p | box | {"x": x, "d": d, "trial_x": (x + 0.5 * d).clip(low, high)}


def outcome(name, instruction_set, n, dtype, given):
    single = SinglePass(name, instruction_set, n, dtype, dict(given), 2)
    return single.run() | single.arrays


def assert_like_fused(name, n, dtype, given):
    tolerance = 200 * float(np.finfo(dtype).eps)
    found, expected = (outcome(name, kernels, n, dtype, given) for kernels in ("blas", FUSED))
    for key, value in expected.items():
        np.testing.assert_allclose(found[key], value, tolerance, tolerance * n, err_msg=str(key))


@needs_fused
@both_types
@pytest.mark.parametrize("name", [name for name in PASSES if name not in DENSE])
def test_boxed_pass_matches_the_fused_one(name, dtype):
    for n in (1, 9, 24, 511, 512, 513, 40_001):
        for count, predicted in [(0, True), (1, False), (2, True), (3, False), (14, True)]:
            assert_like_fused(name, n, dtype, in_a_box(arguments(name, n, dtype, count, predicted)))


@needs_fused
@both_types
@pytest.mark.parametrize("name", DENSE)
def test_a_matrix_wider_than_a_block(name, dtype):
    assert_like_fused(name, 531, dtype, arguments(name, 531, dtype, 0, False))


@needs_fused
@pytest.mark.parametrize("name", ["cg_update", "first_loop", "second_loop", "combine"])
def test_a_weight_of_zero_does_not_hide_nan(name):
    p = arguments(name, 600, float, 2, True)
    p |= {"weights": np.zeros(6), "b": 0, "c": 0, "reach": 0, "share": 0, "of_source": 0}
    p.vectors[1, 5] = p.d[70] = p.trial_g[140] = p.source[550] = np.nan
    assert_like_fused(name, 600, float, p)


@both_types
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["products", "pair_products"])
def test_a_bad_element_shows_in_the_slope_and_hides_no_maximum(name, bad, dtype):
    for position in range(0, 600, 7):
        g = np.ones(600)
        g[position], g[position - 64] = bad, -3
        sums = outcome(name, "blas", 600, dtype, {"trial_g": g})
        assert np.isnan(sums["gd"]) and sums["max_g"] == np.fmax(bad, 3)


def solve(method, n, name="valleys", **settings):
    problem = problems.scalable(name, n, settings.get("dtype", float))
    return cgfast.minimize(problem.compiled, problem.x0, (), method, True, **settings)


@both_types
@pytest.mark.parametrize("bounds", [None, Bounds(-0.5, 0.8)])
@pytest.mark.parametrize(("method", "n"), [("auto", 70_000), ("cg", 70_000), ("bfgs", 600)])
def test_the_bits_do_not_depend_on_threads(over_blas, method, n, bounds, dtype):
    results = []
    for threads in (1, 2):
        with threadpool_limits(threads, "blas"):
            results.append(solve(method, n, maxfev=25, threads=threads, bounds=bounds, dtype=dtype))
    assert_same_bits(*results)


def test_a_lone_dot_does_not_depend_on_threads():
    """The fused kernels leave it to BLAS."""
    given, found = arguments("dots", 30_001, float, 1, False), set()
    for threads in (1, 2):
        with threadpool_limits(threads, "blas"):
            found.add(outcome("dots", FUSED, 30_001, float, given)["dots"][0])
    assert len(found) == 1


@needs_fused
@both_types
@pytest.mark.parametrize("high", [0.8, np.linspace(0.5, 1.5, 530)], ids=["uniform", "varied"])
@pytest.mark.parametrize("method", ["auto", "cg", "bfgs"])
def test_solves_follow_the_fused_ones(method, high, dtype):
    """In a solve, the outputs of a pass are among its inputs."""
    name = "valleys" if dtype is float else "wells"  # a valley amplifies rounding 4000-fold
    for bounds in (None, Bounds(-0.5, high)):
        results = []
        for kernels in ("blas", FUSED):
            engine.use_instruction_sets([kernels])
            try:
                results.append(solve(method, 530, name, maxiter=6, bounds=bounds, dtype=dtype).x)
            finally:
                engine.use_instruction_sets()
        np.testing.assert_allclose(*results, atol=np.finfo(dtype).eps ** 0.5)


@needs_fused
@pytest.mark.parametrize("n", [2, 6, 100])
def test_blas_is_passed_over_for_any_fused_kernels(n):
    results = []
    for names in (["blas", "baseline"], ["baseline"]):
        engine.use_instruction_sets(names)
        try:
            results.append(solve("auto", n))
        finally:
            engine.use_instruction_sets()
    assert_same_bits(*results)


# Puts routines that take 64-bit integers in the place of SciPy's, then solves.
WIDE_BLAS = """
import ctypes as c, sys
import numpy as np
from scipy.linalg import cython_blas

INTEGER, VECTOR, called, alive = c.POINTER(c.c_int64), c.c_void_p, set(), []
new_capsule = c.PYFUNCTYPE(c.py_object, c.c_void_p, c.c_char_p, c.c_void_p)(
    ("PyCapsule_New", c.pythonapi))

def view(address, n):
    return np.ctypeslib.as_array(c.cast(address, c.POINTER(c.c_double)), (n,))

def stand_in(name, result, kinds, work):
    def routine(n, *rest):
        strides = {value[0] for value in rest if isinstance(value, INTEGER)}
        called.add(name if strides == {1} and 0 < n[0] < 2**31 else "misread")
        return work(n[0], *(value for value in rest if isinstance(value, int)))
    pointer = c.CFUNCTYPE(result, INTEGER, *kinds)(routine)
    signature = f"void ({sys.argv[1]} *, double *)".encode()
    alive.append((pointer, signature))
    cython_blas.__pyx_capi__[name] = new_capsule(c.cast(pointer, VECTOR), signature, None)

def axpy(n, a, x, y):
    view(y, n)[:] += view(a, 1) * view(x, n)

def scal(n, a, x):
    view(x, n)[:] *= view(a, 1)

STRIDED = [VECTOR, INTEGER]
stand_in("ddot", c.c_double, STRIDED * 2, lambda n, x, y: view(x, n) @ view(y, n))
stand_in("dcopy", None, STRIDED * 2, lambda n, x, y: np.copyto(view(y, n), view(x, n)))
stand_in("daxpy", None, [VECTOR, *STRIDED * 2], axpy)
stand_in("dscal", None, [VECTOR, *STRIDED], scal)

import cgfast

huge = 2.0**400  # so that the gradient is scaled
fun = lambda x: (huge * ((x - 1) @ (x - 1)), huge * 2 * (x - 1))
result = cgfast.minimize(fun, np.linspace(2, 3, 20_000), jac=True, gtol=1e-8 * huge, threads=1)
print(np.allclose(result.x, 1), *sorted(called))
"""


@pytest.mark.parametrize("integer", ["int64_t", "__pyx_t_5scipy_6linalg_11cython_blas_blas_int"])
def test_a_blas_with_wide_integers(integer):
    printed = run_python("-c", WIDE_BLAS, integer, env={"CGFAST_KERNELS": "blas"})
    assert printed.split() == ["True", "daxpy", "dcopy", "ddot", "dscal"]
