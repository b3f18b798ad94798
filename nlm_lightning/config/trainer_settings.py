"""The settings under `trainer.` that `fit` passes on to Lightning. They are checked without importing it."""

import difflib
from collections.abc import Sequence
from typing import Any

from nlm_lightning.errors import UserError

USABLE = (
    "accelerator",
    "devices",
    "num_nodes",
    "strategy",
    "precision",
    "deterministic",
    "benchmark",
    "profiler",
    "log_every_n_steps",
    "enable_progress_bar",
    "enable_model_summary",
)
INSTEAD = {
    "max_steps": "train.updates",
    "max_epochs": "train.updates",
    "default_root_dir": "out",
    "logger": "wandb.mode",
}
# They differ only in how they start the processes, which `fit` does itself.
STRATEGIES = ("auto", "ddp", "ddp_spawn", "ddp_notebook", "ddp_fork")
ACCELERATORS = ("auto", "cpu", "cuda", "gpu")
PROFILERS = ("simple", "advanced", "pytorch")
NO_MPS = "Apple's GPU is not used, because it lacks float64 and functions that the machine needs."


def check_settings(settings: dict[str, Any]) -> None:
    """Raise a `UserError` for a name or a value under `trainer.` that `fit` cannot pass on."""
    for name in settings:
        _check_name(name)
    if settings.get("strategy", "auto") not in STRATEGIES:
        raise UserError(f"trainer.strategy={settings['strategy']} is not supported. Use auto or ddp.")
    accelerator = settings.get("accelerator", "auto")
    if accelerator not in ACCELERATORS:
        reason = NO_MPS if accelerator == "mps" else "Choose cpu or cuda."
        raise UserError(f"trainer.accelerator={accelerator} cannot be used. {reason}")
    profiler = settings.get("profiler")
    if profiler and isinstance(profiler, str | int | float | list) and str(profiler).lower() not in PROFILERS:
        raise UserError(f"trainer.profiler={profiler} cannot be used. Choose from {', '.join(PROFILERS)}.")
    _check_count("log_every_n_steps", settings.get("log_every_n_steps", 1))
    if settings.get("num_nodes") is not None:
        _check_count("num_nodes", settings["num_nodes"])
    bits_of(settings.get("precision", 32))
    wanted_devices(settings.get("devices"))


def _check_count(name: str, count: Any) -> None:
    if not isinstance(count, int) or count < 1:
        raise UserError(f"trainer.{name} must be a positive whole number, not {count}.")


def _check_name(name: str) -> None:
    if name in INSTEAD:
        raise UserError(f"fit sets trainer.{name} itself. Use {INSTEAD[name]} instead.")
    if name not in USABLE:
        meant = difflib.get_close_matches(name, USABLE, n=1, cutoff=0.75)
        if meant:
            raise UserError(f"Unknown setting trainer.{name}. Did you mean trainer.{meant[0]}?")
        raise UserError(f"trainer.{name} does not apply here. These do: {', '.join(USABLE)}.")


def bits_of(precision: str | int) -> int:
    """The width of the floats, 32 or 64, that a value of `trainer.precision` asks for."""
    bits = str(precision).removesuffix("-true")
    if bits not in ("32", "64"):
        raise UserError(
            f"trainer.precision={precision} cannot work without autograd. Use 32 or 64, or dynamics.products=16-bit."
        )
    return int(bits)


def wanted_devices(devices: Any) -> int | list[int] | None:
    """What `trainer.devices` asks for: a count, the GPUs' numbers, or `None` if the choice is left open."""
    if isinstance(devices, str):
        devices = _numbers_in(devices)
    if devices in (None, "auto", -1):
        return None
    if isinstance(devices, list | tuple) and _are_gpu_numbers(devices):
        return list(devices)
    if type(devices) is not int or devices < 1:
        raise UserError(f"trainer.devices must be a count, a list of GPUs such as 0,2, or auto; not {devices}.")
    return devices


def _numbers_in(text: str) -> int | list[int] | str:
    """The number or the list that `text` spells, or else the text itself."""
    if not text.replace(",", "").lstrip("-").isdecimal():
        return text
    if "," in text:
        return [int(word) for word in text.split(",") if word]
    return int(text)


def _are_gpu_numbers(numbers: Sequence[Any]) -> bool:
    if not numbers or not all(type(number) is int and number >= 0 for number in numbers):
        return False
    return len(set(numbers)) == len(numbers)
