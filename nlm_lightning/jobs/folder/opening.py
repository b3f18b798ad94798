"""Opening what a user names: a run folder, a model's own file, or a checkpoint."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from nlm_lightning import files
from nlm_lightning.config.loading import configure, key_of
from nlm_lightning.config.schema import Config, DataConfig
from nlm_lightning.data.split import Split
from nlm_lightning.errors import UserError
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.model.loading import load_model, model_in_checkpoint
from nlm_lightning.model.model import Model
from nlm_lightning.readers.arrays.numpy_files import ZIP_MAGIC
from nlm_lightning.tensor_files import blaming


class LoneModel(RunFolder):
    """One file, offered to the verbs as a run. What they write goes into NAME-analysis beside it."""

    def __init__(self, file: Path) -> None:
        super().__init__(file.with_name(f"{file.stem}-analysis"))
        self.file = file
        self.analysis = self.path
        self._model = _model_in(file)

    def model(self, age: int | None = None) -> Model:
        if age not in (None, self._model.age):
            raise UserError(
                f"{self.file} holds the model at age {self._model.age} alone. For others, give its run folder."
            )
        return self._model

    def config(self, overrides: Iterable[str] = ()) -> Config:
        """Only the section on data is the model's own."""
        if self._model.data_settings is None and (run := self._enclosing_run()):
            return run.config(overrides)
        given = configure(overrides=overrides)
        settings = dict(self._model.data_settings or {})
        for key in map(key_of, overrides):
            section, _, name = key.partition(".")
            if section == "data":
                settings[name] = getattr(given.data, name)
        with blaming(self.file):
            return replace(given, data=DataConfig(**settings))

    def recorded_settings(self, overrides: Iterable[str] = ()) -> dict[str, Any]:
        return {key: value for key, value in super().recorded_settings(overrides).items() if key.startswith("data.")}

    def data(self, model: Model, overrides: Iterable[str] = ()) -> Split:
        if not (overrides or self._model.data_settings or self._enclosing_run()):
            raise UserError(f"{self.file} does not say what data it learned. Add data.path=…, or give its run folder.")
        return super().data(model, overrides)

    def _enclosing_run(self) -> RunFolder | None:
        runs = map(RunFolder, self.file.absolute().parents[:2])
        return next((run for run in runs if run.config_file.is_file() and run.model_file.is_file()), None)


def _model_in(file: Path) -> Model:
    if files.first_bytes(file).startswith(ZIP_MAGIC):
        return model_in_checkpoint(file)
    run = RunFolder(file.parent)
    return run.model() if file == run.model_file else load_model(file)


def open_run(path: str | Path) -> RunFolder:
    path = Path(path).expanduser()
    return LoneModel(path) if path.is_file() else RunFolder(path)


def load(run: str | Path, age: int | None = None) -> Model:
    """The model in a run folder, a `.safetensors` file or a `.ckpt`. `age` picks one of a run's snapshots."""
    return open_run(run).model(age)
