"""Type aliases shared by the wrapper."""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Scheme: TypeAlias = Literal["2-point", "3-point", "cs"]
Function: TypeAlias = Callable[..., Any]
# A Python callable, or a function pointer in one of several wrappers that share no type.
Objective: TypeAlias = Function | object
Jacobian: TypeAlias = Objective | Scheme | bool | None
Measured = dict[str, Array] | None  # a sparse Hessian with its pattern, as named arrays
