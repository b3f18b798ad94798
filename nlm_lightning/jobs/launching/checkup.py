"""What `doctor` looks at: versions, each device's kernel, an all-reduce, and W&B."""

import importlib.metadata
import os
import platform
import warnings
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import Any, NamedTuple

import torch

from nlm_lightning.callbacks.loggers import wandb_run
from nlm_lightning.config.trainer_settings import NO_MPS
from nlm_lightning.core import backends
from nlm_lightning.core.threads import thread_count
from nlm_lightning.errors import counted, explained
from nlm_lightning.jobs.global_state import borrowed_process
from nlm_lightning.jobs.launching import gpus
from nlm_lightning.jobs.launching.launchers import find_launch
from nlm_lightning.jobs.launching.meeting import Meeting
from nlm_lightning.jobs.launching.placement import place

PACKAGES = ("nlm-lightning", "torch", "triton", "lightning", "torchmetrics", "numpy", "wandb")


class Finding(NamedTuple):
    topic: str
    text: str
    is_fault: bool = False


def check_up(settings: dict[str, Any]) -> Generator[Finding, None, None]:
    """Check the machine, and yield a finding for each topic. Processes other than the first yield only faults.

    `settings` are those under `trainer.`, and say which processes take part in the all-reduce.
    """
    launch = find_launch(settings)
    with borrowed_process():
        if launch.is_first:
            yield from _local_findings()
        meeting = Meeting(launch, owns_process=True)
        finding = _tried("all-reduce", partial(_all_reduce, settings, meeting))
    if launch.is_first or finding.is_fault:
        yield finding


def _local_findings() -> Iterator[Finding]:
    yield Finding("system", f"{platform.platform()}, Python {platform.python_version()}")
    yield Finding("packages", ", ".join(f"{name} {_version(name)}" for name in PACKAGES))
    yield _cuda()
    yield _device(torch.device("cpu"), f"{platform.machine()}, {counted(thread_count(), 'thread')}")
    for index in range(gpus.usable_gpus()):
        major, minor = torch.cuda.get_device_capability(index)
        yield _device(torch.device("cuda", index), f"{torch.cuda.get_device_name(index)}, sm_{major}{minor}")
    yield _wandb()


def _version(name: str) -> str:
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return "absent"


def _cuda() -> Finding:
    driver = gpus.driver_version()
    driver_cuda = f"{driver[0]}.{driver[1]}" if driver else "none"
    versions = f"torch for CUDA {torch.version.cuda or 'none'}, driver for {driver_cuda}"
    if trouble := gpus.gpu_trouble():
        return Finding("GPUs", f"{versions}. {trouble}", is_fault=True)
    apple = f". {NO_MPS}" if torch.backends.mps.is_available() else ""
    return Finding("GPUs", f"{gpus.usable_gpus()} usable; {versions}{apple}")


def _device(device: torch.device, title: str) -> Finding:
    def check() -> str:
        with warnings.catch_warnings(action="ignore"):  # `fused` says why, below.
            in_use = backends.name(device, torch.float32)
        backends.self_check(backends.fused(device), device)
        return f"{title}; uses {in_use}; the fused step agrees with the plain one"

    return _tried(str(device), check, f"{title}; ")


def _wandb() -> Finding:
    """Training does not depend on it, so nothing here is a fault."""
    os.environ.setdefault("WANDB_SILENT", "true")
    obstacle = _tried("W&B", lambda: wandb_run.obstacle() or "").text
    wandb_run.stop_client()
    if obstacle:
        return Finding("W&B", f"would log offline, because {obstacle}")
    return Finding("W&B", "has a key, and its server answers")


def _all_reduce(settings: dict[str, Any], meeting: Meeting) -> str:
    with meeting:
        placement = place(settings, meeting.launch)
        if placement.world_size == 1:
            return "not needed with one device"
        team = meeting.gather(placement, partial(_all_reduce, settings))
        ramp = torch.arange(1 << 16, dtype=torch.float32, device=team.device)
        (total,) = team.add(ramp * (team.rank + 1))
        expected = ramp * (team.size * (team.size + 1) // 2)
        if team.any(not torch.allclose(total, expected)):
            raise RuntimeError(f"{placement.collectives} gives wrong sums")
    return f"right over {team.size} processes, with {placement.collectives}"


def _tried(topic: str, check: Callable[[], str], preface: str = "") -> Finding:
    try:
        return Finding(topic, check())
    except Exception as error:  # Drivers and compilers fail in many ways, and each is a finding.
        message, _ = explained(error)
        one_line = " ".join(message.split())
        return Finding(topic, preface + one_line, is_fault=True)
