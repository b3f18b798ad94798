"""Arguments that several verbs share."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nlm_lightning.config.ignored import warn
from nlm_lightning.config.schema import MOST_REPLICAS
from nlm_lightning.config.trainer_settings import NO_MPS
from nlm_lightning.config.values import number
from nlm_lightning.errors import UserError
from nlm_lightning.progress import log

if TYPE_CHECKING:
    from nlm_lightning.model.model import Model

DYNAMICS_FLAGS = ("integrator", "dt", "replicas", "hottest")


def numeric(kind: type, **limits: float) -> Callable[[str], Any]:
    """An argparse type that reads numbers as the settings do, so that 1e4 is a count."""

    def convert(text: str) -> Any:
        try:
            return number("it", text, kind, limits)
        except UserError as error:
            raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None

    return convert


def counts(least: int) -> Callable[[str], list[int]]:
    """An argparse type for whole numbers with commas between them."""
    return lambda text: list(map(numeric(int, least=least), text.split(",")))


def path(text: str) -> Path:
    try:
        return Path(text).expanduser()
    except RuntimeError:
        return Path(text)


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        action="append",
        default=[],
        metavar="PRESET_OR_FILE",
        help="a preset from `nlm presets`, or a YAML file; may be repeated",
    )


def add_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", type=path, help="a run folder, a model's .safetensors file or a .ckpt")


def add_model(
    parser: argparse.ArgumentParser, steps: str = "Langevin steps from noise to a sample (default: the run's)"
) -> None:
    """The run, and the flags that change how its model is sampled."""
    add_run(parser)
    add_age(parser)
    parser.add_argument("--steps", type=numeric(int, least=0), help=steps)
    parser.add_argument(
        "--seed", type=numeric(int, least=0, most=2**63 - 1), default=0, help="the seed of the noise (default: 0)"
    )
    parser.add_argument("--integrator", choices=("euler", "baoab", "mala"), help="replace the run's integrator")
    parser.add_argument("--dt", type=numeric(float, above=0), help="replace the run's step size")
    parser.add_argument(
        "--replicas",
        type=numeric(int, least=1, most=MOST_REPLICAS),
        help="use parallel tempering, with this many copies of each chain",
    )
    parser.add_argument(
        "--hottest", type=numeric(float, above=1), help="the hottest copy's temperature, as a multiple of the model's"
    )
    add_device(parser)


def add_device(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", help="cpu, cuda or cuda:N (default: a GPU if there is one)")


def add_age(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--age", type=numeric(int, least=0), help="use the copy of the model that was kept after this many updates"
    )


def add_data_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "overrides", nargs="*", metavar="KEY=VALUE", help="data.root or data.path, if the data has moved"
    )


def add_against(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--against", type=path, metavar="FILE", help="your own held-out data, in place of the run's")


def load_model(arguments: argparse.Namespace) -> "Model":
    """The model that `add_model`'s arguments name, on its device and with the dynamics that they ask for."""
    from nlm_lightning.jobs.folder.opening import load

    model = load(arguments.run, arguments.age)
    if not model.family.samples_in_steps:
        _warn_of_flags(arguments, ("steps", *DYNAMICS_FLAGS), "this network is sampled in one sweep")
    elif not model.family.samples_by_dynamics:
        _warn_of_flags(arguments, DYNAMICS_FLAGS, "this network's chains choose their own steps, and follow --steps")
    else:
        model = _with_dynamics(model, arguments)
    return model.to(choose_device(arguments))


def _warn_of_flags(arguments: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if getattr(arguments, name) is not None:
            warn(f"--{name} has no effect: {reason}.")


def _with_dynamics(model: "Model", arguments: argparse.Namespace) -> "Model":
    if arguments.integrator not in (None, model.dynamics.integrator) and arguments.dt is None:
        raise UserError("Another integrator needs its own step. Add --dt: about 0.3 for baoab, 0.01 for euler or mala.")
    changes = {name: value for name in DYNAMICS_FLAGS if (value := getattr(arguments, name)) is not None}
    try:
        model = replace(model, dynamics=replace(model.dynamics, **changes))
    except ValueError as error:
        raise UserError(f"--integrator: {str(error).rstrip('.')}.") from None
    dynamics = model.dynamics
    if dynamics.replicas > 1:
        dynamics.require_equilibrium("--replicas")
    if dynamics.replicas > 1 and (not dynamics.temperature or dynamics.stale_field):
        raise UserError("--replicas needs a model with a temperature above 0, and without dynamics.stale_field.")
    if dynamics.replicas == 1 and "hottest" in changes:
        warn("--hottest has no effect: there is one replica. Add --replicas.")
    return model


def choose_device(arguments: argparse.Namespace) -> str:
    """Also keeps torch within a container's CPU limit."""
    import torch

    from nlm_lightning.core.threads import thread_count
    from nlm_lightning.jobs.launching.gpus import gpu_trouble, usable_gpus

    torch.set_num_threads(thread_count())
    device = arguments.device or ("cuda" if usable_gpus() else "cpu")
    if device.startswith("mps"):
        raise UserError(f"--device {device} cannot be used. {NO_MPS}")
    if arguments.device != "cpu" and (trouble := gpu_trouble()):
        if device != "cpu":
            raise UserError(f"--device {device} cannot be used. {trouble}")
        log.warning(f"{trouble} Running on the CPU.")
    try:
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError) as error:
        raise UserError(f"--device {device} cannot be used: {str(error).splitlines()[0][:120]}") from None
    return device
