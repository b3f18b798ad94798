"""Writing restored examples in the form that they came in, with their spread and their draws beside them."""

from pathlib import Path
from typing import NamedTuple

from torch import Tensor

from nlm_lightning import files
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.families.sampler import Restoration
from nlm_lightning.outputs.csv_files import write_csv
from nlm_lightning.outputs.one_convention import with_decimal_points
from nlm_lightning.outputs.sample_files import save_examples
from nlm_lightning.outputs.sample_streams import named_columns
from nlm_lightning.plots import pictures
from nlm_lightning.readers.cues_and_masks import Cues


class RestoredFiles(NamedTuple):
    best: Path
    spread: Path
    draws: Path

    @classmethod
    def beside(cls, path: Path) -> "RestoredFiles":
        return cls(path, path.with_stem(f"{path.stem}-spread"), path.with_name(f"{path.stem}-draws.npy"))


def save_restoration(restored: Restoration, cues: Cues, codec: Codec, path: Path) -> list[Path]:
    """Returns the files that were written. A single draw has no spread, and gets one file."""
    targets = RestoredFiles.beside(path)
    _save_like(cues, restored.best, codec, targets.best)
    if len(restored.draws) == 1:
        return [targets.best]
    _save_like(cues, restored.spread, codec, targets.spread)
    save_examples(restored.draws, codec, targets.draws)
    return list(targets)


def _save_like(cues: Cues, values: Tensor, codec: Codec, path: Path) -> None:
    """One picture stays one picture, and a table keeps its other columns."""
    suffix = path.suffix.lower()
    if suffix == ".csv" and cues.table:
        write_csv(path, {**with_decimal_points(cues.table), **named_columns(values, codec)})
    elif suffix == ".png" and cues.is_single:
        files.write(path, pictures.png(pictures.as_picture(pictures.mosaic(values, 1))))
    elif suffix == ".npy" and cues.is_single:
        save_examples(values[0], codec, path)
    else:
        save_examples(values, codec, path)
