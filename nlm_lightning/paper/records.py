"""A measurement as a small JSON file, fit to keep in git. Numbers stay readable, and pictures are packed."""

import base64
import json
import zlib
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from nlm_lightning import files

DIGITS = 6


def as_bytes(images: Tensor) -> Tensor:
    """Images in [0, 1] as 8-bit ones, which a record stores compressed."""
    return (255 * images).round().to(torch.uint8)


def write_record(path: Path, record: dict[str, Any]) -> None:
    """Write `record` as JSON. It may hold tensors, whose floats are rounded to `DIGITS` significant digits."""
    files.write(path, json.dumps(record, default=_pack, separators=(",", ":")) + "\n")


def read_record(path: Path) -> dict[str, Any] | None:
    """The record at `path`, or `None` if it is missing or damaged."""
    try:
        record: dict[str, Any] = json.loads(path.read_bytes(), object_hook=_unpack)
        return record if "result" in record else None
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, zlib.error):
        return None


def _pack(tensor: Tensor) -> dict[str, Any]:
    flat = tensor.cpu().flatten()
    if tensor.dtype == torch.uint8:
        values: Any = base64.b64encode(zlib.compress(flat.numpy().tobytes(), 9)).decode()
    elif flat.is_floating_point():
        values = [float(f"{value:.{DIGITS}g}") for value in flat.tolist()]
    else:
        values = flat.tolist()
    return {"tensor": str(tensor.dtype).removeprefix("torch."), "shape": list(tensor.shape), "values": values}


def _unpack(part: dict[str, Any]) -> Any:
    if "tensor" not in part:
        return part
    values = part["values"]
    if isinstance(values, str):
        values = list(zlib.decompress(base64.b64decode(values)))
    return torch.tensor(values, dtype=vars(torch).get(part["tensor"])).view(part["shape"])
