"""The stages of one `fit` in its folder: lock, resume, autoencoder, network, report."""

import contextlib

import lightning
from lightning.pytorch.loggers import Logger
from lightning.pytorch.loggers.logger import DummyLogger

from nlm_lightning import files, progress
from nlm_lightning.callbacks.best_keeper import BestKeeper
from nlm_lightning.callbacks.default_monitors import DefaultMonitors
from nlm_lightning.callbacks.loggers.csv_logger import MetricsLogger
from nlm_lightning.callbacks.loggers.wandb_logger import DashboardLogger
from nlm_lightning.callbacks.loggers.wandb_run import Destination
from nlm_lightning.codecs.choosing import direct_codec
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.codecs.latents import LatentCodec
from nlm_lightning.config.ignored import warn
from nlm_lightning.config.loading import flat
from nlm_lightning.config.schema import Config
from nlm_lightning.core.team import Team
from nlm_lightning.data.datamodules import CurrentsDataModule
from nlm_lightning.data.split import Split
from nlm_lightning.data.trainer_modes import callbacks_of
from nlm_lightning.families.registry import family_of
from nlm_lightning.jobs.autoencoder_stage import AutoencoderStage
from nlm_lightning.jobs.folder import folder_lock, resuming
from nlm_lightning.jobs.folder.run_folder import RunFolder, in_terms_of
from nlm_lightning.jobs.folder.run_saver import RunSaver
from nlm_lightning.jobs.init_from import source_model
from nlm_lightning.jobs.own_code import OwnCode
from nlm_lightning.jobs.profiling import profile_kept
from nlm_lightning.jobs.report import write_report
from nlm_lightning.model.model import Model
from nlm_lightning.model.model_file import save_codec
from nlm_lightning.stop_request import request
from nlm_lightning.training.machine import LangevinMachine
from nlm_lightning.training.refused_features import dtype_for


def train_in_folder(
    config: Config, split: Split, own: OwnCode, trainer: lightning.Trainer, team: Team, uses_wandb: Destination
) -> bool:
    """False if the run was already finished, even if files had to be rebuilt. All processes must call it."""
    folder = RunFolder(config.out)
    with contextlib.ExitStack() as resources:
        check_lock = folder_lock.lock(folder, resources) if team.leads else lambda: None
        start = team.leader_does(lambda: resuming.find_start(folder, config, split, own))
        if start.finished:
            wants_best = config.monitor.keep_best and start.keeps_best
            if wants_best and team.leads and not folder.best_file.exists():
                warn("monitor.keep_best has no effect: the run was finished without it.")
            return False
        source = None
        if config.train.init_from is not None and not start.checkpoint:
            source = team.leader_does(lambda: _take_source(config, split, folder))
        if not start.checkpoint:  # A resume's new settings are written with the first checkpoint that they lead to.
            team.leader_does(lambda: folder.save_config(config))
        elif not start.was_finished:
            progress.log.info(f"Resuming {folder.path} from update {start.update:,}.")

        metrics = MetricsLogger(folder.metrics_file, start.update)
        # A callback may ask for `trainer.logger` on every process.
        loggers: list[Logger] = [metrics] if team.leads else [DummyLogger()]
        dashboard = None
        if team.leads and uses_wandb:
            dashboard = resources.enter_context(DashboardLogger(uses_wandb, config.wandb, folder.path, flat(config)))
            loggers.append(dashboard)
        trainer.loggers = loggers

        codec = source.codec if source else _codec(config, split, folder, team, resumes=bool(start.checkpoint))
        datamodule = _datamodule(config, split, codec)
        machine = own.machine(config)
        if source:
            machine.weights.inherit(source, datamodule, team, dtype_for(trainer.precision))
        monitors = DefaultMonitors(config, with_pictures=bool(uses_wandb), own=own.callbacks)
        trainer.log_every_n_steps = monitors.log_every  # type: ignore[attr-defined]
        callbacks = callbacks_of(trainer)
        callbacks += monitors.callbacks
        if config.monitor.keep_best and start.keeps_best:
            callbacks.append(BestKeeper(folder.best_file, config.monitor.keep_best))
        callbacks.append(RunSaver(folder, config, own, metrics, check_lock))

        checkpoint = start.checkpoint.absolute() if start.checkpoint else None
        with profile_kept(trainer, folder.path / "profile", team.leads):
            trainer.fit(machine, datamodule=datamodule, ckpt_path=checkpoint, weights_only=True)

        team.leader_does(metrics.flush)
        if team.leads:
            _say_which_model_is_kept(machine)
        team.leader_does(lambda: _finish(folder, config, machine.model_on_device, split, monitors))
        if dashboard:
            dashboard.log_model(folder.artifact_files())
    return not start.was_finished


def _take_source(config: Config, split: Split, folder: RunFolder) -> Model:
    """The model of `train.init_from`. Its autoencoder is copied, so that a resume needs nothing from it."""
    model = source_model(config, split, _uses_labels(config, split))
    progress.log.info(f"Starting from the weights in {config.train.init_from}, after its {model.age:,} updates.")
    if isinstance(model.codec, LatentCodec):
        save_codec(model.codec, folder.autoencoder_file)
    return model


def _codec(config: Config, split: Split, folder: RunFolder, team: Team, resumes: bool) -> Codec | None:
    if split.train.timeline is not None:
        return None  # The family fits it.
    if not config.autoencoder.latents or split.train.columns:
        return direct_codec(split.train, config.data.clip)
    return AutoencoderStage(folder, config, split.train, team).codec(resumes)


def _uses_labels(config: Config, split: Split) -> bool:
    return config.network.labels and family_of(config).has_label_neurons and bool(split.train.class_shares())


def _datamodule(config: Config, split: Split, codec: Codec | None) -> CurrentsDataModule:
    labels = _uses_labels(config, split)
    return CurrentsDataModule(split, codec, batch_size=config.train.batch_size, seed=config.seed, labels=labels)


def _say_which_model_is_kept(machine: LangevinMachine) -> None:
    if machine.averaging is None or machine.averaging.patience.updates is None:
        return
    patience = machine.averaging.patience
    message = f"The model is that of update {patience.kept_age:,}, with {patience.kept_likelihood:.2f} held-out nats."
    if machine.age < machine.config.train.updates:
        message = f"Stopped at update {machine.age:,}, because the held-out likelihood had fallen. {message}"
    progress.log.info(message)


def _finish(folder: RunFolder, config: Config, model: Model, split: Split, monitors: DefaultMonitors) -> None:
    measured = monitors.final_measurements(model, max(len(split.train), len(split.held_out)))
    if measured is None:
        raise request.stopped(f"update {model.age:,}")
    folder.save_config(config)
    model.save(folder.model_file)
    if config.train.init_from is not None:
        split = in_terms_of(model, split)
    # This file appears last, because it marks the run as finished. It is filled first, while there is more memory.
    with files.writing(folder.measurements_file) as file:
        file.write(measured.as_bytes())
        headline = write_report(folder, flat(config), model, split, measured)
    if headline:
        if measured.steps < model.steps and model.family.samples_in_steps:
            headline += f" The chains took {measured.steps:,} of their {model.steps:,} steps; `nlm evaluate` takes all."
        progress.log.info(headline)
