"""How many threads to use. torch counts the host's cores, even where a container may use fewer."""

import math
from functools import cache
from pathlib import Path

import torch

# Where cgroup v2, and then v1, keep the CPU quota and its period.
QUOTA_FILES = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))


def thread_count() -> int:
    """Return torch's thread count, capped by the container's CPU limit."""
    threads = torch.get_num_threads()
    limit = cpu_limit()
    return threads if limit is None else min(threads, limit)


@cache
def cpu_limit(cgroup: Path = Path("/sys/fs/cgroup")) -> int | None:
    """Return the container's CPU quota, rounded up to whole cores, or `None` if there is none."""
    for files in QUOTA_FILES:
        try:
            text = " ".join((cgroup / name).read_text() for name in files)
            quota, period = map(int, text.split())
        except (OSError, ValueError):  # No such cgroup, or a quota of "max".
            continue
        if quota > 0:
            return math.ceil(quota / period)
    return None
