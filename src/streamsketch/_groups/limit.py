"""The most memory that one `Grouped` may hold."""

from __future__ import annotations

import contextlib
import functools
import os

from streamsketch._core.arguments import MAX_NBYTES

# An update may hold a second copy of the groups, to undo it, and the data needs room too.
SHARE_OF_MEMORY = 3
# Where Linux says how much a container may use, under the new scheme and the old.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class MemoryLimitError(MemoryError, ValueError):
    """Groups would pass the limit. Like any setting that is too large, it is a ValueError too."""


@functools.cache
def memory_limit() -> int:
    limits = [MAX_NBYTES * SHARE_OF_MEMORY]
    # Windows has no sysconf.
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError), open(path, encoding="ascii") as file:
            limits.append(int(file.read()))
    return min(limit for limit in limits if limit > 0) // SHARE_OF_MEMORY


def check_memory(groups: int, nbytes: int, limit: int) -> None:
    if nbytes > limit:
        raise MemoryLimitError(
            f"{groups:,} groups would take {nbytes / 2**30:.3g} GiB of memory, beyond the limit of "
            f"{limit / 2**30:.3g} GiB; group by columns with fewer values, use a smaller sketch, "
            "or store the groups a part at a time"
        )
