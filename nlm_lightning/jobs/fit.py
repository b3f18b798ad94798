"""One `fit`, from checked settings to processes that hold their data and stand ready to train."""

import logging
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import lightning
import torch

from nlm_lightning import progress
from nlm_lightning.callbacks.loggers.wandb_environment import warn_of_unused_variables, with_wandb_variables
from nlm_lightning.callbacks.loggers.wandb_run import Destination, wandb_destination
from nlm_lightning.config.checks import check
from nlm_lightning.config.ignored import acknowledged, warn_of
from nlm_lightning.config.loading import flat, preset_of, with_recurrence_if_needed
from nlm_lightning.config.schema import Config
from nlm_lightning.config.trainer_settings import check_settings
from nlm_lightning.core.activation_checks import is_same
from nlm_lightning.core.activations import find_activation
from nlm_lightning.core.team import Team
from nlm_lightning.data.split import Split
from nlm_lightning.errors import UserError, listed
from nlm_lightning.families.registry import family_of
from nlm_lightning.jobs.global_state import borrowed_process
from nlm_lightning.jobs.launching.launchers import find_launch
from nlm_lightning.jobs.launching.meeting import Meeting
from nlm_lightning.jobs.launching.placement import Placement, place
from nlm_lightning.jobs.launching.trainer import make_trainer
from nlm_lightning.jobs.needs import check_ram, useful_gpus
from nlm_lightning.jobs.own_activation import with_activation
from nlm_lightning.jobs.own_code import MachineMaker, OwnCode
from nlm_lightning.jobs.recipe import choose_recipe, with_python_data
from nlm_lightning.jobs.stages import train_in_folder
from nlm_lightning.jobs.unused_settings import unused_in_fit, warn_of_unused_targets
from nlm_lightning.stop_request import request
from nlm_lightning.training.refused_features import dtype_for

# What may differ between the nodes of one job.
LOCAL = ("out", "data.root", "data.path", "data.inputs", "data.mirror", "data.timeout", "wandb.", "trainer.devices")


class Outcome(NamedTuple):
    trained: bool
    is_first_process: bool


def fit(
    config: Config,
    data: Any = None,
    targets: Any = None,
    *,
    machine: MachineMaker | None = None,
    callbacks: Iterable[lightning.Callback] | lightning.Callback | None = None,
) -> bool:
    """Train into `config.out`, or resume there. Returns false if the run was already finished.

    `data` and `targets` replace the configured data set, and are what `ArrayDataModule` takes.
    All of it is used: `data.classes`, `data.size` and `data.per_class` do not apply.
    `machine` is your subclass of `LangevinMachine`. `callbacks` are monitors, or any of Lightning's callbacks.
    """
    return run_job(config, data, targets, own=OwnCode.of(machine, callbacks)).trained


def run_job(
    config: Config, data: Any = None, targets: Any = None, owns_process: bool = False, own: OwnCode | None = None
) -> Outcome:
    """With `owns_process`, another process's failure may end this one outright."""
    if data is None and targets is not None:
        raise UserError("targets are the labels of `data`, which is missing.")
    own = own or OwnCode.of()
    check(with_recurrence_if_needed(config))
    check_settings(config.trainer)
    find_activation(config.network.activation)  # An unknown one is refused before any work is done.
    with borrowed_process(), Meeting(find_launch(config.trainer), owns_process) as meeting:
        place(config.trainer, meeting.launch)  # A wrong device is refused before the data is read.
        if not meeting.launch.is_first and owns_process:
            progress.show(False)
        chosen, split = choose_recipe(config, data, targets)
        config = with_wandb_variables(chosen if data is None else with_python_data(chosen))
        _check_fits(config, split)
        placement = _take_place(config, split, meeting)
        uses_wandb = wandb_destination(config.wandb.mode, is_chosen=config.was_chosen("wandb.mode"))
        if meeting.launch.is_first:
            _introduce(config, placement, split)
            on_gpu = placement.accelerator == "cuda"
            warn_of(chosen, unused_in_fit(chosen, split.train, data, on_gpu=on_gpu, opens_wandb=uses_wandb == "own"))
            warn_of_unused_targets(config, split.train, data, targets)
            warn_of_unused_variables(chosen, is_logging=bool(uses_wandb))
        return _take_part(acknowledged(config), split, own, uses_wandb, placement, meeting)


def _work(config: Config, split: Split, own: OwnCode, uses_wandb: Destination, meeting: Meeting) -> None:
    """What a worker does."""
    progress.show(False)
    with borrowed_process(), meeting:
        _take_part(config, split, own, uses_wandb, _take_place(config, split, meeting), meeting)


def _take_place(config: Config, split: Split, meeting: Meeting) -> Placement:
    placement = place(config.trainer, meeting.launch, useful_gpus(config, split.train))
    placement.share_cores()
    if config.train.tf32:
        torch.set_float32_matmul_precision("high")
    return placement


def _take_part(
    config: Config, split: Split, own: OwnCode, uses_wandb: Destination, placement: Placement, meeting: Meeting
) -> Outcome:
    trainer = make_trainer(config.trainer, config.train.updates, placement)
    team = meeting.gather(placement, with_activation(config, partial(_work, config, split, own, uses_wandb)))
    _check_agreement(config, split, own, team)
    with request.listening(announces=team.leads and progress.log.isEnabledFor(logging.INFO)):
        return Outcome(train_in_folder(config, split, own, trainer, team, uses_wandb), team.leads)


def _check_fits(config: Config, split: Split) -> None:
    family_of(config).check(config, split.train)
    check_ram(config, split.train)
    compared_with = {"aai/error_held_out": split.held_out, "aai/error_train": split.train}
    side = compared_with.get(config.monitor.keep_best or "")
    if side is not None and len(side) < 2:
        raise UserError(
            f"monitor.keep_best={config.monitor.keep_best} needs two such examples, but there are {len(side)}."
        )


def _introduce(config: Config, placement: Placement, split: Split) -> None:
    cost = family_of(config).cost(config, split.train)
    # A GPU has a kernel only for dense synapses.
    uses_kernel = cost.uses_kernel and (cost.synapses is None or placement.accelerator == "cpu")
    progress.log.info(placement.describe(dtype_for(config.trainer.get("precision", 32)), uses_kernel))
    for remark in placement.remarks:
        progress.log.warning(remark)
    for line in split.describe():
        progress.log.info(line)
    if not config.dynamics.onsager and config.dynamics.integrator == "baoab":
        friction = config.dynamics.friction
        progress.log.info(f"Without the Onsager term, the samples depend on dynamics.friction, which is {friction:g}.")
    preset, is_named = preset_of(config)
    if split.train.columns and not is_named:
        progress.log.info(f"Using the preset {preset}.")
    if split.train.columns and (config.autoencoder.latents or config.network.bottleneck):
        progress.log.info(
            "These settings are for images. Each column gets a neuron, but the `table` preset suits it best."
        )


def _check_agreement(config: Config, split: Split, own: OwnCode, team: Team) -> None:
    """Nodes that trained on different terms would add up their gradients all the same."""
    ours = {key: value for key, value in flat(config).items() if not key.startswith(LOCAL)}
    ours["the machine"] = own.signature["machine"]
    ours["the data"] = split.train.fingerprint
    ours["the columns"] = split.train.columns and split.train.columns.without_pandas_types()
    ours |= {f"the {part}": fingerprint for part, fingerprint in split.other_fingerprints.items()}
    first = team.leader_does(lambda: ours)
    differing = [key for key in {**first, **ours} if first.get(key) != ours.get(key)]
    rates = find_activation(config.network.activation).fingerprint
    if not is_same(rates, team.leader_does(lambda: rates)):
        differing.append("the activation")
    if differing:
        raise UserError(
            f"This process and the first disagree on {listed(differing)}. Give all nodes the same command and files."
        )
