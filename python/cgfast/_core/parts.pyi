from typing import Any

from numpy.typing import DTypeLike, NDArray

PASSES: tuple[str, ...]

class SinglePass:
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
    def run(self, repeats: int = 1) -> dict[str, Any]: ...

def coefficients(rule: str, products: dict[str, float]) -> tuple[float, float]: ...
def fit_power_model(
    power: float, start: dict[str, float], middle: dict[str, float], end: dict[str, float]
) -> tuple[float, float, float, float]: ...
