"""Safetensors files with a checksum and with settings in JSON, so that opening one runs nobody's code."""

import contextlib
import hashlib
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

CHECKSUM_PREFIX = "sha256:"
# What a garbled file can make its reader raise.
DAMAGE = (
    OSError,
    LookupError,
    TypeError,
    ValueError,
    ArithmeticError,
    AttributeError,
    AssertionError,
    RuntimeError,
    safetensors.SafetensorError,
)

Tensors = dict[str, Tensor]
Settings = dict[str, Any]


class DamagedFile(UserError):
    """`problem` is the message without its remedy, for a caller that knows a better one."""

    def __init__(self, problem: str, remedy: str = "Replace it with a whole copy.") -> None:
        super().__init__(f"{problem} {remedy}")
        self.problem = problem
        self.remedy = remedy

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.problem, self.remedy)


def write_parts(path: Path, tensors: Tensors, settings: Settings) -> None:
    write_tensors(path, tensors, {"format_version": str(FORMAT_VERSION), "settings": json.dumps(settings, default=str)})


def read_parts(path: Path) -> tuple[Tensors, Settings]:
    with blaming(path):
        tensors, metadata = read_tensors(path)
        check_version(int(metadata["format_version"]), path)
        return tensors, json.loads(metadata["settings"])


def write_tensors(path: Path, tensors: Tensors, metadata: dict[str, str]) -> None:
    """Write a safetensors file, with a checksum of all that it holds among its metadata."""
    stored = {name: part.detach().to("cpu", copy=True).contiguous() for name, part in tensors.items()}
    files.write(path, serialised(stored, metadata))


def serialised(tensors: Tensors, metadata: dict[str, str]) -> bytes:
    """What `write_tensors` writes, for contiguous tensors on the CPU that share no memory."""
    return safetensors.torch.save(tensors, metadata | {"checksum": _checksum(tensors, metadata)})


def read_tensors(path: Path) -> tuple[Tensors, dict[str, str]]:
    """The inverse of `write_tensors`. It raises `DamagedFile` if the file has a checksum and does not match it."""
    with blaming(path), safetensors.safe_open(path, framework="pt") as file:
        metadata = file.metadata() or {}
        tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118 (not a dict)
    if _has_checksum(metadata):
        stored = metadata.pop("checksum", None)
        if stored != _checksum(tensors, metadata):
            raise DamagedFile(f"{path} is damaged: it does not match its checksum.")
    # Until they are copied, the tensors are mapped onto the file.
    return {name: part.clone() for name, part in tensors.items()}, metadata


def has_checksum(path: Path) -> bool:
    """Files of formats 1 and 2 have none."""
    with blaming(path), safetensors.safe_open(path, framework="pt") as file:
        return _has_checksum(file.metadata() or {})


def _has_checksum(metadata: dict[str, str]) -> bool:
    """Either the key or the value gives it away, since the other may be what is damaged."""
    return "checksum" in metadata or any(value.startswith(CHECKSUM_PREFIX) for value in metadata.values())


def _checksum(tensors: Tensors, metadata: dict[str, str]) -> str:
    layout = {name: [str(part.dtype), list(part.shape)] for name, part in tensors.items()}
    digest = hashlib.sha256(json.dumps([metadata, layout], sort_keys=True).encode())
    for name in sorted(tensors):
        if tensors[name].numel():
            digest.update(tensors[name].flatten().view(torch.uint8).numpy().data)
    return CHECKSUM_PREFIX + digest.hexdigest()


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
    except DAMAGE as error:
        reason = f"no {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0]
        raise DamagedFile(f"{path} is damaged or is not an nlm-lightning model ({reason}).") from error


def settings_as_tensor(settings: Settings) -> Tensor:
    """For a `state_dict`, whose users expect nothing but tensors."""
    return bytes_as_tensor(json.dumps(settings, default=str).encode())


def bytes_as_tensor(content: bytes) -> Tensor:
    return torch.frombuffer(bytearray(content), dtype=torch.uint8).clone()


def tensor_as_bytes(tensor: Tensor) -> bytes:
    return tensor.cpu().numpy().tobytes()
