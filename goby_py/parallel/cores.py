"""How many cores a process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# What the parent and each worker take on short reads, as the benchmark's suite `cores` measures it.
_BYTES_PER_PROCESS = 150 << 20
_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def usable_cores(memory: int | None = None) -> int:
    """The least of what the affinity mask, a container's quota and `memory` allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    allowed = [] if memory is None else [memory // _BYTES_PER_PROCESS - 1]
    return max(min([cores, *map(math.ceil, _quotas()), *allowed]), 1)


def _quotas() -> Iterator[float]:
    """Yield the CPU quota of each control group that holds the process, under version 1 or 2."""
    lines: list[str] = []
    with suppress(OSError):
        lines = _MEMBERSHIP.read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):  # "max" and -1 mean no quota.
                words = " ".join((_CGROUPS / controllers / group / name).read_text() for name in names).split()
                quota, period = map(int, words)
                if quota > 0:
                    yield quota / period
