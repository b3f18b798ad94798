"""One `fit`, from checked settings to a finished run folder."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import lightning
import torch

from nlm_lightning import files, progress
from nlm_lightning.config.loading import to_yaml
from nlm_lightning.config.schema import Config
from nlm_lightning.data.autoencoder import planned_updates
from nlm_lightning.data.examples import Split
from nlm_lightning.data.loading import FROM_PYTHON, split_python
from nlm_lightning.data.modules import CurrentsDataModule
from nlm_lightning.errors import Stopped, UserError
from nlm_lightning.runs.folder import RunFolder, training_data
from nlm_lightning.runs.model_file import save_model
from nlm_lightning.runs.report import write_report
from nlm_lightning.training import launch, resuming
from nlm_lightning.training.autoencoder_stage import AutoencoderStage
from nlm_lightning.training.csv_logger import MetricsLogger
from nlm_lightning.training.footprint import check_footprint
from nlm_lightning.training.keeper import HealthCheck, Keeper
from nlm_lightning.training.machine import LangevinMachine
from nlm_lightning.training.pulse import EnergyMonitor
from nlm_lightning.training.stopping import request
from nlm_lightning.training.team import Team
from nlm_lightning.training.wandb_logger import dashboard
from nlm_lightning.training.watch import Watch

LOG_EVERY = 10
LOG_EACH_UPDATE_UP_TO = 200


def fit(config: Config, data: Any = None, targets: Any = None) -> bool:
    """Train into `config.out`, or resume there. Returns false if the run was already finished.

    `data` and `targets` replace the configured data set, and are what `ArrayDataModule` takes.
    All of it is used: `data.classes`, `data.size` and `data.per_class` do not apply.
    """
    trainer = launch.make_trainer(config)
    if trainer.global_rank or launch.is_child():
        progress.show(False)
    if data is not None:
        config = _with_own_data(config)
    split = (
        training_data(config)
        if data is None
        else split_python(data, targets, config.data, config.train.protocol != "memory")
    )
    train = split.train
    check_footprint(config, tuple(train.values.shape[1:]), len(train), len(train.class_shares()), bool(train.columns))
    for line in split.describe():
        progress.log.info(line)
    if train.columns and config.autoencoder.latents:
        progress.log.info("A table needs no autoencoder: each column gets a neuron. The `table` preset suits it best.")

    with request.listening(), contextlib.ExitStack() as resources:
        resources.enter_context(_torch_settings(config))
        team = launch.assemble(trainer)
        try:
            return _train(config, trainer, team, split, resources)
        except (Stopped, UserError):
            if not launch.is_child():
                raise
            return False  # The parent reports it, and Lightning would kill the parent if its child failed.


def _train(
    config: Config, trainer: lightning.Trainer, team: Team, split: Split, resources: contextlib.ExitStack
) -> bool:
    folder, fingerprint = RunFolder(config.out), split.train.fingerprint
    latent = bool(config.autoencoder.latents) and not split.train.columns
    shortened = latent and config.autoencoder.trial_updates < planned_updates(config.autoencoder, len(split.train))
    team.leader_does(lambda: resuming.lock(folder, resources))
    start = team.leader_does(lambda: resuming.find_start(folder, config, fingerprint, shortened))
    if start.finished:
        return False
    if start.checkpoint:  # New settings are written with the first checkpoint that they lead to.
        progress.log.info(f"Resuming {folder.path} from update {start.update:,}.")
    else:
        team.leader_does(lambda: files.write(folder.config_file, to_yaml(config)))

    codec = AutoencoderStage(folder, config, split.train, team).codec(bool(start.checkpoint)) if latent else None
    data = CurrentsDataModule(
        split, codec, batch_size=config.train.batch_size, seed=config.seed, labels=config.network.labels
    )
    data.config = config.data
    machine, watch = LangevinMachine(config), Watch(config)
    metrics = MetricsLogger(folder.metrics_file, start.update)
    board = resources.enter_context(dashboard(config, folder, metrics.rows)) if team.leads else None
    trainer.loggers = [logger for logger in (metrics, board) if logger and team.leads]
    log_every = config.trainer.get(
        "log_every_n_steps", 1 if config.train.updates <= LOG_EACH_UPDATE_UP_TO else LOG_EVERY
    )
    trainer.callbacks += [  # type: ignore[attr-defined]
        EnergyMonitor(log_every),
        HealthCheck(watch.every),
        *watch.monitors,
        Keeper(folder, metrics, fingerprint),
    ]
    trainer.fit(machine, datamodule=data, ckpt_path=start.checkpoint and start.checkpoint.absolute(), weights_only=True)

    if team.leads:
        if (findings := watch.findings(machine.age)) is None:
            raise request.stopped(f"update {machine.age:,}")
        metrics.flush()
        save_model(machine.model, folder.model_file)
        if evaluation := write_report(folder, config, data.codec, split, findings):
            side = "held_out" if "held_out" in evaluation.scores else "train"
            error = f"{evaluation.scores[side].error:.3f} (n = {evaluation.counts[side]})"
            progress.log.info(f"AAI error against {'held-out' if side == 'held_out' else 'training'} data: {error}.")
        if board:
            board.log_model(folder)
        findings.save(folder.findings_file)  # Last, because it marks the run as finished.
    return True


def _with_own_data(config: Config) -> Config:
    return replace(config, data=replace(config.data, path=FROM_PYTHON, classes=None, size=None, per_class=None))


@contextlib.contextmanager
def _torch_settings(config: Config) -> Iterator[None]:
    precision = torch.get_float32_matmul_precision()
    with warnings.catch_warnings():
        # Lightning's advice about loaders, epochs and logging intervals is for other kinds of model.
        warnings.filterwarnings("ignore", module="lightning")
        try:
            if config.train.tf32:
                torch.set_float32_matmul_precision("high")
            yield
        finally:
            torch.set_float32_matmul_precision(precision)
