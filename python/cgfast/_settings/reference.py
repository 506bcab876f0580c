"""The meaning and default of each setting, read from the strings in `keywords.py`.

Python does not keep a string that follows an annotation, so they are read from the source.
"""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from cgfast._settings import keywords

T = TypeVar("T")
_ENTRY = re.compile(
    r'^(?:class .*\n    """(.*)"""|    (\w+): Annotated(?s:.*?)"""((?s:.*?))""")', re.M
)


class Entry(NamedTuple):
    topic: str
    meaning: str  # with the line breaks of the source
    default: str


@functools.cache
def entries() -> dict[str, Entry]:
    """Empty in a frozen program, which has no source."""
    found, topic, module = {}, "", keywords.__spec__
    loader: Any = module and module.loader
    try:
        source = loader.get_source(keywords.__name__) or ""
    except (AttributeError, ImportError):
        return {}
    for heading, name, text in _ENTRY.findall(source):
        topic = heading or topic
        if name:
            meaning, _, default = text.rpartition("Default: ")
            found[name] = Entry(topic, meaning.strip(), " ".join(default.split()).removesuffix("."))
    return found


def documenting(taken: type) -> Callable[[T], T]:
    """Add the settings of that TypedDict to a docstring."""

    def document(owner: T) -> T:
        if owner.__doc__:  # -OO has taken none away
            owner.__doc__ = (
                f"{inspect.cleandoc(owner.__doc__)}\n\nOther Parameters\n{'-' * 16}\n"
                + "".join(
                    f"{name}\n    {entry.meaning}\n    Default: {entry.default}.\n"
                    for name, entry in entries().items()
                    if name in taken.__annotations__
                )
            )
        return owner

    return document
