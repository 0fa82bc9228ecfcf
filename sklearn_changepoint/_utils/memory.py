"""Refuse work that cannot fit in memory, before allocating for it."""

import os
import sys
from contextlib import suppress
from pathlib import Path

_CONTAINER_LIMITS = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)


def memory_limit() -> int:
    """Return the least of the machine's, the container's and the process's limit."""
    limits = [sys.maxsize]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            limits.append(resource.getrlimit(kind)[0])
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def require_memory(n_bytes: float, what: str, way_out: str) -> None:
    """Raise MemoryError if ``n_bytes`` exceeds 80% of the limit."""
    if n_bytes > 2**26 and n_bytes > 0.8 * (limit := memory_limit()):
        raise MemoryError(
            f"{what} needs {n_bytes / 2**30:,.1f} GiB of memory, and this process "
            f"can have {limit / 2**30:,.1f} GiB in all. {way_out}"
        )
