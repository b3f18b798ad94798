"""`model.safetensors`: plain tensors and JSON, so that opening a model runs nobody's code."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

import safetensors
import safetensors.torch

from nlm_lightning import files
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.errors import UserError
from nlm_lightning.model.model import Model
from nlm_lightning.model.storage.description import Description, Settings, Tensors, assemble, pack_codec, unpack_codec

FORMAT_VERSION = 2


def save_model(model: Model, path: Path, **notes: object) -> None:
    """`notes` are stored among the file's settings."""
    net = model.network
    parts = {"J": net.J, "b": net.b, "precision": net.precision, "mask": net.mask, "signs": net.signs}
    tensors, settings = Description(model.codec, model.sampler, model.history, net.hidden, net.self_couplings).pack()
    _write(path, tensors | {name: part for name, part in parts.items() if part is not None}, settings | notes)


def load_model(path: Path) -> Model:
    with blaming(path):
        tensors, settings = read_parts(path)
        description = Description.unpack(tensors, settings)
        wiring = description.hidden, description.codec.readouts, description.self_couplings
        return description.model(assemble(tensors, *wiring))


def save_codec(codec: Codec, path: Path, **notes: object) -> None:
    tensors, settings = pack_codec(codec)
    _write(path, tensors, settings | notes)


def load_codec(path: Path) -> tuple[Codec, Settings]:
    """The codec in a file, with the settings that were saved beside it."""
    with blaming(path):
        tensors, settings = read_parts(path)
        return unpack_codec(tensors, settings), settings


def read_parts(path: Path) -> tuple[Tensors, Settings]:
    with blaming(path), safetensors.safe_open(path, framework="pt") as file:
        metadata = file.metadata() or {}
        check_version(int(metadata["format_version"]), FORMAT_VERSION, path)
        tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118 (not a dict)
        return tensors, json.loads(metadata["settings"])


def _write(path: Path, tensors: Tensors, settings: Settings) -> None:
    stored = {name: part.detach().to("cpu", copy=True).contiguous() for name, part in tensors.items()}
    metadata = {"format_version": str(FORMAT_VERSION), "settings": json.dumps(settings, default=str)}
    files.write(path, safetensors.torch.save(stored, metadata))


def check_version(version: int, newest: int, path: object) -> None:
    if version > newest:
        raise UserError(f"{path} has format {version}, newer than this release's {newest}. Upgrade nlm-lightning.")


@contextlib.contextmanager
def blaming(path: object) -> Iterator[None]:
    """Turn whatever goes wrong in making sense of a file into one message that names it."""
    try:
        yield
    except UserError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError, safetensors.SafetensorError) as error:
        reason = f"no {error}" if isinstance(error, KeyError) else str(error).splitlines()[0]
        raise UserError(
            f"{path} is damaged or is not an nlm-lightning model ({reason}). Copy it again, or rerun fit."
        ) from error
