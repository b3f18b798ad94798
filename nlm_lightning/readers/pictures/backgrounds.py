"""What to lay transparent pictures on, so that their shapes can still be seen."""

from dataclasses import dataclass

from torch import Tensor

WHITE = 1.0
GREY = 0.5
BLACK = 0.0
NAMES = {WHITE: "white", GREY: "grey", BLACK: "black"}
LEAST_CONTRAST = 0.125
# A few white shapes among many ordinary pictures do not change the background of them all.
LEAST_SHARE_LOST = 0.05


@dataclass
class Visibility:
    """How many pictures of a set are partly transparent, and how many of those would vanish on white or on black."""

    transparent: int = 0
    white: int = 0
    black: int = 0

    def add(self, pictures: Tensor) -> None:
        """Count in a stack of (H, W, 4) pictures in [0, 1]."""
        colour = pictures[..., :3].flatten(1, 2)
        opacity = pictures[..., 3].flatten(1)
        faintest, strongest = opacity.aminmax(dim=1)
        # Smoothed edges often have a fringe of another colour, so only a shape's most solid part counts.
        is_edge = opacity < 0.9 * strongest[:, None]
        has_shape = (faintest < 1) & (strongest > 0)
        is_white = (is_edge | (colour.amin(2) > 1 - LEAST_CONTRAST)).all(1)
        is_black = (is_edge | (colour.amax(2) < LEAST_CONTRAST)).all(1)
        self.transparent += int((faintest < 1).sum())
        self.white += int((has_shape & is_white).sum())
        self.black += int((has_shape & is_black).sum())

    def background(self, count: int) -> float:
        """The shade to lay a set of `count` pictures on: white, unless too many would vanish on it."""
        if self.white < LEAST_SHARE_LOST * count:
            return WHITE
        return GREY if self.black else BLACK

    def notes(self, background: float) -> list[str]:
        """What to tell the user about the background, if any picture is transparent."""
        if not self.transparent:
            return []
        note = f"{self.transparent:,} pictures are partly transparent, and were laid on {NAMES[background]}"
        if background != WHITE:
            return [f"{note}, because {self.white:,} would vanish on white."]
        if self.white:
            return [f"{note}, on which {self.white:,} can hardly be seen."]
        return [f"{note}."]
