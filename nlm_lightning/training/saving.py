"""How a machine travels: through its `state_dict`, through checkpoints, and back from spawned processes."""

import inspect
import io
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import fsspec
import lightning
import torch

from nlm_lightning import files
from nlm_lightning.config.checks import check
from nlm_lightning.config.loading import flat, from_flat
from nlm_lightning.config.schema import Config
from nlm_lightning.config.values import SETTINGS, parse
from nlm_lightning.data.trainer_modes import is_spawned
from nlm_lightning.errors import UserError
from nlm_lightning.model.checkpoint_file import Checkpoint, check_archive, migrate, read_checkpoint
from nlm_lightning.model.description import CODEC_PREFIX, STATE_KEY, SYNAPSES_PREFIX, Description
from nlm_lightning.model.parameters import AVERAGED
from nlm_lightning.readers.arrays.numpy_files import ZIP_MAGIC
from nlm_lightning.tensor_files import FORMAT_VERSION, bytes_as_tensor, tensor_as_bytes
from nlm_lightning.training.state import TrainingState, plain_settings

HANDED_OVER = "training_state"
HPARAMS = lightning.LightningModule.CHECKPOINT_HYPER_PARAMS_KEY
HPARAMS_NAME = lightning.LightningModule.CHECKPOINT_HYPER_PARAMS_NAME


def extend_state_dict(machine: torch.nn.Module) -> None:
    """Have the machine's `state_dict` carry its description too, so that it is enough to sample from."""
    machine.register_state_dict_post_hook(_add_to_state_dict)
    machine.register_load_state_dict_pre_hook(_take_from_state_dict)


def _add_to_state_dict(machine: Any, state_dict: dict[str, Any], prefix: str, _: Any) -> None:
    _leave_out_forbidden_edits(machine.weights, state_dict, prefix)
    description = machine.weights.description()
    extras = description.to_state() if description else {}
    trainer = _trainer_of(machine)
    # After a fit, a spawned process has only its `state_dict` to give back to the user's process.
    if trainer and is_spawned(trainer) and machine.resume_state and not machine.is_fitting:
        extras[HANDED_OVER] = bytes_as_tensor(_serialised(vars(machine.resume_state)).getvalue())
    state_dict.update({prefix + name: part for name, part in extras.items()})


def _leave_out_forbidden_edits(weights: Any, state_dict: dict[str, Any], prefix: str) -> None:
    """A callback may save just after another has written to a synapse that does not exist."""
    if not weights.may_be_edited:
        return
    for key in state_dict.keys() & {prefix + "J", prefix + AVERAGED["J"]}:
        allowed = weights.allowed(state_dict[key])
        if not torch.equal(allowed, state_dict[key]):
            state_dict[key] = allowed


def _take_from_state_dict(machine: Any, state_dict: dict[str, Any], prefix: str, *_: Any) -> None:
    """torch gives this a copy of the dictionary. What is left in it are the weights, which torch then loads."""
    state = {key.removeprefix(prefix): part for key, part in state_dict.items() if key.startswith(prefix)}
    if HANDED_OVER in state:
        content = io.BytesIO(tensor_as_bytes(state[HANDED_OVER]))
        machine.resume_state = TrainingState.from_dict(torch.load(content, "cpu", weights_only=True))
    saved = machine.resume_state or TrainingState({})
    machine.weights.load(state, Description.from_state(state, saved.data_fingerprint, saved.data_settings))
    for key in state:
        if key.startswith((CODEC_PREFIX, SYNAPSES_PREFIX, STATE_KEY, HANDED_OVER)):
            del state_dict[prefix + key]


def add_to_checkpoint(checkpoint: Checkpoint, state: TrainingState | None, config: Config, age: int) -> None:
    """Put the training's state and the format's version into what Lightning has gathered."""
    stored = vars(replace(state or TrainingState({}), settings=plain_settings(config)))
    optimizer = stored.pop("optimizer")
    # Outside a fit, the Trainer has no optimiser, or one that belongs to other weights than those just loaded.
    if "optimizer_states" in checkpoint:
        checkpoint["optimizer_states"] = [optimizer] if optimizer else []
    checkpoint["machine"] = {**stored, "age": age}
    checkpoint["format_version"] = FORMAT_VERSION
    # A subclass's own `save_hyperparameters` would put an object there that no safe loader takes.
    checkpoint.get(HPARAMS, {}).pop("config", None)


def path_being_resumed(machine: lightning.LightningModule) -> str | Path | None:
    trainer = _trainer_of(machine)
    return trainer.ckpt_path if trainer else None


def refuse_if_damaged(path: str | Path | None) -> None:
    """Lightning has loaded this checkpoint without a look at its checksums. Only a local file is checked."""
    if path and Path(path).is_file() and files.first_bytes(Path(path)).startswith(ZIP_MAGIC):
        check_archive(Path(path), path)


def prepared_for_loading(
    source: str | Path | IO[bytes], kind: type, arguments: dict[str, Any]
) -> tuple[IO[bytes], dict[str, Any]]:
    """A checkpoint that Lightning can load as it is, and the arguments for the constructor of `kind`.

    Settings among the `arguments` go into its `config`.
    """
    checkpoint = _read(source)
    saved = checkpoint["machine"]["settings"]
    changes = {key: parse(key, value) for key, value in arguments.items() if "." in key or key in SETTINGS}
    arguments = {key: value for key, value in arguments.items() if key not in changes}
    _refuse_unknown_arguments(kind, arguments)
    config = arguments.get("config")
    if config is None or changes:
        settings = (saved if config is None else flat(config)) | changes
        differing = [key for key in settings if key in saved and settings[key] != saved[key]]
        config = from_flat(settings, chosen=[*changes, *differing])
        check(config)
    # Lightning would pass every recorded setting to the constructor. Only a subclass's own arguments belong there.
    checkpoint[HPARAMS] = {key: value for key, value in checkpoint.get(HPARAMS, {}).items() if key not in saved}
    checkpoint.pop(HPARAMS_NAME, None)
    return _serialised(checkpoint), arguments | {"config": config}


def _read(source: str | Path | IO[bytes]) -> Checkpoint:
    if not isinstance(source, str | Path):
        checkpoint = read_checkpoint(source)
        migrate(checkpoint, None)
        return checkpoint
    if source == "" or str(source).endswith(".safetensors"):
        raise UserError(f"{str(source)!r} is not the path of a checkpoint. nlm.load opens a model's own file.")
    with fsspec.open(str(source)) as file:
        checkpoint = read_checkpoint(file, name=source)
    migrate(checkpoint, source)
    return checkpoint


def _refuse_unknown_arguments(kind: type, arguments: dict[str, Any]) -> None:
    """Lightning would drop them in silence."""
    taken = inspect.getfullargspec(kind.__init__)  # type: ignore[misc]
    if taken.varkw:
        return
    for name in arguments.keys() - {"config", *taken.args, *taken.kwonlyargs}:
        parse(name, arguments[name])  # It raises, with the nearest setting's name.


def _serialised(state: dict[str, Any]) -> io.BytesIO:
    content = io.BytesIO()
    torch.save(state, content)
    content.seek(0)
    return content


def _trainer_of(machine: lightning.LightningModule) -> lightning.Trainer | None:
    try:
        return machine.trainer
    except RuntimeError:  # It has none.
        return None
