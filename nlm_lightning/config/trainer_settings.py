"""The settings under `trainer.` that `fit` passes on to Lightning. They are checked without importing it."""

import difflib
from typing import Any

from nlm_lightning.errors import UserError

USABLE = (
    *("accelerator", "devices", "num_nodes", "strategy", "precision", "deterministic", "benchmark", "profiler"),
    *("log_every_n_steps", "enable_progress_bar", "enable_model_summary"),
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
NO_MPS = "Apple's GPU is not used, because it lacks float64 and functions that the machine needs."


def check_settings(settings: dict[str, Any]) -> None:
    for name in settings:
        _check_name(name)
    if settings.get("strategy", "auto") not in STRATEGIES:
        raise UserError(f"trainer.strategy={settings['strategy']} is not supported. Use auto or ddp.")
    if (asked := settings.get("accelerator", "auto")) not in ACCELERATORS:
        reason = NO_MPS if asked == "mps" else "Choose cpu or cuda."
        raise UserError(f"trainer.accelerator={asked} cannot be used. {reason}")
    for name in ("log_every_n_steps", "num_nodes"):
        count = settings.get(name, 1)
        is_left_to_the_launcher = name == "num_nodes" and count is None
        if not is_left_to_the_launcher and (not isinstance(count, int) or count < 1):
            raise UserError(f"trainer.{name} must be a positive whole number, not {count}.")
    bits_of(settings.get("precision", 32))
    wanted_devices(settings.get("devices"))


def _check_name(name: str) -> None:
    if name in INSTEAD:
        raise UserError(f"fit sets trainer.{name} itself. Use {INSTEAD[name]} instead.")
    if name not in USABLE:
        if meant := difflib.get_close_matches(name, USABLE, n=1, cutoff=0.75):
            raise UserError(f"Unknown setting trainer.{name}. Did you mean trainer.{meant[0]}?")
        raise UserError(f"trainer.{name} does not apply here. These do: {', '.join(USABLE)}.")


def bits_of(precision: str | int) -> int:
    if (bits := str(precision).removesuffix("-true")) not in ("32", "64"):
        raise UserError(
            f"trainer.precision={precision} cannot work without autograd. Use 32 or 64, or dynamics.products=16-bit."
        )
    return int(bits)


def wanted_devices(devices: Any) -> int | list[int] | None:
    """A count, the GPUs' numbers, or `None` if the choice is left open."""
    if isinstance(devices, str) and devices.replace(",", "").lstrip("-").isdecimal():
        devices = [int(word) for word in devices.split(",") if word] if "," in devices else int(devices)
    if devices in (None, "auto", -1):
        return None
    numbers = list(devices) if isinstance(devices, list | tuple) else None
    if numbers and len(set(numbers)) == len(numbers) and all(type(one) is int and one >= 0 for one in numbers):
        return numbers
    if type(devices) is not int or devices < 1:
        raise UserError(f"trainer.devices must be a count, a list of GPUs such as 0,2, or auto; not {devices}.")
    return devices
