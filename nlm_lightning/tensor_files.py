"""Safetensors files with settings in JSON, so that opening one runs nobody's code."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from nlm_lightning import files
from nlm_lightning.errors import UserError

# Of models, checkpoints and run folders.
FORMAT_VERSION = 3

Tensors = dict[str, Tensor]
Settings = dict[str, Any]


def write_parts(path: Path, tensors: Tensors, settings: Settings) -> None:
    stored = {name: part.detach().to("cpu", copy=True).contiguous() for name, part in tensors.items()}
    metadata = {"format_version": str(FORMAT_VERSION), "settings": json.dumps(settings, default=str)}
    files.write(path, safetensors.torch.save(stored, metadata))


def read_parts(path: Path) -> tuple[Tensors, Settings]:
    with blaming(path), safetensors.safe_open(path, framework="pt") as file:
        metadata = file.metadata() or {}
        check_version(int(metadata["format_version"]), path)
        tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118 (not a dict)
        return tensors, json.loads(metadata["settings"])


def check_version(version: int, path: object) -> None:
    if version > FORMAT_VERSION:
        raise UserError(
            f"{path} has format {version}, newer than this release's {FORMAT_VERSION}. Upgrade nlm-lightning."
        )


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


def settings_as_tensor(settings: Settings) -> Tensor:
    """For a `state_dict`, whose users expect nothing but tensors."""
    return bytes_as_tensor(json.dumps(settings, default=str).encode())


def bytes_as_tensor(content: bytes) -> Tensor:
    return torch.frombuffer(bytearray(content), dtype=torch.uint8).clone()


def tensor_as_bytes(tensor: Tensor) -> bytes:
    return tensor.cpu().numpy().tobytes()
