from typing import Any

from numpy.typing import DTypeLike, NDArray

PASSES: tuple[str, ...]

class BarePass:
    arrays: dict[str | int, NDArray[Any]]
    def __init__(
        self,
        name: str,
        instruction_set: str,
        n: int,
        dtype: DTypeLike,
        given: dict[str, Any],
        threads: int,
    ) -> None: ...
    def run(self, length: int = 0, repeats: int = 1) -> list[float]: ...
