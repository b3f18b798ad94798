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
    """`summary` holds the headline figures, and `data` whatever else is plotted."""

    figure: Figure
    summary: dict[str, Any]
    data: dict[str, Any] = field(default_factory=dict)
    frames: Sequence[Image.Image] = ()

    def _repr_png_(self) -> bytes:
        """In a notebook, a study shows its figure."""
        return pictures.png(style.rendered(self.figure))

    def save(self, folder: str | Path, name: str) -> list[Path]:
        """Write NAME.png, .pdf and .json, and .gif if there is an animation."""
        png, pdf, numbers, film = (Path(folder) / f"{name}.{kind}" for kind in ("png", "pdf", "json", "gif"))
        style.save(self.figure, png)
        style.save(self.figure, pdf)
        files.write(numbers, json.dumps({"summary": self.summary, **self.data}, default=lambda tensor: tensor.tolist()))
        if self.frames:
            files.write(film, pictures.gif(self.frames))
        return [png, pdf, numbers, *([film] if self.frames else [])]
