from typing import Any

from numpy.typing import NDArray

GRADIENTS: tuple[int, int, int, int]

def signature_of(capsule: object) -> str: ...

class CompiledObjective:
    def __init__(
        self, fun: object, jac: object, gradient: int, data: int, owners: object
    ) -> None: ...
    def set_steps(self, steps: NDArray[Any], relative: bool) -> None: ...
