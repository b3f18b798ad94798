"""What an analysis gives: a figure, and the numbers behind it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

from nlm_lightning import files
from nlm_lightning.plots import pictures, style


@dataclass(frozen=True)
class Study:
    """`summary` holds the headline metrics, and `data` whatever else is plotted."""

    figure: Figure
    summary: dict[str, Any]
    data: dict[str, Any] = field(default_factory=dict)
    frames: Sequence[Image.Image] = ()

    def _repr_png_(self) -> bytes:
        """In a notebook, a study shows its figure."""
        return pictures.png(style.rendered(self.figure))

    def save(self, folder: str | Path, name: str) -> list[Path]:
        """Write NAME.png, .pdf and .json, and .gif if there is an animation. Returns their paths."""
        written = [Path(folder, f"{name}.png"), Path(folder, f"{name}.pdf")]
        for path in written:
            style.save(self.figure, path)
        numbers = Path(folder, f"{name}.json")
        files.write(numbers, json.dumps({"summary": self.summary, **self.data}, default=lambda tensor: tensor.tolist()))
        written.append(numbers)
        if self.frames:
            animation = Path(folder, f"{name}.gif")
            files.write(animation, pictures.gif(self.frames))
            written.append(animation)
        return written
