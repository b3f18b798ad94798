"""Which devices a job takes. What was asked for, what was launched and what is there must agree."""

import os
from dataclasses import dataclass
from typing import Any

import torch

from nlm_lightning.config.trainer_settings import NO_MPS, wanted_devices
from nlm_lightning.core import backends
from nlm_lightning.core.threads import cpu_limit, thread_count
from nlm_lightning.errors import UserError, counted
from nlm_lightning.jobs.launching.gpus import gpu_trouble, usable_gpus
from nlm_lightning.jobs.launching.launchers import Launch


@dataclass(frozen=True)
class Placement:
    """Each node runs a process for each of `indices`. `remarks` say what is left idle, and why."""

    launch: Launch
    accelerator: str
    indices: tuple[int, ...]
    remarks: tuple[str, ...] = ()

    @property
    def world_size(self) -> int:
        return self.launch.nodes * len(self.indices)

    @property
    def rank(self) -> int:
        return self.launch.node_rank * len(self.indices) + self.launch.local_rank

    @property
    def device(self) -> torch.device:
        on_cpu = self.accelerator == "cpu"
        return torch.device("cpu") if on_cpu else torch.device("cuda", self.indices[self.launch.local_rank])

    @property
    def collectives(self) -> str:
        return "gloo" if self.accelerator == "cpu" else "nccl"

    def share_cores(self) -> None:
        threads, processes = torch.get_num_threads(), len(self.indices)
        if self.world_size > 1 and "OMP_NUM_THREADS" not in os.environ:
            cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
            threads = cores // processes
        if limit := cpu_limit():
            threads = min(threads, limit // processes)
        if max(1, threads) != torch.get_num_threads():
            torch.set_num_threads(max(1, threads))

    def describe(self, dtype: torch.dtype, is_fusable: bool = True) -> str:
        launch, threads = self.launch, counted(thread_count(), "thread")
        if self.accelerator == "cpu":
            where = f"the CPU ({threads}{' each' * (self.world_size > 1)})"
        else:
            numbers = ",".join(map(str, self.indices))
            where = f"{self.world_size} × {torch.cuda.get_device_name(self.device)} (cuda:{numbers})"
        processes = counted(self.world_size, "process")
        if self.world_size > 1:
            processes += f" on {counted(launch.nodes, 'node')}, over {self.collectives}"
            processes += f", started by {launch.launcher}" * (launch.processes > 1)
        kernel = backends.name(self.device, dtype) if is_fusable else backends.PLAIN
        return f"Running on {where}: {processes}. Back end: {kernel}."


def place(settings: dict[str, Any], launch: Launch, useful_gpus: int | None = None) -> Placement:
    """`settings` are those under `trainer.`. Where neither they nor a launcher count the GPUs, `useful_gpus` does."""
    asked, wanted = settings.get("accelerator", "auto"), wanted_devices(settings.get("devices"))
    gpus, trouble = (0, None) if asked == "cpu" else (usable_gpus(), gpu_trouble())
    is_left_open = launch.processes == 1 and settings.get("devices") in (None, "auto")
    unasked = launch.per_node if launch.per_node > 1 else min(gpus, useful_gpus or gpus) if is_left_open else gpus
    count = len(wanted) if isinstance(wanted, list) else wanted or unasked or 1
    if not gpus and asked in ("cuda", "gpu"):
        reason = (
            trouble
            or "No GPU is visible. Check nvidia-smi, CUDA_VISIBLE_DEVICES, and the job's or container's request."
        )
        raise UserError(f"trainer.accelerator={asked} needs a GPU. {reason}")
    if trouble and count * launch.nodes > 1:
        raise UserError(f"{trouble}\nTo train on several CPU processes instead, add trainer.accelerator=cpu.")
    if launch.per_node not in (1, count):
        raise UserError(
            f"trainer.devices asks for {count} on each node, but {launch.launcher} started {launch.per_node} processes "
            "there. Make them equal, or leave trainer.devices out."
        )
    indices = tuple(wanted if isinstance(wanted, list) else range(count))
    if not gpus:
        if isinstance(wanted, list):
            raise UserError(
                f"trainer.devices={wanted} names GPUs, but the job is on the CPU. Give a count. {trouble or ''}".strip()
            )
        remarks = [f"{trouble} Training on the CPU."] if trouble else []
        return Placement(
            launch, "cpu", indices, (*remarks, *[NO_MPS] * (asked == "auto" and torch.backends.mps.is_available()))
        )
    if max(indices) >= gpus:
        hint = " Under SLURM, ask with --gpus-per-node, not --gpus-per-task." * ("SLURM_JOB_ID" in os.environ)
        raise UserError(
            f"The job needs {counted(max(indices) + 1, 'GPU')} on each node, but sees {gpus}. "
            f"Lower trainer.devices or the launcher's count.{hint}"
        )
    idle = f"{launch.launcher} started {count} processes on each node, so {gpus - count} of its {gpus} GPUs are idle."
    if is_left_open:
        idle = f"Taking {count} of {gpus} GPUs, as an update is too small for more. trainer.devices={gpus} takes all."
    return Placement(launch, "cuda", indices, (idle,) * (not wanted and count < gpus))
