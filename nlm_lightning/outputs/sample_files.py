"""Writing samples in the format that a file's name asks for."""

import os
from dataclasses import replace
from pathlib import Path

from torch import Tensor

from nlm_lightning import files
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.errors import UserError
from nlm_lightning.families.sampler import Conditions
from nlm_lightning.model.model import Model
from nlm_lightning.outputs.csv_files import write_csv
from nlm_lightning.outputs.table_files import write_table
from nlm_lightning.plots import pictures
from nlm_lightning.readers.arrays.numpy_files import write_npy

MOST_IN_A_FILM = 1024


def check_target(path: Path, suffixes: tuple[str, ...]) -> None:
    """Refuse now what would otherwise fail after the work is done."""
    if path.suffix.lower() not in suffixes:
        raise UserError(f"Cannot write {path} for this model. The name must end in {', '.join(suffixes)}.")
    place = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir() or not place.is_dir() or not os.access(place, os.W_OK):
        raise UserError(f"Cannot write {path}. Choose a file in a writable folder.")


def save_samples(model: Model, path: Path, n: int, seed: int, steps: int | None, given: Conditions) -> None:
    """Draw `n` samples that meet the conditions, and write them."""
    codec = model.codec
    check_target(path, (".npy", ".png", ".csv", ".parquet" if codec.columns else ".gif"))
    suffix = path.suffix.lower()
    if suffix == ".gif":
        _save_film(model.with_steps(steps), path, n, seed, given)
        return
    values, labels = model.sample_given(n, seed, steps, replace(given, no_gaps=suffix == ".npy"))
    if suffix == ".npy":
        write_npy(path, codec.as_array(values))
    elif suffix in (".csv", ".parquet") and codec.columns:
        rows, columns = codec.as_table(values, labels)
        write_table(path, columns, rows)
    else:
        save_examples(values, codec, path)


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


def named_columns(values: Tensor, codec: Codec) -> dict[str, Tensor | list[str]]:
    rows = values.flatten(1)
    names = codec.columns.names if codec.columns else [f"pixel_{index}" for index in range(rows.shape[1])]
    return dict(zip(names, rows.T, strict=True))


def _save_film(model: Model, path: Path, n: int, seed: int, given: Conditions) -> None:
    if n > MOST_IN_A_FILM and model.family.samples_in_steps:
        raise UserError(f"A GIF shows at most {MOST_IN_A_FILM} samples. Lower --n, or write a .npy file.")
    frames = [pictures.grid(samples) for samples in model.sampler.film(range(n), seed, given)]
    files.write(path, pictures.gif(frames))
