"""How many threads to use. torch counts the host's cores, even where a container may use fewer."""

import math
from functools import cache
from pathlib import Path

import torch


def thread_count() -> int:
    """torch's thread count, capped by the container's CPU limit."""
    return min(torch.get_num_threads(), cpu_limit() or torch.get_num_threads())


@cache
def cpu_limit(cgroup: Path = Path("/sys/fs/cgroup")) -> int | None:
    """The CPU quota under cgroup v2 or v1, rounded up to whole cores. `None` if there is none."""
    for files in (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")):
        try:
            quota, period = map(int, " ".join((cgroup / name).read_text() for name in files).split())
        except (OSError, ValueError):  # No such cgroup, or a quota of "max".
            continue
        if quota > 0:
            return math.ceil(quota / period)
    return None
