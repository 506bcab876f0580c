"""Objectives that are C functions, in each of the wrappers that users have."""

import ctypes
import functools
import signal
import sys

import cffi
import numba
import numpy as np
import pytest
from numba import types
from scipy import LowLevelCallable, optimize
from support import assert_same_bits, every_method, value_of

import cgfast
from cgfast import problems

VECTOR = types.CPointer(types.float64)
C_VECTOR = ctypes.POINTER(ctypes.c_double)
C_BOTH = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_ssize_t, C_VECTOR, C_VECTOR, ctypes.c_void_p)
TARGET = np.array([0.5, -2.0, 3.0])
ffi = cffi.FFI()


@numba.cfunc(types.float64(types.intp, VECTOR, VECTOR, types.voidptr))
def both(n, x, g, data):
    target, f = numba.carray(data, n, np.float64), 0.0
    for i in range(n):
        f += (i + 1) * np.cosh(x[i] - target[i])
        g[i] = (i + 1) * np.sinh(x[i] - target[i])
    return f


@numba.cfunc(types.float64(types.intp, VECTOR, types.voidptr))
def value(n, x, data):
    target, f = numba.carray(data, n, np.float64), 0.0
    for i in range(n):
        f += (i + 1) * np.cosh(x[i] - target[i])
    return f


@numba.cfunc(types.void(types.intp, VECTOR, VECTOR, types.voidptr))
def gradient(n, x, g, data):
    target = numba.carray(data, n, np.float64)
    for i in range(n):
        g[i] = (i + 1) * np.sinh(x[i] - target[i])


def through_python(function, *args):
    def fun(x):
        g = np.empty_like(x)
        return function(x.size, x.ctypes.data_as(C_VECTOR), g.ctypes.data_as(C_VECTOR), *args), g

    return fun


NAMES = []  # a capsule does not keep its name alive


def capsule(address, name):
    NAMES.append(name)
    new = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
    return new(("PyCapsule_New", ctypes.pythonapi))(address, name, None)


POINTER = ctypes.c_void_p(TARGET.ctypes.data)
WRAPPERS = {
    "numba": (both, (TARGET,)),
    "ctypes": (C_BOTH(both.address), (POINTER,)),
    "ctypes array": (both, ((ctypes.c_double * 3)(*TARGET),)),
    "cffi": (
        ffi.cast("double (*)(size_t, const double *, double *, void *)", both.address),
        (ffi.from_buffer("double[]", TARGET),),
    ),
    "capsule": (
        capsule(both.address, b"double (Py_ssize_t, double const *, double *, void *)"),
        (TARGET,),
    ),
    "LowLevelCallable": (LowLevelCallable(both.ctypes, POINTER), ()),
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_each_wrapper(wrapper):
    fun, args = WRAPPERS[wrapper]
    result = cgfast.minimize(fun, np.zeros(3), args, jac=True, gtol=1e-9)
    np.testing.assert_allclose(result.x, TARGET, atol=1e-8)


@every_method
def test_the_path_is_that_of_the_same_function_in_python(method):
    expected = cgfast.minimize(through_python(both.ctypes, POINTER), np.zeros(3), (), method, True)
    assert_same_bits(cgfast.minimize(both, np.zeros(3), TARGET, method, True), expected)
    assert_same_bits(cgfast.minimize(value, np.zeros(3), TARGET, method, gradient), expected)


@pytest.mark.parametrize("scheme", [None, "2-point", "3-point"])
def test_differences_match_those_of_a_python_function(scheme):
    fun = value_of(through_python(both.ctypes, POINTER))
    result = cgfast.minimize(value, [0, -3, 1], TARGET, jac=scheme, history=scheme is None)
    assert_same_bits(result, cgfast.minimize(fun, [0, -3, 1], jac=scheme))
    np.testing.assert_allclose(result.x, TARGET, atol=1e-4)


def test_it_passes_through_scipy():
    fun = LowLevelCallable(both.ctypes, POINTER)
    result = optimize.minimize(fun, np.zeros(3), jac=True, method=cgfast.scipy_method)
    np.testing.assert_allclose(result.x, TARGET, atol=1e-4)


@pytest.mark.parametrize(
    ("fun", "jac", "shown"),
    [
        (value, True, "double fun(ptrdiff_t n, const double *x, double *g, void *data)"),
        (both, None, "double fun(ptrdiff_t n, const double *x, void *data)"),
        (value, both, "void jac(ptrdiff_t n, const double *x, double *g, void *data)"),
        (capsule(both.address, b"double (int, double *, double *, void *)"), True, "ptrdiff_t"),
        (capsule(both.address, b"double (long, float *, float *, void *)"), True, "double *x"),
        (capsule(both.address, None), True, "missing"),
        (C_BOTH(), True, "ptrdiff_t"),
        (ffi.NULL, True, "ptrdiff_t"),
        (ctypes.pythonapi.Py_GetVersion, True, "argtypes"),
        (value, lambda x: x, "both be compiled"),
    ],
)
def test_a_wrong_signature_shows_the_right_one(fun, jac, shown):
    with pytest.raises(TypeError) as caught:
        cgfast.minimize(fun, np.zeros(3), TARGET, jac=jac)
    assert shown in str(caught.value)


@pytest.mark.parametrize("args", [(1234,), (TARGET, TARGET), (TARGET[::2],), ("text",)])
def test_args_that_are_no_pointer_are_refused(args):
    with pytest.raises(TypeError, match="args"):
        cgfast.minimize(both, np.zeros(3), args, jac=True)


def test_the_gil_is_not_held():
    holds_gil = ctypes.CFUNCTYPE(ctypes.c_int)(("PyGILState_Check", ctypes.pythonapi))

    @numba.cfunc(types.float64(types.intp, VECTOR, VECTOR, types.voidptr))
    def fun(n, x, g, data):
        numba.carray(data, 1, np.int64)[0] += holds_gil()
        g[0] = np.sinh(x[0])
        return np.cosh(x[0])

    held = np.zeros(1, np.int64)
    assert cgfast.minimize(fun, [3.0], held, jac=True).nfev > 3
    assert held[0] == 0


def test_no_python_runs_per_iteration():
    problem, calls = problems.scalable("valleys", 20), []
    sys.setprofile(lambda *event: calls.append(None))
    try:
        result = cgfast.minimize(problem.compiled, problem.x0, jac=True, method="sd", history=True)
    finally:
        sys.setprofile(None)
    assert len(calls) < result.nit / 2


CALL_MICROSECONDS = 10_000


@functools.cache
def interrupting():
    """Slow objectives by `jac`. data is the calls so far, and the call that sends Ctrl-C."""
    libc, interrupt = ctypes.CDLL(None), int(signal.SIGINT)
    send, sleep = (
        ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)((name, libc)) for name in ("raise", "usleep")
    )

    @numba.cfunc(types.float64(types.intp, VECTOR, types.voidptr))
    def slow_value(n, x, data):
        calls = numba.carray(data, 2, np.int64)
        calls[0] += 1
        if calls[0] == calls[1]:
            send(interrupt)
        sleep(CALL_MICROSECONDS)
        return np.sum((np.arange(1, n + 1) * numba.carray(x, n)) ** 2)

    @numba.cfunc(types.float64(types.intp, VECTOR, VECTOR, types.voidptr))
    def slow_both(n, x, g, data):
        numba.carray(g, n)[:] = 2 * np.arange(1, n + 1) ** 2 * numba.carray(x, n)
        return slow_value(n, x, data)

    return {True: slow_both, None: slow_value}


@pytest.mark.skipif(sys.platform == "win32", reason="it sleeps and signals through libc")
@pytest.mark.parametrize("signalled", [5, 12, 23])
@pytest.mark.parametrize("jac", [True, None])
def test_ctrl_c_stops_it_within_a_tenth_of_a_second_and_a_call(ctrl_c, jac, signalled):
    """Calls are the clock, and a busy machine only fits fewer. Differences stop mid-gradient."""
    fun, x0, calls = interrupting()[jac], np.ones(100), np.array([0, signalled], np.int64)
    with pytest.raises(KeyboardInterrupt) as caught:
        cgfast.minimize(fun, x0, calls, "sd", jac, gtol=0, maxfev=300)
    assert calls[0] - signalled + 1 <= 100_000 // CALL_MICROSECONDS + 1
    assert not jac or caught.value.cgfast_result.fun < np.sum(np.arange(1, 101) ** 2)


@pytest.mark.parametrize(
    "spelling",
    ["PY_LONG_LONG", "uintptr_t", "unsigned long long int", "__pyx_t_5numpy_int64_t", "npy_uintp"],
)
def test_any_integer_as_wide_as_a_pointer_will_do(spelling):
    fun = capsule(both.address, f"double ({spelling}, double *, double *, void *)".encode())
    assert cgfast.minimize(fun, np.zeros(3), TARGET, jac=True).success
