"""Finding a GPU that is there but cannot be used, and working out why."""

import contextlib
import ctypes
import os
import shutil
import subprocess
import warnings
from pathlib import Path

import torch

DEVICE_FILES = Path("/dev")
MOUNTED_DRIVER = Path("/usr/local/nvidia/lib64")  # Where GKE puts it.
OTHER_BUILD = "install a torch built for {} (pytorch.org/get-started)"


def usable_gpus() -> int:
    """The number of visible GPUs, or 0 if CUDA does not start or one of them is too old for this torch."""
    with warnings.catch_warnings(action="ignore"):  # `gpu_trouble` says it better.
        if not torch.cuda.is_available() or _too_old():
            return 0
        return torch.cuda.device_count()


def gpu_trouble() -> str | None:
    """Why a GPU that this process has been given cannot be used, with the remedy. `None` if none is at fault."""
    if usable_gpus() or os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return None
    with warnings.catch_warnings(action="ignore"):
        if torch.cuda.is_available():
            return _too_old()
    name = _present_gpu()
    if not name:
        return None
    return f"{name} is present but cannot be used: {_cause()}."


def _too_old() -> str | None:
    """A message about the first GPU that is older than any that this torch was built for."""
    suffixes = [architecture.partition("_")[2] for architecture in torch.cuda.get_arch_list()]
    built_for = [int(suffix) for suffix in suffixes if suffix.isdecimal()]
    if not built_for or torch.version.hip:
        return None
    oldest = min(built_for)
    for index in range(torch.cuda.device_count()):
        major, minor = torch.cuda.get_device_capability(index)
        if 10 * major + minor < oldest:
            return (
                f"{torch.cuda.get_device_name(index)} is sm_{major}{minor}, but this torch needs sm_{oldest} "
                f"or newer. Hide it with CUDA_VISIBLE_DEVICES, or {OTHER_BUILD.format('CUDA 12.6')}."
            )
    return None


def _present_gpu() -> str | None:
    """The name of a GPU that the system shows, whatever torch says."""
    if program := shutil.which("nvidia-smi"):
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            query = [program, "--query-gpu=name", "--format=csv,noheader"]
            answer = subprocess.run(query, capture_output=True, text=True, timeout=5, check=True)
            if names := answer.stdout.strip():
                return names.splitlines()[0]
    for path in sorted(DEVICE_FILES.glob("nvidia[0-9]*")):
        with contextlib.suppress(OSError):  # A scheduler bars the GPUs that belong to other jobs.
            os.close(os.open(path, os.O_RDONLY))
            return f"The GPU at {path}"
    return None


def _cause() -> str:
    if not torch.version.cuda:
        return f"torch {torch.__version__} has no CUDA. Use the CUDA image, or {OTHER_BUILD.format('CUDA')}"
    driver = driver_version()
    if driver is None:
        if any(MOUNTED_DRIVER.glob("libcuda.so*")):
            return f"its driver is in {MOUNTED_DRIVER}. Add that folder to LD_LIBRARY_PATH"
        return "libcuda.so.1 is not found. Install NVIDIA's driver, or start the container with --gpus all"
    major, minor = driver
    needed_major = int(torch.version.cuda.partition(".")[0])
    if major < needed_major:
        return (
            f"its driver goes up to CUDA {major}.{minor}, and this torch needs {torch.version.cuda}. "
            f"Update the driver (CUDA 13 needs 580), or {OTHER_BUILD.format(f'CUDA {major}')}"
        )
    return "CUDA does not start. Check nvidia-smi and CUDA_VISIBLE_DEVICES"


def driver_version() -> tuple[int, int] | None:
    """The newest CUDA that the installed driver supports."""
    version = ctypes.c_int()
    try:
        ctypes.CDLL("libcuda.so.1").cuDriverGetVersion(ctypes.byref(version))
    except (OSError, AttributeError):
        return None
    return version.value // 1000, version.value % 1000 // 10
