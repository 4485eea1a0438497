"""The memory and cores that this process may use: the host's, within a container's, Slurm job's or ulimit's limits."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from dualmode_env.errors import InputError

_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By controller, for cgroups v2 and v1: the limit's file, and the statistic of the memory that cannot be reclaimed.
_CGROUP_MEMORY = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}


def usable_cores() -> int:
    import loky

    # Slurm does not always bind a job to its cores.
    return int(min(loky.cpu_count(), float(os.environ.get("SLURM_CPUS_ON_NODE") or "inf")))


def require_memory(needed_bytes: float, what: str, remedy: str) -> None:
    """Refuse, before allocating it, what would not fit in free memory."""
    if needed_bytes < 50e6:
        return
    free_bytes = max(min([psutil.virtual_memory().available, *_free_under_ulimits(), *_free_in_cgroups()]), 0)
    if needed_bytes > free_bytes:
        sizes = f"about {needed_bytes / 1e9:,.1f} GB of memory and {free_bytes / 1e9:,.1f} GB is free"
        raise InputError(f"{what} needs {sizes}; {remedy}")


def _free_under_ulimits() -> Iterator[int]:
    process = psutil.Process()
    if hasattr(process, "rlimit"):
        used = process.memory_info()
        for kind, used_bytes in (("AS", used.vms), ("DATA", used.data), ("RSS", used.rss)):
            if (limit_bytes := process.rlimit(getattr(psutil, f"RLIMIT_{kind}"))[0]) != psutil.RLIM_INFINITY:
                yield limit_bytes - used_bytes


def _free_in_cgroups() -> Iterator[int]:
    """Slurm sets its limit on a group above the process's own, where neither psutil nor Dask looks."""
    for line in _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.exists() else ():
        _, controller, group = line.split(":", 2)
        if controller not in _CGROUP_MEMORY:
            continue
        limit_file, used = _CGROUP_MEMORY[controller]
        for ancestor in (Path(group), *Path(group).parents):
            folder = _CGROUP_ROOT / controller / ancestor.relative_to("/")
            with suppress(OSError, ValueError, KeyError):  # It is hidden from this process, or its limit is "max".
                statistics = dict(row.split() for row in (folder / "memory.stat").read_text().splitlines())
                yield int((folder / limit_file).read_text()) - int(statistics[used])
