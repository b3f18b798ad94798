"""The paper authors' files: `J.npy` and `B.npy`, with h = J @ φ + B."""

import math
import re
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from nlm_lightning import overwriting
from nlm_lightning.codecs.pixels import PixelCodec
from nlm_lightning.config.schema import Config
from nlm_lightning.core.network import Network
from nlm_lightning.core.synapses.dense import Dense
from nlm_lightning.errors import UserError
from nlm_lightning.families.sampler import SamplingSettings
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.model.model import Model
from nlm_lightning.paper.exported_arrays import read_array, write_array, write_in_blocks
from nlm_lightning.progress import log
from nlm_lightning.ram import rows_at_once

ROWS_AT_ONCE = 64


def import_network(couplings: Path, biases: Path | None, config: Config) -> None:
    """Make a run folder at `config.out`. The settings say how to sample, and what data to compare with."""
    folder = RunFolder(config.out)
    if folder.model_file.exists() or folder.config_file.exists():
        raise UserError(f"{folder.path} already holds a run. Choose another --out.")
    J = _finite(couplings)
    if J.ndim != 2 or J.shape[0] != J.shape[1]:
        raise UserError(f"{couplings} has shape {tuple(J.shape)}, but J must be square.")
    size = len(J)
    b = J.new_zeros(size) if biases is None else _finite(biases).to(J.dtype)
    if b.shape not in ((size,), (size, 1), (1, size)):
        raise UserError(f"{biases} has shape {tuple(b.shape)}, but J needs a row or a column of {size} biases.")
    has_diagonal = bool(J.diagonal().any())
    if has_diagonal and config.was_chosen("network.self_couplings") and not config.network.self_couplings:
        raise UserError(f"{couplings} has self-couplings, and import keeps them. Leave out network.self_couplings.")
    config = replace(config, network=replace(config.network, self_couplings=has_diagonal))
    side = math.isqrt(size)
    shape = tuple(config.data.shape or ((side, side) if side**2 == size else (1, size)))
    if math.prod(shape) != size:
        raise UserError(f"data.shape has {math.prod(shape)} pixels, but {couplings} has {size} neurons.")
    age = re.fullmatch(r"J_(\d{1,9})", couplings.stem)
    codec = PixelCodec(shape, config.data.clip, is_linear=has_diagonal and biases is None)
    sampling = SamplingSettings.of(config.dynamics, config.sample, codec)
    network = Network(J, b.flatten(), self_couplings=has_diagonal, activation=config.network.activation)
    Model(network, codec, age=int(age[1]) if age else 0, **sampling._asdict()).save(folder.model_file)
    folder.save_config(config)
    diagonal = f"self-couplings with a mean of {J.diagonal().mean():.3g}" if has_diagonal else "no self-couplings"
    log.info(f"Read {size:,} neurons, for images of {' × '.join(map(str, shape))}, with {diagonal}.")
    if codec.is_linear:
        log.info(
            "With a diagonal and no biases it is from the authors' older code, so pixels go in as 2·pixel − 1. "
            "For the paper's atanh, give a file of zero biases."
        )
    elif biases is None:
        log.info("No biases were given, so they are 0.")


def export_network(model: Model, folder: Path) -> list[Path]:
    """Write J.npy, and B.npy and precision.npy if the network has them. Returns their paths."""
    net = model.network.to("cpu")
    arrays = {"B.npy": net.b}
    if net.precision is not None:
        arrays["precision.npy"] = net.precision
    if net.precision is not None or net.hidden or model.field_gain or not isinstance(model.codec, PixelCodec):
        log.warning("This is not the paper's plain pixel machine: J and B alone will not give its samples.")
    if net.activation.name != "tanh":
        log.warning(f"These files name no activation. Import them with network.activation={net.activation.name}.")
    if not model.dynamics.onsager:
        log.warning("These files do not say that the Onsager term is off. Import them with dynamics.onsager=false.")
    if getattr(model.codec, "is_linear", False):  # As the older code saves it, which is how `import` knows.
        del arrays["B.npy"]
    targets = [folder / name for name in ("J.npy", *arrays)]
    overwriting.refuse(targets)
    _require_room_for_matrix(net, folder)
    write_in_blocks(folder / "J.npy", _rows_of_matrix(net), net.size)
    for name, tensor in arrays.items():
        write_array(folder / name, tensor)
    return targets


def _rows_of_matrix(net: Network) -> Iterator[torch.Tensor]:
    """J, a block at a time. A row is what an error of 1 in its neuron feeds back."""
    if isinstance(net.synapses, Dense):
        yield from net.J.split(ROWS_AT_ONCE)
        return
    for neurons in torch.arange(net.size).split(rows_at_once(net.size, ROWS_AT_ONCE)):
        errors = net.b.new_zeros(len(neurons), net.size).scatter_(1, neurons[:, None], 1.0)
        yield net.synapses.feed_back(errors)


def _require_room_for_matrix(net: Network, folder: Path) -> None:
    size = net.size * net.synapses.sources * net.b.element_size()
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    free = shutil.disk_usage(existing).free
    if size > free:
        raise UserError(
            f"J.npy has the whole matrix of {net.size:,} neurons, and needs {size / 1e9:,.1f} GB, but only "
            f"{free / 1e9:,.1f} GB is free in {existing}. The model's own file has just the synapses that exist."
        )


def _finite(path: Path) -> torch.Tensor:
    array = read_array(path)
    if array.dtype.kind not in "fiu" or not array.size or not np.isfinite(array).all():
        raise UserError(f"{path} must hold finite real numbers, and at least one.")
    return torch.from_numpy(np.array(array, dtype=np.float64 if array.itemsize == 8 else np.float32, order="C"))
