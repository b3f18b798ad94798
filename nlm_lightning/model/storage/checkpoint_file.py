"""Lightning's checkpoints: written whole, checked when read, brought up to date, and opened as models."""

import contextlib
import copy
import io
import pickle
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import torch
from torch import Tensor

from nlm_lightning import files
from nlm_lightning.core.network import Network
from nlm_lightning.core.readouts.readouts import Readouts
from nlm_lightning.errors import UserError
from nlm_lightning.model.model import Model
from nlm_lightning.model.storage.description import Description, assemble
from nlm_lightning.model.storage.model_file import FORMAT_VERSION, blaming, check_version, read_parts
from nlm_lightning.progress import log

SHOWN = {name: f"shown_{name}" for name in ("J", "b", "log_precision")}
DAMAGE = (OSError, EOFError, KeyError, ValueError, RuntimeError, AttributeError, zipfile.BadZipFile, zlib.error)
NO_CODEC = (
    "A checkpoint of format 1 holds no codec. Put it back in its run folder, beside model.safetensors; or load it with "
    "LangevinMachine.load_from_checkpoint, and call Trainer.validate or fit with the DataModule that it was trained on."
)

Checkpoint = dict[str, Any]


class DamagedCheckpoint(UserError):
    pass


def write_checkpoint(state: Checkpoint, path: Path) -> None:
    content = io.BytesIO()  # torch.save would report a full disk as a corrupt archive.
    torch.save({**state, "format_version": FORMAT_VERSION}, content)
    files.write(path, content.getbuffer())


def read_checkpoint(source: Path | IO[bytes], name: object = None) -> Checkpoint:
    name = name or source
    try:
        with zipfile.ZipFile(source) as archive:
            if archive.testzip():  # torch.load does not look at the checksums.
                raise ValueError("wrong checksum")
        if not isinstance(source, Path):
            source.seek(0)
        state: Checkpoint = torch.load(source, map_location="cpu", weights_only=True)
        version = state.get("format_version", 1)
    except pickle.UnpicklingError:
        raise DamagedCheckpoint(
            f"{name} holds Python objects, which could run code and are not loaded. "
            "If they are your own, allow their classes with torch.serialization.add_safe_globals."
        ) from None
    except DAMAGE as error:
        raise DamagedCheckpoint(f"{name} is damaged or is no checkpoint ({error}). Copy it again.") from error
    check_version(version, FORMAT_VERSION, name)
    return state


def checkpoint_if_whole(path: Path) -> Checkpoint | None:
    """`None`, with a warning, if the file is damaged."""
    try:
        return read_checkpoint(path)
    except DamagedCheckpoint:
        log.warning(f"{path} is damaged, and is passed over.")
        return None


def migrate(checkpoint: Checkpoint, path: str | Path | None) -> None:
    """Bring a machine's checkpoint to today's format, in place."""
    if "machine" not in checkpoint:
        raise UserError(f"{path or 'This'} is not a checkpoint of a LangevinMachine.")
    check_version(version := checkpoint.get("format_version", 1), FORMAT_VERSION, path)
    if version < 2:
        _from_format_1(checkpoint, path)
    checkpoint["format_version"] = FORMAT_VERSION


def _from_format_1(checkpoint: Checkpoint, path: str | Path | None) -> None:
    """Updates were counted under manual optimisation, and only the run folder had the codec."""
    loop, machine = checkpoint["loops"]["fit_loop"], checkpoint["machine"]
    steps = copy.deepcopy(loop["epoch_loop.manual_optimization.optim_step_progress"])
    loop["epoch_loop.automatic_optimization.optim_progress"]["optimizer"]["step"] = steps
    machine |= {"first_age": 0, "data_fingerprint": checkpoint.get("data_fingerprint")}
    for folder in Path(path).absolute().parents[:2] if path and machine["data_fingerprint"] else ():
        with contextlib.suppress(UserError, KeyError):
            description = Description.unpack(*read_parts(folder / "model.safetensors"))
            if description.history.data_fingerprint == machine["data_fingerprint"]:
                history = description.history._replace(age=machine["age"])
                checkpoint["state_dict"].update(description._replace(history=history).to_state())


def model_in_checkpoint(path: Path) -> Model:
    checkpoint = read_checkpoint(path)
    with blaming(path):
        migrate(checkpoint, path)
        state = checkpoint["state_dict"]
        if (description := Description.from_state(state, checkpoint["machine"])) is None:
            raise UserError(f"{path}: {NO_CODEC}")
        weights, has_precisions = {**state, **shown_weights(state)}, bool(state["log_precision"].any())
        wiring = description.hidden, description.codec.readouts, description.self_couplings
        return description.model(network_of(weights, has_precisions, *wiring))


def shown_weights(state: Mapping[str, Any]) -> dict[str, Tensor]:
    """The weights that stand in for the parameters in a machine's model, if any do."""
    return {name: state[shown] for name, shown in SHOWN.items() if state.get(shown) is not None}


def network_of(
    state: Mapping[str, Any], has_precisions: bool, hidden: int, readouts: Readouts | None, self_couplings: bool
) -> Network:
    """A copy of the network that a machine's parameters and buffers stand for."""
    precision: Tensor | None = state["log_precision"].detach().exp() if has_precisions else None
    J, b = state["J"].detach(), state["b"].detach()
    # With centred rates, the stored b is the field at the mean rates.
    b = b.clone() if (mean_rates := state.get("mean_rates")) is None else torch.addmv(b, J, mean_rates, alpha=-1)
    return assemble({**state, "J": J, "b": b, "precision": precision}, hidden, readouts, self_couplings)
