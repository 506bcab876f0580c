from collections.abc import Callable

from cgfast._core.configuration import Configuration

def make_table(function: Callable[[int, str | None, object], Configuration]) -> object: ...
