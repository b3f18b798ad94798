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

NO_GPU = "No GPU is visible. Check nvidia-smi, CUDA_VISIBLE_DEVICES, and the job's or container's request."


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
        if self.accelerator == "cpu":
            return torch.device("cpu")
        return torch.device("cuda", self.indices[self.launch.local_rank])

    @property
    def collectives(self) -> str:
        return "gloo" if self.accelerator == "cpu" else "nccl"

    def share_cores(self) -> None:
        """Set torch's threads to this process's share of the node's cores, within the container's limit."""
        threads = torch.get_num_threads()
        processes = len(self.indices)
        if self.world_size > 1 and "OMP_NUM_THREADS" not in os.environ:
            threads = _cores_for_each(self.launch, processes)
        if limit := cpu_limit():
            threads = min(threads, limit // processes)
        threads = max(1, threads)
        if threads != torch.get_num_threads():
            torch.set_num_threads(threads)

    def describe(self, dtype: torch.dtype, is_fusable: bool = True) -> str:
        """A line for the log that names the devices, the processes and the back end."""
        kernel = backends.name(self.device, dtype) if is_fusable else backends.PLAIN
        return f"Running on {self._describe_devices()}: {self._describe_processes()}. Back end: {kernel}."

    def _describe_devices(self) -> str:
        if self.accelerator == "cpu":
            threads = counted(thread_count(), "thread")
            return f"the CPU ({threads} each)" if self.world_size > 1 else f"the CPU ({threads})"
        numbers = ",".join(map(str, self.indices))
        return f"{self.world_size} × {torch.cuda.get_device_name(self.device)} (cuda:{numbers})"

    def _describe_processes(self) -> str:
        text = counted(self.world_size, "process")
        if self.world_size > 1:
            text += f" on {counted(self.launch.nodes, 'node')}, over {self.collectives}"
            if self.launch.processes > 1:
                text += f", started by {self.launch.launcher}"
        return text


def place(settings: dict[str, Any], launch: Launch, useful_gpus: int | None = None) -> Placement:
    """Choose the job's devices, or raise a `UserError` if the settings, the launch and the machine disagree.

    `settings` are those under `trainer.`. Where neither they nor a launcher count the GPUs, `useful_gpus` does.
    """
    accelerator = settings.get("accelerator", "auto")
    wanted = wanted_devices(settings.get("devices"))
    gpus = 0 if accelerator == "cpu" else usable_gpus()
    trouble = None if accelerator == "cpu" else gpu_trouble()
    is_left_open = launch.processes == 1 and settings.get("devices") in (None, "auto")
    indices = _device_indices(wanted, launch, gpus, most_gpus=useful_gpus if is_left_open else None)
    count = len(indices)

    if not gpus and accelerator in ("cuda", "gpu"):
        raise UserError(f"trainer.accelerator={accelerator} needs a GPU. {trouble or NO_GPU}")
    if trouble and count * launch.nodes > 1:
        raise UserError(f"{trouble}\nTo train on several CPU processes instead, add trainer.accelerator=cpu.")
    if launch.per_node not in (1, count):
        raise UserError(
            f"trainer.devices asks for {count} on each node, but {launch.launcher} started {launch.per_node} processes "
            "there. Make them equal, or leave trainer.devices out."
        )

    if not gpus:
        if isinstance(wanted, list):
            message = f"trainer.devices={wanted} names GPUs, but the job is on the CPU. Give a count."
            raise UserError(f"{message} {trouble}" if trouble else message)
        return Placement(launch, "cpu", indices, _cpu_remarks(accelerator, trouble))
    _require_gpus(max(indices) + 1, gpus)
    if wanted or count >= gpus:
        return Placement(launch, "cuda", indices)
    return Placement(launch, "cuda", indices, (_idle_remark(launch, count, gpus, is_left_open),))


def _device_indices(
    wanted: int | list[int] | None, launch: Launch, gpus: int, most_gpus: int | None
) -> tuple[int, ...]:
    """The devices on each node: those asked for, or one for each launched process, or the GPUs that there are."""
    if isinstance(wanted, list):
        return tuple(wanted)
    if wanted:
        count = wanted
    elif launch.per_node > 1:
        count = launch.per_node
    elif most_gpus:
        count = min(gpus, most_gpus)
    else:
        count = gpus
    return tuple(range(count or 1))


def _require_gpus(needed: int, visible: int) -> None:
    if needed > visible:
        hint = " Under SLURM, ask with --gpus-per-node, not --gpus-per-task." if "SLURM_JOB_ID" in os.environ else ""
        raise UserError(
            f"The job needs {counted(needed, 'GPU')} on each node, but sees {visible}. "
            f"Lower trainer.devices or the launcher's count.{hint}"
        )


def _cpu_remarks(accelerator: str, trouble: str | None) -> tuple[str, ...]:
    remarks = []
    if trouble:
        remarks.append(f"{trouble} Training on the CPU.")
    if accelerator == "auto" and torch.backends.mps.is_available():
        remarks.append(NO_MPS)
    return tuple(remarks)


def _idle_remark(launch: Launch, count: int, gpus: int, is_left_open: bool) -> str:
    if is_left_open:
        return f"Taking {count} of {gpus} GPUs, as an update is too small for more. trainer.devices={gpus} takes all."
    return f"{launch.launcher} started {count} processes on each node, so {gpus - count} of its {gpus} GPUs are idle."


def _cores_for_each(launch: Launch, processes: int) -> int:
    """The cores for each of a node's processes. SLURM and MPI may already have bound each task to its share."""
    own = usable_cores()
    if launch.launcher == "SLURM" and os.environ.get("SLURM_STEP_NUM_TASKS") != str(launch.nodes):
        on_node = int(os.environ.get("SLURM_CPUS_ON_NODE") or own)
    elif launch.launcher in ("MPI", "LSF") and launch.per_node > 1:
        on_node = usable_cores(os.getppid())
    else:
        on_node = own
    return min(own, on_node // processes)


def usable_cores(pid: int = 0) -> int:
    """How many cores a process may run on. By default it is this one."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(pid))
    return os.cpu_count() or 1
