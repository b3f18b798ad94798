"""Sharing a machine's cores or GPUs among trials that run side by side."""

import os
from typing import NamedTuple

from nlm_lightning.config.schema import Config
from nlm_lightning.config.trainer_settings import wanted_devices
from nlm_lightning.core.threads import cpu_limit
from nlm_lightning.errors import UserError, counted
from nlm_lightning.jobs.launching.gpus import usable_gpus
from nlm_lightning.jobs.launching.launchers import Launch, find_launch
from nlm_lightning.jobs.launching.placement import place, usable_cores


class Slot(NamedTuple):
    """The place of one trial at a time. Where a field is `None`, the trial chooses as `fit` does."""

    threads: int | None = None
    gpus: tuple[str, ...] | None = None

    def variables(self) -> dict[str, str]:
        """The environment variables that keep a process to this slot."""
        variables = {}
        if self.threads:
            variables["OMP_NUM_THREADS"] = str(self.threads)
        if self.gpus:
            variables["CUDA_VISIBLE_DEVICES"] = ",".join(self.gpus)
        return variables


def find_slots(configs: list[Config], jobs: int | None) -> list[Slot]:
    """`jobs` slots, or else one for each GPU, or for each core if the trials use no GPU."""
    _check_launch(configs)
    wishes = [wanted_devices(config.trainer.get("devices")) for config in configs]
    if any(isinstance(wish, list) for wish in wishes):  # Trials that name their GPUs take turns on them.
        return [Slot()] * min(jobs or 1, len(configs))
    devices = max(wish if isinstance(wish, int) else 1 for wish in wishes)
    uses_gpus = any(config.trainer.get("accelerator") != "cpu" for config in configs)
    gpu_groups = _gpu_groups(devices) if uses_gpus else []
    cores = min(usable_cores(), cpu_limit() or usable_cores())
    threads = _chosen_threads()

    room = len(gpu_groups) or max(1, cores // (devices * (threads or 1)))
    count = min(jobs or room, len(configs))
    if threads is None and count > 1:
        threads = max(1, cores // (devices * count))
    if not gpu_groups:
        return [Slot(threads)] * count
    return [Slot(threads, gpu_groups[index % len(gpu_groups)]) for index in range(count)]


def describe(slots: list[Slot]) -> str:
    """How the trials share the machine, as the end of a sentence."""
    text = f"up to {len(slots)} at a time" if len(slots) > 1 else "one at a time"
    if slots[0].gpus:
        return f"{text}, each on {counted(len(slots[0].gpus), 'GPU')}"
    if slots[0].threads:
        return f"{text}, each with {counted(slots[0].threads, 'thread')}"
    return text


def _check_launch(configs: list[Config]) -> None:
    launch = find_launch({})
    if launch.processes > 1:
        raise UserError(
            f"A sweep starts its own processes, but {launch.launcher} started {launch.processes}. Start one."
        )
    for config in configs:
        find_launch(config.trainer)
        place(config.trainer, Launch())


def _gpu_groups(size: int) -> list[tuple[str, ...]]:
    """The visible GPUs in groups of `size`, by the names that CUDA_VISIBLE_DEVICES knows them by."""
    count = usable_gpus()
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = [name.strip() for name in visible.split(",")] if visible else [str(index) for index in range(count)]
    return [tuple(names[first : first + size]) for first in range(0, count - size + 1, size)]


def _chosen_threads() -> int | None:
    text = os.environ.get("OMP_NUM_THREADS", "")
    return int(text) if text.isdecimal() and int(text) else None
