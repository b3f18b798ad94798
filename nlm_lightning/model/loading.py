"""Opening a model's own file, or a checkpoint, as a `Model`."""

from pathlib import Path

from nlm_lightning.compat.formats import NO_CODEC
from nlm_lightning.errors import UserError
from nlm_lightning.model.checkpoint_file import migrate, read_checkpoint
from nlm_lightning.model.description import Description
from nlm_lightning.model.model import Model
from nlm_lightning.model.model_file import read_model
from nlm_lightning.model.parameters import network_parts, with_averages
from nlm_lightning.tensor_files import blaming


def load_model(path: Path) -> Model:
    with blaming(path):
        network, description = read_model(path)
        return Model.described(network, description)


def model_in_checkpoint(path: Path) -> Model:
    """It needs neither Lightning nor the data."""
    checkpoint = read_checkpoint(path)
    with blaming(path):
        migrate(checkpoint, path)
        state = checkpoint["state_dict"]
        machine = checkpoint["machine"]
        description = Description.from_state(state, machine.get("data_fingerprint"), machine.get("data_settings"))
        if description is None:
            raise UserError(f"{path}: {NO_CODEC}")
        has_precisions = bool(state["log_precision"].any())
        parts = network_parts(with_averages(state), has_precisions, description.hidden, description.self_couplings)
        return Model.described(description.family.network(parts, description.codec), description)
