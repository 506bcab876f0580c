"""Recognizes compiled objectives and checks their signatures."""

import ctypes
import functools
import re
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import LowLevelCallable

from cgfast._core.engine import CompiledObjective, signature_of

_INTEGERS = [
    (ctypes.c_ssize_t, "ptrdiff ssize size intptr intp"),
    (ctypes.c_int32, "int int32"),
    (ctypes.c_int64, "int64 longlong"),
    (ctypes.c_long, "long"),
]
_POINTER_SIZED = {
    name
    for ctype, names in _INTEGERS
    if ctypes.sizeof(ctype) == ctypes.sizeof(ctypes.c_ssize_t)
    for name in names.split()
}
_WRAPPERS = (LowLevelCallable, ctypes.CFUNCTYPE(None).__mro__[1])  # the base of ctypes' functions
_WRAPPED: WeakKeyDictionary[object, LowLevelCallable] = WeakKeyDictionary()
_BOTH = "double fun(ptrdiff_t n, const {0} *x, {0} *g, void *data)"
_VALUE = "double fun(ptrdiff_t n, const {0} *x, void *data)"
_JAC = "void jac(ptrdiff_t n, const {0} *x, {0} *g, void *data)"


def is_compiled(function: object) -> bool:
    """Some of these are callable from Python too, so ask this first."""
    return isinstance(function, _WRAPPERS) or (
        type(function).__name__ in ("PyCapsule", "CFunc")
        or type(function).__module__ == "_cffi_backend"
    )


def _integer_name(spelling: str) -> str:
    """Without its sign, its library's prefix or its `_t`."""
    name = re.sub(r"\b(un)?signed\b|(?<=long) int\b", "", spelling.lower())
    name = re.sub(r"long[ _]long", "longlong", name.strip()).removesuffix("_t")
    return name.rpartition("_")[2].removeprefix("u")


@functools.lru_cache(maxsize=64)
def _matches(signature: str, prototype: str, real: str) -> bool:
    """Each producer spells the same prototype differently."""
    text = re.sub(r"\bconst\b|\b(__)?restrict\b", "", signature)
    text = re.sub(r"(__pyx_t_\w+_|npy_)float64(_t)?", "double", text)
    text = re.sub(r"(__pyx_t_\w+_|npy_)float32(_t)?", "float", text)
    result, *parameters = (" ".join(part.split()) for part in re.split("[(,]", text.rstrip(") ")))
    if result != prototype.split()[0] or len(parameters) != prototype.count(",") + 1:
        return False
    length, *vectors, data = parameters
    return (
        _integer_name(length) in _POINTER_SIZED
        and all(vector.replace(" ", "") in (f"{real}*", "void*") for vector in vectors)
        and data.endswith("*")
    )


def _capsule(function: Any, prototype: str, dtype: np.dtype[Any]) -> object:
    """The capsule that SciPy makes of any function pointer."""
    real = "float" if dtype.char in "fF" else "double"
    try:
        if type(function) is not LowLevelCallable:
            wrap: Any = _wrap_numba if hasattr(function, "ctypes") else LowLevelCallable
            function = wrap(function)
    except (AttributeError, TypeError, ValueError) as error:
        found = f"unknown ({error}); a ctypes function needs its argtypes and restype"
    else:
        capsule = tuple.__getitem__(function, 0)  # where SciPy's own C code reads it
        found = signature_of(capsule)
        if _matches(found, prototype, real):
            return capsule
    usage = {_BOTH: " with jac=True", _VALUE: f", or with jac=True\n    {_BOTH}", _JAC: ""}
    raise TypeError(
        f"The signature of the compiled {'jac' if prototype is _JAC else 'fun'} is "
        f"{found or 'missing'}. It must be\n    {(prototype + usage[prototype]).format(real)}"
    )


def _wrap_numba(cfunc: Any) -> LowLevelCallable:
    if cfunc not in _WRAPPED:  # wrapping takes longer than a small solve
        _WRAPPED[cfunc] = LowLevelCallable(cfunc.ctypes)
    return _WRAPPED[cfunc]


def _address(args: tuple[Any, ...]) -> int:
    data = args[0] if len(args) == 1 else None
    if isinstance(data, np.ndarray) and data.flags.c_contiguous and not data.dtype.hasobject:
        return int(data.ctypes.data)
    if isinstance(data, ctypes.c_void_p | ctypes._Pointer):
        return ctypes.cast(data, ctypes.c_void_p).value or 0
    if isinstance(data, ctypes.Structure | ctypes.Array):
        return ctypes.addressof(data)
    if type(data).__module__ == "_cffi_backend":
        import cffi

        return int(cffi.FFI().cast("uintptr_t", data))
    raise TypeError(
        "With a compiled fun, args holds one item, which becomes its `data`: a C-contiguous array, "
        "a ctypes structure, or a ctypes or cffi pointer"
    )


def compiled_objective(
    fun: object, jac: Any, args: tuple[Any, ...], dtype: np.dtype[Any]
) -> CompiledObjective:
    """`jac` is True, a compiled function, or None for differences."""
    fun_capsule = _capsule(fun, _BOTH if jac is True else _VALUE, dtype)
    jac_capsule = None if jac is True or jac is None else _capsule(jac, _JAC, dtype)
    owners = (fun, jac, args, fun_capsule, jac_capsule)
    return CompiledObjective(fun_capsule, jac_capsule, _address(args) if args else 0, owners)
