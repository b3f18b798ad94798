"""Bringing the models and checkpoints of formats 1 and 2 up to date as they are read."""

import contextlib
import copy
from pathlib import Path
from typing import Any

import torch

from nlm_lightning.codecs.codec import Codec
from nlm_lightning.errors import UserError
from nlm_lightning.tensor_files import Settings, read_parts, settings_as_tensor

NO_CODEC = (
    "A checkpoint of format 1 holds no codec. Put it back in its run folder, beside model.safetensors; or load it with "
    "LangevinMachine.load_from_checkpoint, and call Trainer.validate or fit with the DataModule that it was trained on."
)


def upgraded_description(settings: Settings) -> Settings:
    """Format 1 had no self-couplings. Before format 3 the activation was tanh, and the codec told the family."""
    family = "ordered" if settings["codec"] in ("cells", "shades") else "recurrent"
    return {"family": family, "self_couplings": False, "activation": "tanh"} | settings


def upgrade_checkpoint(checkpoint: dict[str, Any], version: int, path: str | Path | None) -> None:
    """In place. Format 1 counted its steps as today's format does."""
    if version == 1:
        checkpoint["machine"]["data_fingerprint"] = checkpoint.get("data_fingerprint")
        _take_description_from_run_folder(checkpoint, path)
    if version == 2:
        _count_steps_as_manual(checkpoint)


def check_copy_of_autoencoder(codec: Codec, model_file: Path, copy_file: Path) -> None:
    """A run of format 1 has its autoencoder in two files without checksums, so neither can vouch for the other."""
    try:
        copied, _ = read_parts(copy_file)
    except UserError:
        return
    own = {f"codec.{name}": part for name, part in codec.state_dict().items()}
    if not all(torch.equal(own[name], copied[name]) for name in own.keys() & copied.keys()):
        raise UserError(
            f"{model_file} and {copy_file} hold different autoencoders, so one of them is damaged.\n"
            "Replace both with whole copies. Or delete the damaged one, and repeat the run's fit command."
        )


def _count_steps_as_manual(checkpoint: dict[str, Any]) -> None:
    """Format 2 trained under automatic optimisation, for which Lightning reads `global_step` from another counter."""
    loop = checkpoint["loops"]["fit_loop"]
    steps = loop["epoch_loop.automatic_optimization.optim_progress"]["optimizer"]["step"]
    loop["epoch_loop.manual_optimization.optim_step_progress"] = copy.deepcopy(steps)


def _take_description_from_run_folder(checkpoint: dict[str, Any], path: str | Path | None) -> None:
    """In format 1 only the run's model had the codec. It is taken if the two have learned from the same data."""
    machine = checkpoint["machine"]
    if not path or not machine["data_fingerprint"]:
        return
    for folder in Path(path).absolute().parents[:2]:
        with contextlib.suppress(UserError):
            tensors, settings = read_parts(folder / "model.safetensors")
            if settings.get("data_fingerprint") == machine["data_fingerprint"]:
                state = checkpoint["state_dict"]
                state.update({name: part for name, part in tensors.items() if name.startswith("codec.")})
                state["description"] = settings_as_tensor(settings | {"age": machine["age"], "data_settings": None})
