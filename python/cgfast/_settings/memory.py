"""Refuses a solve that cannot fit. The system may promise memory, and kill the process later."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator

_LIGHT = "'auto' or 'cg'"


class TooLarge(MemoryError, ValueError):
    """Both a want of memory and a bad choice of method, so either handler catches it."""

    @classmethod
    def of(cls, method: str, needed: float) -> "TooLarge":
        lighter = {"cg": "dtype='float32' or comm=", "auto": "'cg', dtype='float32' or comm="}
        return cls(
            f"method {method!r} needs {needed / 2**30:,.2f} GiB for this many variables, which is "
            f"more memory than there is. Use {lighter.get(method, _LIGHT)}, which need less."
        )


def _limit_files(membership: str, mount: str) -> Iterator[str]:
    """Those of this process's control group and of all above it, in either version."""
    groups = ["0::/", "0:memory:/"]  # a container may see only its own, as the root
    with contextlib.suppress(OSError), open(membership) as file:
        groups += file.read().splitlines()
    for group in groups:
        _, controllers, path = group.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            folders = path.strip("/").split("/")
            for depth in range(len(folders) + 1):
                yield os.path.join(mount, controllers, *folders[:depth], name)


@functools.cache
def _available(membership: str = "/proc/self/cgroup", mount: str = "/sys/fs/cgroup") -> float:
    limits = [math.inf]  # Windows tells nothing here, but its allocations do fail
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _limit_files(membership, mount):
        with contextlib.suppress(OSError, ValueError), open(path) as file:
            limits.append(int(file.read()))
    return min(limits)


def room_beside(needed: float) -> float:
    return _available() - needed


def check_fit(method: str, needed: float) -> None:
    if needed > _available():
        raise TooLarge.of(method, needed)
