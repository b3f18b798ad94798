"""Writing samples in the format that a file's name asks for."""

import math
import os
from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from nlm_lightning import files, ram
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.codecs.recordings.codec import RecordingCodec
from nlm_lightning.errors import UserError
from nlm_lightning.families.sampler import FRAMES, Conditions
from nlm_lightning.model.model import Model
from nlm_lightning.outputs import trial_files
from nlm_lightning.outputs.csv_files import write_csv
from nlm_lightning.outputs.sample_streams import named_columns, save_blocks
from nlm_lightning.plots import pictures
from nlm_lightning.readers.arrays.numpy_files import write_npy

MOST_IN_A_FILM = 1024
# The samples, the sheet that they are laid out on, and two steps of its rounding, all as float32; then its bytes.
BYTES_PER_VALUE_IN_A_GRID = 18
# Pillow keeps four bytes for a pixel in colour, and two more while it makes the GIF.
BYTES_PER_PIXEL_IN_A_FRAME = 6
# A histogram sorts and copies its column.
COPIES_OF_A_CHARTED_COLUMN = 10


def check_target(path: Path, suffixes: tuple[str, ...]) -> None:
    """Refuse now what would otherwise fail after the work is done."""
    if path.suffix.lower() not in suffixes:
        raise UserError(f"Cannot write {path} for this model. The name must end in {', '.join(suffixes)}.")
    place = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir() or not place.is_dir() or not os.access(place, os.W_OK):
        raise UserError(f"Cannot write {path}. Choose a file in a writable folder.")


def save_samples(model: Model, path: Path, n: int, seed: int, steps: int | None, given: Conditions) -> None:
    """Draw `n` samples that meet the conditions, and write them. Only a picture holds them all in memory."""
    codec = model.codec
    if isinstance(codec, RecordingCodec):
        check_target(path, trial_files.SUFFIXES)
        blocks = model.sample_blocks(n, seed, steps, given)
        trial_files.save_trials(path, codec, (block.values for block in blocks), n)
        return
    check_target(path, (".npy", ".png", ".csv", ".parquet" if codec.columns else ".gif"))
    suffix = path.suffix.lower()
    if suffix == ".gif":
        _save_film(model.with_steps(steps), path, n, seed, given)
    elif suffix == ".png":
        _require_room(n, _bytes_in_a_picture(codec), path)
        save_examples(model.sample_given(n, seed, steps, given).values, codec, path)
    else:
        blocks = model.sample_blocks(n, seed, steps, replace(given, no_gaps=suffix == ".npy"))
        save_blocks(model, path, n, blocks, seed)


def save_examples(values: Tensor, codec: Codec, path: Path) -> None:
    """As a picture, an array, or a CSV file with a row for each example."""
    suffix = path.suffix.lower()
    if suffix == ".png":
        from nlm_lightning.plots.samples import sample_picture  # Brings matplotlib, which is slow to import.

        files.write(path, pictures.png(sample_picture(values, codec)))
    elif suffix == ".npy":
        write_npy(path, values)
    else:
        write_csv(path, named_columns(values, codec))


def _bytes_in_a_picture(codec: Codec) -> int:
    """What each sample takes while a picture of them all is made."""
    if codec.columns:
        return torch.float64.itemsize * (codec.shape[0] + COPIES_OF_A_CHARTED_COLUMN)
    return BYTES_PER_VALUE_IN_A_GRID * _pixels_in_a_grid(codec) * math.prod(codec.shape[2:])


def _pixels_in_a_grid(codec: Codec) -> int:
    height, width = codec.shape[:2]
    return (height + pictures.GAP) * (width + pictures.GAP)


def _require_room(n: int, bytes_each: int, path: Path) -> None:
    remedy = "Lower --n, or write a .npy or .csv file, which needs little memory at any length."
    ram.require(n * bytes_each, f"Showing {n:,} samples in {path}", remedy)


def _save_film(model: Model, path: Path, n: int, seed: int, given: Conditions) -> None:
    if n > MOST_IN_A_FILM and model.family.samples_in_steps:
        raise UserError(f"A GIF shows at most {MOST_IN_A_FILM} samples. Lower --n, or write a .npy file.")
    frames_bytes = FRAMES * BYTES_PER_PIXEL_IN_A_FRAME * _pixels_in_a_grid(model.codec)
    _require_room(n, frames_bytes + _bytes_in_a_picture(model.codec), path)
    frames = [pictures.grid(samples) for samples in model.sampler.film(range(n), seed, given)]
    files.write(path, pictures.gif(frames))
