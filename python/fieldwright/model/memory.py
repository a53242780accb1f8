"""Refuses a problem that cannot fit in memory, before anything is allocated."""

import os
import resource
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

# Below this, reading the limits would cost more than the work.
_ALWAYS_FITS = 32 * 2**20

# The ranks on this node, each of which is about to need as much.
sharers = ContextVar("sharers", default=1)

# The folder of a control group, and its files for the limit and the use, in versions 2 and 1.
_CGROUP_LAYOUTS = (
    ("/sys/fs/cgroup", "memory.max", "memory.current"),
    ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
)


def _lines(path: Path | str) -> list[str]:
    try:
        return Path(path).read_text().splitlines()
    except OSError:
        return []


def _counters(path: Path | str) -> dict[str, int]:
    """The lines of a kernel file that read ``name value [kB]``, in bytes."""
    rows = (line.replace(":", " ").split() for line in _lines(path))
    return {
        row[0]: int(row[1]) * (1024 if row[-1] == "kB" else 1)
        for row in rows
        if len(row) > 1 and row[1].isdigit()
    }


def _room_in_control_groups() -> Iterator[int]:
    """Containers and batch systems set their limits on this process's group or one above it."""
    own = {Path(line.split(":", 2)[2]) for line in _lines("/proc/self/cgroup")} | {Path("/")}
    for group in {above for path in own for above in (path, *path.parents)}:
        for root, limit_name, use_name in _CGROUP_LAYOUTS:
            folder = Path(f"{root}{group}")
            limit = _lines(folder / limit_name)
            if limit and limit[0].isdigit() and (use := _lines(folder / use_name)):
                stat = _counters(folder / "memory.stat")
                reclaimable = stat.get("active_file", 0) + stat.get("inactive_file", 0)
                yield int(limit[0]) - int(use[0]) + reclaimable


def available_memory() -> int:
    """The bytes that this process can still take."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limits = [_counters("/proc/meminfo").get("MemAvailable", physical), *_room_in_control_groups()]
    limits = [limit // sharers.get() for limit in limits]
    for kind, counter in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            limits.append(limit - _counters("/proc/self/status").get(counter, 0))
    return max(min(limits), 0)


def require_memory(floats: float, purpose: str, remedy: str = "Use fewer cells") -> None:
    """Raise ``MemoryError`` unless this many more float64 values fit."""
    needed = 8 * floats
    if needed > _ALWAYS_FITS and needed > (available := available_memory()):
        remedy += ", or more nodes" if sharers.get() > 1 else ""
        raise MemoryError(
            f"{purpose} needs about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB are available. {remedy}."
        )
