"""Opening a model's own file, or a checkpoint, as a `Model`."""

from pathlib import Path

from nlm_lightning.compat.formats import NO_CODEC
from nlm_lightning.errors import UserError
from nlm_lightning.model.checkpoint_file import Checkpoint, migrate, read_checkpoint
from nlm_lightning.model.description import Description
from nlm_lightning.model.model import Model
from nlm_lightning.model.model_file import read_model
from nlm_lightning.model.parameters import network_parts, with_averages
from nlm_lightning.model.unchecked_files import check_weights, is_same_model
from nlm_lightning.tensor_files import blaming, has_checksum


def load_model(path: Path) -> Model:
    """It raises `DamagedFile` in place of giving a model that differs from the one that was saved."""
    with blaming(path):
        network, description = read_model(path)
        if not has_checksum(path):
            check_weights(network, path)
        return Model.described(network, description)


def model_in_checkpoint(path: Path) -> Model:
    """It needs neither Lightning nor the data."""
    return model_of(read_checkpoint(path), path)


def model_of(checkpoint: Checkpoint, path: Path) -> Model:
    """The model in a checkpoint that has been read from `path`."""
    with blaming(path):
        migrate(checkpoint, path)
        description = description_of(checkpoint)
        if description is None:
            raise UserError(f"{path}: {NO_CODEC}")
        state = checkpoint["state_dict"]
        has_precisions = bool(state["log_precision"].any())
        state = with_averages(state)
        J = description.couplings(state["J"])
        parts = network_parts(
            J, state, has_precisions, description.hidden, description.self_couplings, description.activation
        )
        return Model.described(description.family.network(parts, description.codec), description)


def is_model_of(model: Model, checkpoint: Checkpoint, path: Path) -> bool:
    """Whether `model` is the one in a checkpoint that has been read from `path`."""
    try:
        return is_same_model(model, model_of(checkpoint, path))
    except UserError:  # A checkpoint of format 1 has found no model of its own data.
        return False


def description_of(checkpoint: Checkpoint) -> Description | None:
    """Of a migrated checkpoint. One of format 1 has none if its run's model is gone."""
    machine = checkpoint["machine"]
    fingerprint = machine.get("data_fingerprint")
    return Description.from_state(checkpoint["state_dict"], fingerprint, machine.get("data_settings"))
