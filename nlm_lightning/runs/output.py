"""Writing samples and restored examples in the format that a file's name asks for."""

import csv
import io
import math
import os
from pathlib import Path

import numpy as np
from torch import Tensor

from nlm_lightning import files, progress
from nlm_lightning.data.codecs import Codec
from nlm_lightning.errors import UserError
from nlm_lightning.plots import pictures
from nlm_lightning.runs.model import Model

FRAMES = 60
MOST_IN_A_FILM = 1024
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_target(path: Path, suffixes: tuple[str, ...]) -> None:
    """Refuse now what would otherwise fail after the work is done."""
    if path.suffix.lower() not in suffixes:
        raise UserError(f"Cannot write {path} for this model. The name must end in {', '.join(suffixes)}.")
    place = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir() or not place.is_dir() or not os.access(place, os.W_OK):
        raise UserError(f"Cannot write {path}. Choose a file in a writable folder.")


def save_examples(values: Tensor, codec: Codec, path: Path, labels: list[str] | None = None) -> None:
    suffix = path.suffix.lower()
    if suffix == ".png":
        from nlm_lightning.runs.report import sample_picture  # Brings matplotlib, which is slow to import.

        files.write(path, pictures.png(sample_picture(values, codec)))
    elif suffix == ".npy":
        with files.writing(path) as file:
            np.save(file, values.numpy())
    else:
        save_table(values.flatten(1), codec, path, labels)


def save_table(rows: Tensor, codec: Codec, path: Path, labels: list[str] | None) -> None:
    columns = codec.columns
    header = list(columns.names) if columns else [f"pixel_{index}" for index in range(rows.shape[1])]
    labelled = bool(labels and columns and columns.label is not None)
    if labelled and columns:
        header.insert(columns.label_position, columns.label or "")
    # Excel reads UTF-8 only after a byte-order mark, and plain ASCII needs none.
    encoding = "utf-8" if all(text.isascii() for text in {*header, *(labels or ())}) else "utf-8-sig"
    with files.writing(path) as file:
        text = io.TextIOWrapper(file, encoding, newline="")
        writer = csv.writer(text)
        writer.writerow(map(inert, header))
        for index, row in enumerate(rows):
            cells = ["" if math.isnan(value) else f"{value:.{15 if columns else 7}g}" for value in row.tolist()]
            if labelled and columns and labels:
                cells.insert(columns.label_position, inert(labels[index]))
            writer.writerow(cells)
        text.detach()


def inert(text: str) -> str:
    """Text that a spreadsheet shows, and does not run as a formula."""
    is_number = text.lstrip("+-").replace(".", "", 1).isdecimal() and text[1:2] not in ("+", "-")
    return (
        f"'{text}"
        if not is_number and (text.startswith(FORMULA_STARTS) or text.lstrip().startswith(FORMULA_STARTS))
        else text
    )


def save_film(model: Model, path: Path, n: int, seed: int, steps: int | None, label: str | None) -> None:
    """Samples forming from noise. Frames crowd at the start, where the most happens."""
    if n > MOST_IN_A_FILM:
        raise UserError(f"A GIF shows at most {MOST_IN_A_FILM} samples. Lower --n, or write a .npy file.")
    steps = model.steps if steps is None else steps
    stops = sorted({round(steps * (frame / FRAMES) ** 2) for frame in range(FRAMES + 1)})
    with progress.task("Sampling", n * steps) as task:
        frames = [
            pictures.grid(model.decode(chains.x)) for chains in model.evolve(range(n), stops, seed, label, task.advance)
        ]
    files.write(path, pictures.gif(frames))
