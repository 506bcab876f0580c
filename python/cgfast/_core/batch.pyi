from typing import Any

from numpy.typing import ArrayLike, NDArray

from cgfast._core.compiled import CompiledObjective
from cgfast._core.configuration import Configuration

class Batch:
    x: NDArray[Any]
    jac: NDArray[Any]
    fun: ArrayLike
    nit: ArrayLike
    nfev: ArrayLike
    njev: ArrayLike
    status: ArrayLike
    def __init__(self, configuration: Configuration, x: NDArray[Any]) -> None: ...
    def cancel(self) -> None: ...
    def solve_rows(
        self, objective: CompiledObjective, start: int, stop: int, data: int, data_stride: int
    ) -> None: ...

class Rounds:
    remaining: int
    def __init__(self, batch: Batch) -> None: ...
    def retire(self, status: int) -> None: ...
    def ask(self) -> tuple[NDArray[Any], NDArray[Any]]: ...
    def tell(self, f: NDArray[Any], g: NDArray[Any], further_calls: int) -> None: ...
