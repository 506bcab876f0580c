from typing import Any

import numpy as np
from numpy.typing import NDArray

def as_numbers(given: object, name: str) -> NDArray[Any]: ...
def read_value(value: object) -> float: ...

class Layout:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    n: int
