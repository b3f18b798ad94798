"""Where things are in a run folder. Nothing in the folder depends on the folder's own path."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from nlm_lightning import files
from nlm_lightning.analysis.neighbours import shares_among
from nlm_lightning.codecs.recordings.codec import RecordingCodec
from nlm_lightning.compat.formats import check_copy_of_autoencoder
from nlm_lightning.compat.tables import split_as_trained
from nlm_lightning.compat.uncorrected import corrected_or_not
from nlm_lightning.config.loading import configure, flat, key_of, to_yaml
from nlm_lightning.config.schema import Config, DataConfig
from nlm_lightning.data.loading import load_split
from nlm_lightning.data.split import Split
from nlm_lightning.errors import UserError
from nlm_lightning.families.registry import family_of
from nlm_lightning.jobs.folder.checkpoint_names import checkpoint_file, checkpoint_files
from nlm_lightning.model.checkpoint_file import DamagedCheckpoint, read_checkpoint
from nlm_lightning.model.description import STATE_KEY
from nlm_lightning.model.loading import is_model_of, load_model
from nlm_lightning.model.model import Model
from nlm_lightning.model.recordings import read_like, share_trained_on, with_usual_stimulus
from nlm_lightning.progress import log
from nlm_lightning.readers.cues_and_masks import read_whole_examples
from nlm_lightning.readers.examples import Examples
from nlm_lightning.tensor_files import DamagedFile, has_checksum

MANY_TRAINING_EXAMPLES = 0.2


class RunFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        self.config_file = self.path / "config.yaml"
        self.model_file = self.path / "model.safetensors"
        self.best_file = self.path / "best.safetensors"
        self.checkpoints = self.path / "checkpoints"
        self.autoencoder_file = self.checkpoints / "autoencoder.safetensors"
        self.snapshots = self.path / "snapshots"
        self.analysis = self.path / "analysis"
        self.measurements_file = self.analysis / "findings.safetensors"
        self.metrics_file = self.path / "metrics.csv"
        self.samples_file = self.path / "samples.png"
        self.report_file = self.path / "report.html"

    def snapshot_file(self, age: int) -> Path:
        return self.snapshots / f"age-{age}.safetensors"

    def snapshot_ages(self) -> list[int]:
        ages = (path.stem.removeprefix("age-") for path in self.snapshots.glob("age-*.safetensors"))
        return sorted(int(age) for age in ages if age.isdecimal())

    def model(self, age: int | None = None) -> Model:
        """The last model that was saved, or the snapshot at `age`."""
        if age is not None and self.snapshot_file(age).is_file():
            return load_model(self.snapshot_file(age))
        if not self.model_file.is_file():
            problem = "has no model.safetensors" if self.path.is_dir() else "does not exist"
            remedy = self._remedy("Give the `out` folder of a run that fit has saved, or a model's file.")
            raise UserError(f"{self.path} {problem}. {remedy}")
        model = self._last_model()
        if age not in (None, model.age):
            ages = ", ".join(map(str, sorted({*self.snapshot_ages(), model.age})))
            raise UserError(
                f"{self.path} has no snapshot at age {age}, only at {ages}. Set train.snapshots to keep more."
            )
        return model

    def _last_model(self) -> Model:
        try:
            model = load_model(self.model_file)
            if not has_checksum(self.model_file):
                self._compare_with_checkpoint(model)
        except DamagedFile as damage:
            raise DamagedFile(damage.problem, self._remedy(damage.remedy)) from damage
        return model

    def _compare_with_checkpoint(self, model: Model) -> None:
        """A checkpoint has checksums, so it can vouch for a model of the same age that has none."""
        path = checkpoint_file(self.checkpoints, model.age)
        try:
            checkpoint = read_checkpoint(path)
        except DamagedCheckpoint:
            return
        has_codec = STATE_KEY in checkpoint.get("state_dict", {})
        if not is_model_of(model, checkpoint, path):
            raise DamagedFile(f"{self.model_file} is damaged: it differs from {path.name}.")
        if not has_codec:
            check_copy_of_autoencoder(model.codec, self.model_file, self.autoencoder_file)

    def _remedy(self, otherwise: str) -> str:
        """What to do about a lost file that `fit` can rebuild, if the run has a checkpoint."""
        if checkpoint_files(self.checkpoints):
            return "Repeat the run's fit command, which rebuilds it from the checkpoint."
        return otherwise

    def artifact_files(self) -> list[Path]:
        return [path for path in (self.model_file, self.best_file, self.config_file) if path.is_file()]

    def save_config(self, config: Config) -> None:
        files.write(self.config_file, to_yaml(config))

    def config(self, overrides: Iterable[str] = ()) -> Config:
        if not self.config_file.is_file():
            remedy = self._remedy("Give a run folder.")
            raise UserError(f"{self.path} has no config.yaml, so its data is unknown. {remedy}")
        try:
            configure(self.config_file.absolute())
        except UserError as error:  # The file is at fault, and not the overrides.
            raise UserError(f"{error}\n{self._remedy('Or replace the file with a whole copy.')}") from error
        return configure(self.config_file.absolute(), overrides=overrides)

    def recorded_settings(self, overrides: Iterable[str] = ()) -> dict[str, Any]:
        return flat(self.config(overrides))

    def reading_settings(self, overrides: Iterable[str] = ()) -> DataConfig:
        """How to read another file for this run: sized and scaled as its data was, but laid out in its own way."""
        own = self.config(overrides).data
        return replace(configure(overrides=overrides).data, resize=own.resize, range=own.range)

    def data(self, model: Model, overrides: Iterable[str] = ()) -> Split:
        """The run's data, read again from where its settings say."""
        config = self.config(overrides)
        hold_out = config.train.protocol != "memory"
        read = partial(split_as_trained, config.data, model.data_fingerprint, hold_out, model.family.reads_all_columns)
        split = corrected_or_not(read, model.data_fingerprint, lambda: model.codec.columns)
        if split.train.values.shape[1:] != model.codec.shape:
            shapes = f"{tuple(split.train.values.shape[1:])}, but the model makes {model.codec.shape}"
            raise UserError(f"Examples in {split.source} have shape {shapes}. Add data.path=… with the run's own data.")
        if model.data_fingerprint not in (None, split.train.fingerprint):
            log.warning(
                f"{split.source} is not the data that the model was trained on, so held-out may not mean unseen."
            )
        return in_terms_of(model, split)

    def sides(
        self, model: Model, against: Path | None, overrides: Iterable[str] = ()
    ) -> tuple[Examples | None, Examples]:
        """Training and held-out examples. With the user's own file for the latter, the former may be out of reach."""
        if against is None:
            split = self.data(model, overrides)
            return split.train, split.held_out
        codec = model.codec
        if isinstance(codec, RecordingCodec):
            return self._sides_in_time(model, codec, against, list(overrides))
        reading = self.reading_settings(overrides)
        held_out = read_whole_examples(against, codec.shape, codec.columns, reading, model.value_range)
        path = self.config(overrides).data.path
        if path and not Path(path).exists():
            log.warning("The training data is not at hand, so nothing is compared with it. data.path=FILE names it.")
            return None, held_out
        split = self.data(model, overrides)
        theirs, by_chance = shares_among(split.train.values, held_out.values, split.held_out.values)
        if theirs > MANY_TRAINING_EXAMPLES + (by_chance if len(split.held_out) else 0):
            log.warning(f"{theirs:.0%} of the examples in {against} were trained on, so it is no held-out test.")
        return split.train, held_out

    def _sides_in_time(
        self, model: Model, codec: RecordingCodec, against: Path, overrides: list[str]
    ) -> tuple[Examples | None, Examples]:
        """`data.path` says where the training data is. All other overrides say how to read the user's file."""
        held_out = with_usual_stimulus(
            codec, read_like(codec, model.data_settings, against, configure(overrides=overrides).data)
        )
        moved = [word for word in overrides if key_of(word) == "data.path"]
        path = self.config(moved).data.path
        if path and not Path(path).exists():
            log.warning("The training data is not at hand, so no GLM is fitted to it. data.path=FILE names it.")
            return None, held_out
        train = self.data(model, moved).train
        if (share := share_trained_on(held_out, train)) > MANY_TRAINING_EXAMPLES:
            log.warning(f"About {share:.0%} of {against} was trained on, so it is no held-out test.")
        return train, held_out


def in_terms_of(model: Model, split: Split) -> Split:
    """Each reading numbers its own categories, and the model's numbering is the one that counts."""
    if not model.codec.keeps_all_columns:
        return split
    return replace(split, train=_conforming(split.train, model), held_out=_conforming(split.held_out, model))


def _conforming(rows: Examples, model: Model) -> Examples:
    return replace(rows, values=model.codec.conforming(rows.values, rows.columns), columns=model.codec.columns)


def training_data(config: Config) -> Split:
    return load_split(config.data, config.train.protocol != "memory", all_columns=family_of(config).reads_all_columns)
