"""The stages of one `fit` in its folder: lock, resume, autoencoder, network, report."""

import contextlib
from typing import Any

import lightning

from nlm_lightning import progress
from nlm_lightning.callbacks.best_keeper import BestKeeper
from nlm_lightning.callbacks.default_monitors import DefaultMonitors
from nlm_lightning.callbacks.loggers.csv_logger import MetricsLogger
from nlm_lightning.callbacks.loggers.wandb_logger import DashboardLogger
from nlm_lightning.callbacks.loggers.wandb_run import Destination
from nlm_lightning.codecs.choosing import direct_codec
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.config.ignored import warn
from nlm_lightning.config.loading import flat
from nlm_lightning.config.schema import Config
from nlm_lightning.data.datamodules import CurrentsDataModule
from nlm_lightning.data.split import Split
from nlm_lightning.jobs.autoencoder_stage import AutoencoderStage
from nlm_lightning.jobs.folder import folder_lock, resuming
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.jobs.folder.run_saver import RunSaver
from nlm_lightning.jobs.report import write_report
from nlm_lightning.model.model import Model
from nlm_lightning.model.storage.model_file import save_model
from nlm_lightning.stop_request import request
from nlm_lightning.training.machine import LangevinMachine
from nlm_lightning.training.team import Team


def train_in_folder(
    config: Config, split: Split, trainer: lightning.Trainer, team: Team, uses_wandb: Destination
) -> bool:
    """False if the run was already finished. All processes must call it."""
    folder = RunFolder(config.out)
    with contextlib.ExitStack() as resources:
        check_lock = folder_lock.lock(folder, resources) if team.leads else lambda: None
        start = team.leader_does(lambda: resuming.find_start(folder, config, split.train))
        if start.finished:
            if config.monitor.keep_best and team.leads and not folder.best_file.exists():
                warn("monitor.keep_best has no effect: the run was finished without it.")
            return False
        if start.checkpoint:  # New settings are written with the first checkpoint that they lead to.
            progress.log.info(f"Resuming {folder.path} from update {start.update:,}.")
        else:
            team.leader_does(lambda: folder.save_config(config))

        metrics, board = MetricsLogger(folder.metrics_file, start.update), None
        if team.leads and uses_wandb:
            board = resources.enter_context(DashboardLogger(uses_wandb, config.wandb, folder.path, flat(config)))
        codec = _codec(config, split, folder, team, resumes=bool(start.checkpoint))
        labels = config.network.labels and not config.network.ordered and bool(split.train.class_shares())
        data = CurrentsDataModule(split, codec, batch_size=config.train.batch_size, seed=config.seed, labels=labels)
        machine = LangevinMachine(config)
        log_every = config.trainer.get("log_every_n_steps")
        monitors = DefaultMonitors(
            config.monitor, config.train, config.sample.steps, log_every, bool(uses_wandb), config.network.ordered
        )
        keepers = [BestKeeper(folder.best_file, name)] if (name := config.monitor.keep_best) else []
        trainer.loggers = [logger for logger in (metrics, board) if logger and team.leads]
        trainer.callbacks += [*monitors.callbacks, *keepers, RunSaver(folder, config, metrics, check_lock)]  # type: ignore[attr-defined]
        trainer.fit(
            machine, datamodule=data, ckpt_path=start.checkpoint and start.checkpoint.absolute(), weights_only=True
        )
        team.leader_does(metrics.flush)
        if team.leads and (kept := machine.averaging) and kept.patience:
            early = f"Stopped at update {machine.age:,}, because the held-out likelihood had fallen. "
            progress.log.info(
                early * (machine.age < config.train.updates)
                + f"The model is that of update {kept.kept_age:,}, with {kept.kept_likelihood:.2f} held-out nats."
            )
        team.leader_does(lambda: _finish(folder, config, machine.model, split, monitors))
        if board:
            board.log_model(folder.artifact_files())
    return True


def _codec(config: Config, split: Split, folder: RunFolder, team: Team, resumes: bool) -> Codec:
    if not config.autoencoder.latents or split.train.columns:
        return direct_codec(split.train, config.data.clip)
    context: dict[str, Any] = {"clip": config.data.clip, "seed": config.seed, "run_updates": config.train.updates}
    return AutoencoderStage(folder, config.autoencoder, split.train, team, **context).codec(resumes)


def _finish(folder: RunFolder, config: Config, model: Model, split: Split, monitors: DefaultMonitors) -> None:
    if (measured := monitors.final_measurements(model, max(len(split.train), len(split.held_out)))) is None:
        raise request.stopped(f"update {model.age:,}")
    folder.save_config(config)
    save_model(model, folder.model_file)
    if headline := write_report(folder, flat(config), model.codec, split, measured):
        if measured.steps < model.steps and not model.codec.readouts:
            headline += f" The chains took {measured.steps:,} of their {model.steps:,} steps; `nlm evaluate` takes all."
        progress.log.info(headline)
    measured.save(folder.measurements_file)  # Last, because it marks the run as finished.
