"""One `fit`, from checked settings to processes that hold their data and stand ready to train."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import torch

from nlm_lightning import progress
from nlm_lightning.callbacks.loggers.wandb_run import Destination, wandb_destination
from nlm_lightning.compat.earlier_presets import as_it_was_begun
from nlm_lightning.config.checks import check
from nlm_lightning.config.ignored import acknowledged, warn_of
from nlm_lightning.config.loading import flat, preset_of, with_recurrence_if_needed
from nlm_lightning.config.recipes import for_a_recurrent_run, for_a_table
from nlm_lightning.config.schema import Config
from nlm_lightning.config.trainer_settings import check_settings
from nlm_lightning.data.loading import FROM_PYTHON, load_split, split_python
from nlm_lightning.data.split import Split
from nlm_lightning.errors import UserError, listed
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.jobs.global_state import borrowed_process
from nlm_lightning.jobs.launching.launchers import find_launch
from nlm_lightning.jobs.launching.meeting import Meeting
from nlm_lightning.jobs.launching.placement import Placement, place
from nlm_lightning.jobs.launching.trainer import make_trainer
from nlm_lightning.jobs.needs import check_ram, useful_gpus
from nlm_lightning.jobs.stages import train_in_folder
from nlm_lightning.jobs.unused_settings import unused_in_fit
from nlm_lightning.readers.tables.frames import is_frame
from nlm_lightning.stop_request import request
from nlm_lightning.training.initial_network import NO_LATENTS, check_grid
from nlm_lightning.training.team import Team
from nlm_lightning.training.trainer_checks import dtype_for

# What may differ between the nodes of one job.
LOCAL = ("out", "data.root", "data.path", "data.mirror", "data.timeout", "wandb.", "trainer.devices")


class Outcome(NamedTuple):
    trained: bool
    is_first_process: bool


def fit(config: Config, data: Any = None, targets: Any = None) -> bool:
    """Train into `config.out`, or resume there. Returns false if the run was already finished.

    `data` and `targets` replace the configured data set, and are what `ArrayDataModule` takes.
    All of it is used: `data.classes`, `data.size` and `data.per_class` do not apply.
    """
    return run_job(config, data, targets).trained


def run_job(config: Config, data: Any = None, targets: Any = None, owns_process: bool = False) -> Outcome:
    """With `owns_process`, another process's failure may end this one outright."""
    if data is None and targets is not None:
        raise UserError("targets are the labels of `data`, which is missing.")
    check(with_recurrence_if_needed(config))
    check_settings(config.trainer)
    with borrowed_process(), Meeting(find_launch(config.trainer), owns_process) as meeting:
        place(config.trainer, meeting.launch)  # A wrong device is refused before the data is read.
        if not meeting.launch.is_first and owns_process:
            progress.show(False)
        given, split = _read_and_choose(config, data, targets)
        config, is_first = given if data is None else _with_python_data(given), meeting.launch.is_first
        _check_fits(config, split)
        placement = _take_place(config, split, meeting)
        uses_wandb = wandb_destination(config.wandb.mode, is_chosen=not config.has_inherited("wandb.mode", "disabled"))
        if is_first:
            _introduce(config, placement, split)
            context = {
                "from_python": data is not None,
                "has_frame": is_frame(data),
                "on_gpu": placement.accelerator == "cuda",
                "opens_wandb": uses_wandb == "own",
            }
            warn_of(given, unused_in_fit(given, split.train, **context))
        return _take_part(acknowledged(config), split, uses_wandb, placement, meeting)


def _read_and_choose(config: Config, data: Any, targets: Any) -> tuple[Config, Split]:
    """The data, and the settings once the data has had its say in the preset."""
    folder = RunFolder(config.out)
    if is_settled := folder.holds_a_recurrent_run():
        config = as_it_was_begun(for_a_recurrent_run(config), folder.config())
    else:
        config = with_recurrence_if_needed(config)
    may_be_a_table = data is not None or config.data.path is not None
    is_ordered = (for_a_table(config) if may_be_a_table and not is_settled else config).network.ordered
    hold_out = config.train.protocol != "memory"
    if data is None:
        split = load_split(config.data, hold_out, all_columns=is_ordered)
    else:
        split = split_python(data, targets, _with_python_data(config).data, hold_out, all_columns=is_ordered)
    return for_a_table(config, split.train.is_binary) if is_ordered and split.train.columns else config, split


def _with_python_data(config: Config) -> Config:
    return replace(config, data=replace(config.data, path=FROM_PYTHON, classes=None, size=None, per_class=None))


def _work(config: Config, split: Split, uses_wandb: Destination, meeting: Meeting) -> None:
    """What a worker does."""
    progress.show(False)
    with borrowed_process(), meeting:
        _take_part(config, split, uses_wandb, _take_place(config, split, meeting), meeting)


def _take_place(config: Config, split: Split, meeting: Meeting) -> Placement:
    placement = place(config.trainer, meeting.launch, useful_gpus(config, split.train))
    placement.share_cores()
    if config.train.tf32:
        torch.set_float32_matmul_precision("high")
    return placement


def _take_part(
    config: Config, split: Split, uses_wandb: Destination, placement: Placement, meeting: Meeting
) -> Outcome:
    trainer = make_trainer(config.trainer, config.train.updates, placement)
    team = meeting.gather(placement, partial(_work, config, split, uses_wandb))
    _check_agreement(config, split, team)
    with request.listening(announces=team.leads and progress.log.isEnabledFor(logging.INFO)):
        return Outcome(train_in_folder(config, split, trainer, team, uses_wandb), team.leads)


def _check_fits(config: Config, split: Split) -> None:
    check_grid(config.network, has_pixel_neurons=not (split.train.columns or config.autoencoder.latents))
    if config.network.ordered and config.autoencoder.latents and not split.train.columns:
        raise UserError(NO_LATENTS)
    check_ram(config, split.train)
    side = {"aai/error_held_out": split.held_out, "aai/error_train": split.train}.get(config.monitor.keep_best or "")
    if side is not None and len(side) < 2:
        raise UserError(
            f"monitor.keep_best={config.monitor.keep_best} needs two such examples, but there are {len(side)}."
        )


def _introduce(config: Config, placement: Placement, split: Split) -> None:
    is_fusable = config.dynamics.integrator != "mala" and not (config.dynamics.stale_field or config.network.ordered)
    progress.log.info(placement.describe(dtype_for(config.trainer.get("precision", 32)), is_fusable))
    for remark in placement.remarks:
        progress.log.warning(remark)
    for line in split.describe():
        progress.log.info(line)
    preset, is_named = preset_of(config)
    if split.train.columns and not is_named:
        progress.log.info(f"Using the preset {preset}.")
    if split.train.columns and (config.autoencoder.latents or config.network.bottleneck):
        progress.log.info(
            "These settings are for images. Each column gets a neuron, but the `table` preset suits it best."
        )


def _check_agreement(config: Config, split: Split, team: Team) -> None:
    """Nodes that trained on different terms would add up their gradients all the same."""
    ours = {key: value for key, value in flat(config).items() if not key.startswith(LOCAL)}
    ours["the data"] = split.train.fingerprint
    first = team.leader_does(lambda: ours)
    if differing := [key for key in {**first, **ours} if first.get(key) != ours.get(key)]:
        raise UserError(
            f"This process and the first disagree on {listed(differing)}. Give all nodes the same command and files."
        )
