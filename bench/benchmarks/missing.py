"""The suite also runs on released commits, and without some peers. What they lack is skipped."""

import importlib.util
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import NoReturn

from numpy.lib import NumpyVersion

import cgfast
from cgfast import problems

try:
    from asv_runner.benchmarks.mark import SkipNotImplemented
except ImportError:  # the problems and peers are of use without asv
    SkipNotImplemented = NotImplementedError

_MOST_PARAMETERS = 100


class Missing(SkipNotImplemented):
    """asv skips a benchmark that raises this."""


class _Absent:
    """Any name of an absent module: good for declaring benchmarks, and Missing once called."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __call__(self, *arguments: object, **keywords: object) -> NoReturn:
        raise Missing(self.name)

    def __getitem__(self, key: object) -> "_Absent":
        return self

    def __iter__(self) -> Iterator[str]:
        """asv picks a parameter by its place in the newest commit's list, so any must exist."""
        return (f"{self.name}[{place}]" for place in range(_MOST_PARAMETERS))


class _AbsentModule(ModuleType):
    def __getattr__(self, name: str) -> _Absent:
        if name.startswith("__"):
            raise AttributeError(name)
        return _Absent(f"{self.__name__}.{name}")


def stand_in_if_absent(*modules: str) -> None:
    for name in modules:
        if name not in sys.modules and importlib.util.find_spec(name) is None:
            sys.modules[name] = _AbsentModule(name)


def require_problem(name: str) -> None:
    if name not in problems.SCALABLE:
        raise Missing(name)


def require_bounds() -> None:
    if not hasattr(problems, "bounded"):
        raise Missing("bounds")


def require_costly() -> None:
    """The setting came with the search for any pattern, and with warm starts that keep a matrix."""
    try:
        cgfast.Solver([0.0], costly=True)
    except TypeError as error:
        raise Missing("costly") from error


def is_at_least(version: str) -> bool:
    return NumpyVersion(cgfast.__version__) >= f"{version}.0"


def require_version(first: str) -> None:
    if not is_at_least(first):
        raise Missing(f"cgfast {first}")
