"""Writing trials of a recording: as an array, as a table with a row for each bin, or as rasters."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

import torch
from torch import Tensor

from nlm_lightning import files
from nlm_lightning.codecs.recordings.codec import RecordingCodec
from nlm_lightning.outputs.csv_files import CsvColumns, stream_csv
from nlm_lightning.outputs.sample_streams import stream_npy
from nlm_lightning.plots import pictures

SUFFIXES = (".npy", ".csv", ".png")


def save_trials(path: Path, codec: RecordingCodec, blocks: Iterable[Tensor], n: int) -> None:
    """`blocks` are (trials, bins, neurons), and have `n` trials in all. A picture shows the first few."""
    suffix = path.suffix.lower()
    blocks = iter(blocks)
    first = next(blocks)  # What cannot be done is refused here, before any folder is made.
    if suffix == ".png":
        from nlm_lightning.plots.samples import sample_picture  # Brings matplotlib, which is slow to import.

        files.write(path, pictures.png(sample_picture(first, codec)))
        return
    with files.writing(path) as file:
        if suffix == ".npy":
            stream_npy(file, itertools.chain([first], blocks), n)
        else:
            stream_csv(file, _rows(itertools.chain([first], blocks), codec))


def _rows(blocks: Iterable[Tensor], codec: RecordingCodec) -> Iterator[CsvColumns]:
    trials = (trial for block in blocks for trial in block)
    for number, trial in enumerate(trials):
        columns = {"trial": torch.full((len(trial),), number), "bin": torch.arange(len(trial))}
        yield columns | dict(zip(codec.columns.names, trial.T, strict=True))
