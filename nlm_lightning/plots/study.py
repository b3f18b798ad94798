"""What an analysis gives: a figure, and the numbers behind it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from PIL import Image

from nlm_lightning import files, overwriting
from nlm_lightning.plots import pictures, style


class StudyFiles(NamedTuple):
    png: Path
    pdf: Path
    numbers: Path
    animation: Path

    @classmethod
    def named(cls, folder: str | Path, name: str) -> "StudyFiles":
        return cls(*(Path(folder, f"{name}.{suffix}") for suffix in ("png", "pdf", "json", "gif")))


@dataclass(frozen=True)
class Study:
    """`summary` holds the headline metrics, and `data` whatever else is plotted. `save` spares the `inputs`."""

    figure: Figure
    summary: dict[str, Any]
    data: dict[str, Any] = field(default_factory=dict)
    frames: Sequence[Image.Image] = ()
    inputs: overwriting.Inputs = field(default=tuple, repr=False, compare=False)

    def _repr_png_(self) -> bytes:
        """In a notebook, a study shows its figure."""
        return pictures.png(style.rendered(self.figure))

    def save(self, folder: str | Path, name: str) -> list[Path]:
        """Write NAME.png, .pdf and .json, and .gif if there is an animation. Returns their paths."""
        targets = StudyFiles.named(folder, name)
        with overwriting.protecting(self.inputs):
            overwriting.refuse(targets)
        style.save(self.figure, targets.png)
        style.save(self.figure, targets.pdf)
        numbers = {"summary": self.summary, **self.data}
        files.write(targets.numbers, json.dumps(numbers, default=lambda tensor: tensor.tolist()))
        if not self.frames:
            return [targets.png, targets.pdf, targets.numbers]
        files.write(targets.animation, pictures.gif(self.frames))
        return list(targets)
