"""Writing samples and restored examples in the format that a file's name asks for."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torch import Tensor

from nlm_lightning import files, progress
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.errors import UserError
from nlm_lightning.model.csv_files import write_csv
from nlm_lightning.model.model import Model
from nlm_lightning.model.ordered.row_model import RowModel
from nlm_lightning.model.restoration import Restoration
from nlm_lightning.model.table_files import write_table
from nlm_lightning.plots import pictures
from nlm_lightning.readers.arrays.numpy_files import write_npy
from nlm_lightning.readers.cues_and_masks import Cues
from nlm_lightning.readers.tables.conversions import as_array

FRAMES = 60
MOST_IN_A_FILM = 1024


def check_target(path: Path, suffixes: tuple[str, ...]) -> None:
    """Refuse now what would otherwise fail after the work is done."""
    if path.suffix.lower() not in suffixes:
        raise UserError(f"Cannot write {path} for this model. The name must end in {', '.join(suffixes)}.")
    place = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir() or not place.is_dir() or not os.access(place, os.W_OK):
        raise UserError(f"Cannot write {path}. Choose a file in a writable folder.")


def save_samples(
    model: Model, path: Path, n: int, seed: int, steps: int | None, label: str | None, given: Mapping[str, Any]
) -> None:
    suffix = path.suffix.lower()
    if isinstance(model, RowModel) and suffix in (".npy", ".png"):
        rows = model.sample_rows(n, seed, label=label, given=given, for_array=suffix == ".npy")
        save_examples(as_array(rows, model.codec.columns) if suffix == ".npy" else rows, model.codec, path)
    elif suffix in (".csv", ".parquet") and model.codec.columns:
        values, columns = model.sample_table(n, seed, steps=steps, label=label, given=given)
        write_table(path, columns, values)
    elif suffix == ".gif":
        save_film(model, path, n, seed, steps, model.label_in(given, label))
    else:
        save_examples(model.sample(n, seed, steps=steps, label=model.label_in(given, label)), model.codec, path)


def save_examples(values: Tensor, codec: Codec, path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix == ".png":
        from nlm_lightning.plots.samples import sample_picture  # Brings matplotlib, which is slow to import.

        files.write(path, pictures.png(sample_picture(values, codec)))
    elif suffix == ".npy":
        write_npy(path, values)
    else:
        write_csv(path, _named_columns(values, codec))


def _named_columns(values: Tensor, codec: Codec) -> dict[str, Tensor | list[str]]:
    rows, columns = values.flatten(1), codec.columns
    names = columns.names if columns else [f"pixel_{index}" for index in range(rows.shape[1])]
    return dict(zip(names, rows.T, strict=True))


def restoration_files(path: Path) -> tuple[Path, Path, Path]:
    return path, path.with_stem(f"{path.stem}-spread"), path.with_name(f"{path.stem}-draws.npy")


def save_restoration(restored: Restoration, cues: Cues, codec: Codec, path: Path) -> list[Path]:
    """In the form that the cues had: one picture stays one picture, and a table keeps its other columns."""
    _, spread, draws = restoration_files(path)
    results = {path: restored.best}
    if len(restored.draws) > 1:
        results[spread] = restored.spread
    for target, values in results.items():
        if target.suffix.lower() == ".csv" and cues.table:
            write_csv(target, {**cues.table.columns, **_named_columns(values, codec)})
        elif target.suffix.lower() == ".png" and cues.is_single:
            files.write(target, pictures.png(pictures.as_picture(pictures.mosaic(values, 1))))
        else:
            save_examples(values[0] if cues.is_single and target.suffix.lower() == ".npy" else values, codec, target)
    if len(restored.draws) == 1:
        return [path]
    save_examples(restored.draws, codec, draws)
    return [*results, draws]


def save_film(model: Model, path: Path, n: int, seed: int, steps: int | None, label: str | int | None) -> None:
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
