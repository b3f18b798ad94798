"""The stage before the network: find a trained autoencoder, or train one that survives a stop."""

import contextlib
from dataclasses import replace
from pathlib import Path

from nlm_lightning import files, progress
from nlm_lightning.codecs.autoencoder_training import AutoencoderTraining, is_cut_short, recipe
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.config.schema import AutoencoderConfig, Config
from nlm_lightning.core.team import Team
from nlm_lightning.errors import UserError
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.model.checkpoint_file import checkpoint_if_whole, write_checkpoint
from nlm_lightning.model.model_file import load_codec, save_codec
from nlm_lightning.readers.examples import Examples
from nlm_lightning.stop_request import request

UPDATES_BETWEEN_LOOKS = 10
UPDATES_BETWEEN_CHECKPOINTS = 500


def autoencoder_recipe(config: Config, train: Examples) -> str | None:
    """A hash that is the same for all runs that would train the same autoencoder. `None` if this one trains none."""
    if not config.autoencoder.latents or train.columns or config.train.init_from is not None:
        return None
    return recipe(train, _settings_in_force(config, train), config.data.clip, config.seed)


def recipe_in(path: Path) -> str | None:
    """The recipe of the autoencoder in a file, or `None` if the file is missing or damaged."""
    try:
        return load_codec(path)[1].get("recipe")
    except UserError:
        return None


def _settings_in_force(config: Config, train: Examples) -> AutoencoderConfig:
    settings = config.autoencoder
    if is_cut_short(settings, train, config.train.updates):
        return replace(settings, updates=settings.trial_updates)
    return settings


class AutoencoderStage:
    """The first process does the work, so the result is the same on any number of devices."""

    def __init__(self, folder: RunFolder, config: Config, train: Examples, team: Team) -> None:
        self.folder = folder
        self.train = train
        self.team = team
        self.clip = config.data.clip
        self.seed = config.seed
        self.is_trial = is_cut_short(config.autoencoder, train, config.train.updates)
        self.settings = _settings_in_force(config, train)
        self.recipe = recipe(train, self.settings, self.clip, self.seed)
        self.own_file = folder.checkpoints / "autoencoder.safetensors"
        self.cached_file = files.cache_folder() / f"autoencoder-{self.recipe}.safetensors"
        self.unfinished_file = folder.checkpoints / "autoencoder.ckpt"

    def codec(self, resuming: bool) -> Codec:
        return self.team.leader_does(lambda: self._find(resuming)) or self._train()

    def _find(self, resuming: bool) -> Codec | None:
        if resuming:  # The network only makes sense with the very latents that it has been trained on.
            with contextlib.suppress(UserError):
                return load_codec(self.own_file)[0]
            return self._keep(load_codec(self.folder.model_file)[0], self.own_file)
        for path in (self.own_file, self.cached_file):
            with contextlib.suppress(UserError):
                codec, settings = load_codec(path)
                if settings.get("recipe") == self.recipe:
                    progress.log.info(f"Reusing the autoencoder in {path}.")
                    break
        else:
            return None
        return self._keep(codec, self.own_file)

    def _train(self) -> Codec:
        team = self.team
        training = AutoencoderTraining(self.train.values, self.settings, self.clip, self.seed, team.device)
        done = team.leader_does(lambda: self._restore(training))
        message = f"Training the autoencoder, from update {done:,} to {training.total:,}."
        if self.is_trial:
            message += " Only briefly, since this is a trial; autoencoder.trial_updates sets how long."
        progress.log.info(message)
        with progress.task("Autoencoder", training.total, done) as task:
            while done < training.total:
                done = team.leader_does(lambda: self._advance(training, task))
                stop = team.any(bool(request.signal))
                if stop or done % UPDATES_BETWEEN_CHECKPOINTS == 0:
                    team.leader_does(lambda: self._save(training))
                if stop:
                    raise request.stopped(f"the autoencoder's update {done:,}")
        return team.leader_does(lambda: self._finish(training))

    def _restore(self, training: AutoencoderTraining) -> int:
        state = checkpoint_if_whole(self.unfinished_file) if self.unfinished_file.exists() else None
        if state and state["recipe"] == self.recipe:
            training.load_state_dict(state)
        return training.done

    def _advance(self, training: AutoencoderTraining, task: progress.Task) -> int:
        training.advance(UPDATES_BETWEEN_LOOKS)
        task.note = f"loss {training.loss:.4g}"
        task.advance(training.done - task.done)
        return training.done

    def _save(self, training: AutoencoderTraining) -> None:
        write_checkpoint({**training.state_dict(), "recipe": self.recipe}, self.unfinished_file)

    def _finish(self, training: AutoencoderTraining) -> Codec:
        codec = self._keep(training.finish(), self.own_file)
        self.unfinished_file.unlink(missing_ok=True)
        with contextlib.suppress(UserError):  # The cache only saves time, and many containers have no home.
            self._keep(codec, self.cached_file)
        return codec

    def _keep(self, codec: Codec, path: Path) -> Codec:
        save_codec(codec, path, recipe=self.recipe)
        return codec
