"""Refuse work that cannot fit in memory, before allocating for it."""

import ctypes
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

OWN_CGROUPS, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


@cache  # as reading the files takes longer than a short fit
def _cgroup_limits(own_groups: Path, root: Path) -> list[int]:
    """Return the limits of this process's control group, and of all that contain it."""
    limits = []
    groups = {"": "/", "memory": "/"}  # under version 2, and under version 1
    with suppress(OSError, ValueError):
        for line in own_groups.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups[controller].lstrip("/"))
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):  # a group without a limit has "max"
                limits.append(int((root / controller / group / name).read_text()))
    return limits


def memory_limit() -> int:
    """Return the least of the machine's, the container's and the process's limit."""
    limits = [sys.maxsize]
    if sys.platform == "win32":
        # A MEMORYSTATUSEX has its own size in its first word, and the total in the
        # next.
        status = (ctypes.c_uint64 * 8)(64)
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        limits.append(status[1])
    else:
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            limits.append(resource.getrlimit(kind)[0])
        limits.extend(_cgroup_limits(OWN_CGROUPS, CGROUPS))
    return min(limit for limit in limits if limit > 0)


def require_memory(n_bytes: float, what: str, way_out: str) -> None:
    """Raise MemoryError if ``n_bytes`` exceeds 80% of the limit."""
    if n_bytes > 2**26 and n_bytes > 0.8 * (limit := memory_limit()):
        raise MemoryError(
            f"{what} needs {n_bytes / 2**30:,.1f} GiB of memory, and this process "
            f"can have {limit / 2**30:,.1f} GiB in all. {way_out}"
        )
