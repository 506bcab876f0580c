from typing import Any

class Configuration:
    threads: int
    maxtime: float
    history: bool
    timing: bool
    def __init__(
        self, config: dict[str, Any], threads: int, maxtime: float, history: bool, timing: bool
    ) -> None: ...
    def count_bytes(self, n: int) -> float: ...

def fingerprint(
    method: object, elements: int, kind: str, differences: int, settings: dict[str, Any]
) -> tuple[object, ...] | None: ...
