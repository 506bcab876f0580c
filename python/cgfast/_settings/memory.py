"""Refuses a solve that cannot fit. The system may promise memory, and kill the process later."""

import contextlib
import functools
import math
import os

_LIGHT = "'auto' or 'cg'"
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLarge(MemoryError, ValueError):
    """Both a want of memory and a bad choice of method, so either handler catches it."""

    @classmethod
    def of(cls, method: str, needed: float) -> "TooLarge":
        lighter = {"cg": "dtype='float32' or comm=", "auto": "'cg', dtype='float32' or comm="}
        return cls(
            f"method {method!r} needs {needed / 2**30:,.2f} GiB for this many variables, which is "
            f"more memory than there is. Use {lighter.get(method, _LIGHT)}, which need less."
        )


@functools.cache
def _available() -> float:
    limits = [math.inf]  # Windows tells nothing here, but its allocations do fail
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError), open(path) as file:
            limits.append(int(file.read()))
    return min(limits)


def check_fit(method: str, needed: float) -> None:
    if needed > _available():
        raise TooLarge.of(method, needed)
