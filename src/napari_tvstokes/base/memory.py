"""How much memory this process may use, which in a container or a job is less than the host's."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


@cache  # reading them takes as long as an iteration
def _cgroup_limits(membership: Path, root: Path) -> list[int]:
    """Return the limits of this process's control group and of each above it, in v1 and v2."""
    limits, groups = [], {"/"}  # in a container, its own group is mounted as the root
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups |= {group, *map(str, PurePosixPath(group).parents)}
    for group in groups:
        for name in (".{}/memory.max", ".{}/memory.high", "memory{}/memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # absent, or "max"
                limits.append(int((root / name.format(group)).read_text()))
    return limits


def _slurm_limits() -> Iterator[int]:
    """Return the job's share, which some clusters enforce by polling and not by a control group."""

    def number(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    cores = number("CPUS_ON_NODE") or number("CPUS_PER_TASK") or 1
    yield (number("MEM_PER_NODE") or number("MEM_PER_CPU") * cores) * 2**20


def _address_space_limits() -> Iterator[int]:
    if sys.platform != "win32":
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            yield resource.getrlimit(kind)[0]


def usable_memory() -> int:
    """Return the bytes that this process may hold in all."""
    limits = (*_cgroup_limits(_MEMBERSHIP, _CGROUPS), *_slurm_limits(), *_address_space_limits())
    return min([psutil.virtual_memory().total, *(limit for limit in limits if limit > 0)])


def free_memory() -> int:
    """Return the bytes that this process may still take."""
    held = psutil.Process().memory_info()
    left = [psutil.virtual_memory().available, usable_memory() - held.rss]
    if sys.platform == "linux":  # elsewhere the virtual size says nothing
        left += [limit - held.vms for limit in _address_space_limits() if limit > 0]
    return max(min(left), 0)
