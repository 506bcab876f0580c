# Between the caller's arrays, of any shape, and the core's flat vectors.

import numpy as np

cimport cython
cimport numpy as cnp
from libc.string cimport memcpy

from cgcore.vectors.box cimport Side

cnp.import_array()


cpdef cnp.ndarray as_numbers(object given, str name):
    """An array of numbers, without a copy if it is one already. Tensors are welcome.

    What is masked has no value, so it becomes NaN and not whatever lies under the mask.
    """
    if cnp.PyArray_CheckExact(given) and cnp.PyArray_ISNUMBER(given):
        return given
    if hasattr(given, "detach"):  # PyTorch hands over nothing that is part of a graph
        given = given.detach()
        given = given.resolve_conj() if hasattr(given, "resolve_conj") else given
    try:
        array = np.asarray(given)
        if array.dtype.kind == "O":  # Fraction, Decimal, a huge int
            array = np.array([item.__float__() for item in array.flat]).reshape(array.shape)
    except (AttributeError, OverflowError, TypeError, ValueError) as error:
        if any([kind.__name__ == "Tracer" for kind in type(given).__mro__]):
            raise TypeError(
                f"{name} is a JAX tracer. cgfast needs concrete numbers, so it cannot run inside "
                "jax.jit, jax.vmap or jax.grad. Transform the objective and call cgfast outside; "
                "for many problems, use minimize_batch with fixed_shape=True."
            ) from error
        raise ValueError(
            f"{name} must be a number or a rectangular array of numbers, "
            f"and this {type(given).__name__} is not"
        ) from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}")
    if hasattr(given, "_mask") and np.ma.is_masked(given):
        return np.where(np.ma.getmaskarray(given), np.nan, array)
    return array


cdef double read_value(object value) except? -1:
    if isinstance(value, float):
        return value
    if value is None:
        raise TypeError("fun must return a real scalar, not None: is its `return` missing?")
    if isinstance(value, tuple) and len(value) == 2:
        raise TypeError("fun must return a real scalar; if it returns (f, gradient), set jac=True")
    array = as_numbers(value, "the scalar that fun returns")
    if array.size != 1:
        raise ValueError(f"fun must return a scalar, not an array of shape {np.shape(array)}")
    if array.dtype.kind == "c" and array.item().imag:
        raise TypeError(f"fun must return a real scalar, not {array.item()}: take its real part")
    return array.item().real


cdef double epsilon_of(object values) except -1:
    """That of the type in which f came. One computed in float32 needs longer differences."""
    if isinstance(values, float):
        return 0
    dtype = as_numbers(values, "f").dtype
    return np.finfo(dtype).eps if dtype.kind == "f" else 0


cdef cnp.ndarray imaginary_parts(object values):
    array = as_numbers(values, "the scalar that fun returns")
    if array.dtype.kind != "c":
        raise TypeError(
            "jac='cs' needs a fun that returns a complex scalar for a complex x. Use '3-point' "
            "instead.")
    return array.imag


cdef inline Side side_of(const double[:, :] bounds, Py_ssize_t row) noexcept nogil:
    """The bounds have one row or one for each problem, and one column or one for each variable."""
    return Side(<const char*>&bounds[row if bounds.shape[0] > 1 else 0, 0],
                bounds.strides[1] if bounds.shape[1] > 1 else 0)


@cython.final
cdef class Layout:
    """The shape and type in which the caller sees x and the gradient."""

    cdef readonly tuple shape
    cdef readonly cnp.dtype dtype
    cdef readonly Py_ssize_t n  # real numbers
    cdef Py_ssize_t size, nbytes
    cdef int rank
    cdef cnp.npy_intp[64] lengths  # NumPy allows no more axes

    def __cinit__(self, tuple shape not None, cnp.dtype dtype not None):
        self.shape, self.dtype, self.size, self.rank = shape, dtype, 1, min(len(shape), 64)
        for k in range(self.rank):
            self.lengths[k] = shape[k]
            self.size *= self.lengths[k]
        self.n = self.size * (2 if cnp.PyTypeNum_ISCOMPLEX(dtype.type_num) else 1)
        self.nbytes = self.size * dtype.itemsize

    cdef cnp.ndarray view(self, void* vector):
        """An array over the vector, or a new one for NULL."""
        if vector:
            return cnp.PyArray_SimpleNewFromData(
                self.rank, self.lengths, self.dtype.type_num, vector)
        return cnp.PyArray_SimpleNew(self.rank, self.lengths, self.dtype.type_num)

    cdef cnp.ndarray copy_of(self, const void* vector):
        cdef cnp.ndarray array = self.view(NULL)
        memcpy(cnp.PyArray_DATA(array), vector, self.nbytes)
        return array

    cdef bint has_shape(self, object array) noexcept:
        cdef int k
        if not (cnp.PyArray_CheckExact(array) and cnp.PyArray_NDIM(array) == self.rank):
            return False
        for k in range(self.rank):
            if cnp.PyArray_DIM(array, k) != self.lengths[k]:
                return False
        return True

    cdef bint is_plain(self, object array) noexcept:
        """Whether its bytes are just those of a vector."""
        return (self.has_shape(array) and cnp.PyArray_ISCARRAY_RO(array)
                and cnp.PyArray_TYPE(array) == self.dtype.type_num)

    cdef int read(self, object array, void* vector, str name) except -1:
        if self.is_plain(array):
            memcpy(vector, cnp.PyArray_DATA(array), self.nbytes)
            return 0
        array = as_numbers(array, name)
        # Flat, or with extra axes of length 1, is unambiguous. A transpose would not be.
        lengths = np.squeeze(array).shape
        if array.size != self.size or len(lengths) > 1 and lengths != tuple(
            [length for length in self.shape if length != 1]
        ):
            raise ValueError(f"{name} has shape {array.shape}, but must have x's, {self.shape}")
        if array.dtype.kind == "c" and self.dtype.kind != "c":
            raise TypeError(f"{name} is complex but x is not: take its real part, or change x0")
        with np.errstate(over="ignore"):  # too large for float32 is infinite, which is handled
            self.view(vector)[...] = array.reshape(self.shape)
        return 0
