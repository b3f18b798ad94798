"""`model.safetensors`: a network's weights beside its description. An autoencoder's file holds a codec alone."""

from pathlib import Path

from nlm_lightning.codecs.codec import Codec
from nlm_lightning.core.network import Network
from nlm_lightning.families.family import NetworkParts
from nlm_lightning.model.description import Description, pack_codec, unpack_codec
from nlm_lightning.tensor_files import Settings, blaming, read_parts, write_parts


def write_model(path: Path, net: Network, description: Description, **notes: object) -> None:
    """`notes` are stored among the file's settings."""
    tensors, settings = description.pack()
    weights = {"J": net.weights, "b": net.b, "precision": net.precision, "mask": net.mask, "signs": net.signs}
    tensors |= {name: part for name, part in weights.items() if part is not None}
    write_parts(path, tensors, settings | notes)


def read_model(path: Path) -> tuple[Network, Description]:
    tensors, settings = read_parts(path)
    description = Description.unpack(tensors, settings)
    parts = NetworkParts(
        description.couplings(tensors["J"]),
        tensors["b"],
        tensors.get("precision"),
        tensors.get("mask"),
        tensors.get("signs"),
        description.hidden,
        description.self_couplings,
        description.activation,
    )
    return description.family.network(parts, description.codec), description


def save_codec(codec: Codec, path: Path, **notes: object) -> None:
    tensors, settings = pack_codec(codec)
    write_parts(path, tensors, settings | notes)


def load_codec(path: Path) -> tuple[Codec, Settings]:
    """The codec in a file, with the settings that were saved beside it."""
    with blaming(path):
        tensors, settings = read_parts(path)
        return unpack_codec(tensors, settings), settings
