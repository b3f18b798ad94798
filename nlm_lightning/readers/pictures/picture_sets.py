"""The pictures in a file, a folder or a zip archive, read into one stack."""

import contextlib
import itertools
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed
from nlm_lightning.ram import rows_at_once
from nlm_lightning.readers import corrections
from nlm_lightning.readers.examples import Examples
from nlm_lightning.readers.hot_pixels import HotPixels
from nlm_lightning.readers.image_scaling import Range, choose_range, reserve, resized, target_shape
from nlm_lightning.readers.pictures.backgrounds import WHITE, Visibility
from nlm_lightning.readers.pictures.decoding import DamagedPicture, Page, PictureFile, Pixels, decode, pages
from nlm_lightning.readers.pictures.folders import list_folder, on_disk
from nlm_lightning.readers.pictures.listing import Listing
from nlm_lightning.readers.pictures.zip_archives import list_archive, open_archive

MOST_NAMED = 200
STACK_WHITE = 65535


class _Stack(NamedTuple):
    """Images with white at `STACK_WHITE`, each one's extremes and white as it was saved, and what is transparent."""

    images: Tensor
    extremes: Tensor
    whites: list[float | None]
    visibility: Visibility
    hot_pixels: HotPixels
    inverted_from: set[float | None]


@contextlib.contextmanager
def open_pictures(path: Path, config: DataConfig) -> Iterator["PictureSet"]:
    """The pictures in a folder, a zip archive or a single file. They can be read until the block ends."""
    if path.is_dir():
        yield PictureSet(path, list_folder(path), config)
    elif path.suffix.lower() == ".zip":
        with open_archive(path) as archive:
            yield PictureSet(path, list_archive(archive, path), config)
    else:
        yield PictureSet(path, Listing(path, [on_disk(path)]), config)


class PictureSet:
    """`pages` are in the order of their names. `damaged` has the reason for each file that has failed so far."""

    def __init__(self, path: Path, listing: Listing, config: DataConfig) -> None:
        if not listing.pictures:
            raise _no_pictures(path, listing)
        self.path = path
        self.listing = listing
        self.config = config
        self.pages: list[Page] = []
        self.damaged: dict[Path, str] = {}
        for file in listing.pictures:
            with self._noting_damage(file):
                self.pages += pages(file)
        self._refuse_if_none_is_whole()

    def whole(self) -> Tensor:
        """Which of the pages are not known to be damaged."""
        return torch.tensor([page.path not in self.damaged for page in self.pages])

    def read(self, which: Tensor, open_range: Range | None = None) -> Examples | None:
        """The pages at the indices `which`, as images in [0, 1].

        Returns `None` if some turn out to be damaged, and may be skipped: choose again among the `whole` ones.
        `open_range` replaces detection in formats that have no fixed white.
        """
        chosen = [self.pages[index] for index in which.tolist()]
        damaged_before = len(self.damaged)
        stack = self._stack(chosen, WHITE)
        self._refuse_if_none_is_whole()
        if self.damaged and not self.config.skip_damaged:
            them = "it" if len(self.damaged) == 1 else "them"
            raise UserError(f"{self._damage()}.\nReplace or remove {them}, or add data.skip_damaged=true.")
        if len(self.damaged) > damaged_before:
            return None

        visibility = stack.visibility
        background = visibility.background(len(chosen))
        open_range, strays = self._open_range(stack, open_range)
        # Resizing would smear a hot pixel over its neighbours, so it is clipped before.
        limits = open_range if strays and self.config.resize else None
        if background != WHITE or limits:
            del stack  # Two might not fit in memory.
            stack = self._stack(chosen, background, limits)
        scale, range_notes = self._scale_in_place(stack, open_range)
        notes = visibility.notes(background)
        if stack.inverted_from - {None}:
            notes.append("TIFF files that say that white is zero are inverted, before data.range applies.")
        return Examples(stack.images, notes=notes + range_notes + strays, value_range=scale)

    def read_all(self, open_range: Range | None = None) -> Examples:
        """All the pictures that are not damaged."""
        while True:
            examples = self.read(self.whole().nonzero()[:, 0], open_range)
            if examples is not None:
                return examples

    def notes(self, label_file: Path | None = None) -> list[str]:
        """Notes for the user on the files that gave several pictures, or none."""
        name_of = self.listing.name_of
        notes = []
        later = [page.path for first, page in itertools.pairwise(self.pages) if first.path == page.path]
        if several := [name_of(path) for path in dict.fromkeys(later) if path not in self.damaged]:
            notes.append(f"Each frame or page of {listed(several, 3)} is a picture.")
        if self.damaged:
            notes.append(self.damage_note())
        if skipped := [name_of(path) for path in self.listing.skipped if path != label_file]:
            notes.append(f"Skipped {len(skipped):,} hidden or other entries: {listed(skipped, 6)}.")
        return notes

    def damage_note(self) -> str:
        return f"Skipped as damaged (data.skip_damaged): {self._damaged_names()}."

    def _stack(self, chosen: Sequence[Page], background: float, limits: Range | None = None) -> _Stack:
        """Decode and resize the pages. The stack is grey until a picture in colour turns up."""
        self._check_sizes(chosen)
        count = len(chosen)
        images = reserve(count, target_shape(chosen[0].size, self.config), self.path, self.config)
        extremes = torch.empty(count, 2)
        whites: list[float | None] = [None] * count
        visibility = Visibility()
        hot_pixels = HotPixels()
        inverted_from: set[float | None] = set()
        first = None
        for index, pixels in self._decoded(chosen, background):
            page = chosen[index]._replace(size=(pixels.values.shape[0], pixels.values.shape[1]))
            extremes[index] = torch.stack(pixels.values.aminmax())
            whites[index] = pixels.white
            if pixels.with_opacity is not None:
                visibility.add(pixels.with_opacity[None])
            if pixels.white is None:
                inverted_from.add(pixels.inverted_from)
            if pixels.white is None and not self.config.range and corrections.are_on():
                hot_pixels.add(pixels.values[None])
            if pixels.white is None and limits:
                pixels.values.clamp_(*limits)
            # Scaling comes before resizing where it can, so that 8 and 16 bits round alike.
            image = resized(pixels.values[None] * (STACK_WHITE / (pixels.white or STACK_WHITE)), self.config)[0]
            if first is None:
                first = page
                images = images.view(count, *image.shape[:2])
            if image.shape[:2] != images.shape[1:3]:
                raise _different_sizes(first, page)
            if image.ndim == 3 and images.ndim == 3:
                images = reserve(count, tuple(image.shape), self.path, self.config).copy_(images[..., None])
            if image.ndim == 2 and images.ndim == 4:
                image = image[..., None]
            images[index] = image
        return _Stack(images, extremes, whites, visibility, hot_pixels, inverted_from)

    def _check_sizes(self, chosen: Sequence[Page]) -> None:
        if not chosen:
            raise UserError(f"{self._damage()}. No other picture is in data.classes, so choose other classes.")
        if self.config.resize:
            return
        for page in chosen:  # A PNG may name its rotation only after its pixels, so sides may yet be swapped.
            if sorted(page.size) != sorted(chosen[0].size):
                raise _different_sizes(chosen[0], page)

    def _open_range(self, stack: _Stack, given: Range | None) -> tuple[Range, list[str]]:
        """The range of the pictures whose format has no fixed white, and a note if they have hot pixels."""
        extremes = stack.extremes[torch.tensor([white is None for white in stack.whites])]
        if not len(extremes):
            return Range(0, STACK_WHITE), []
        top = next(iter(stack.inverted_from)) if len(stack.inverted_from) == 1 else None

        def range_for(lowest: float, highest: float) -> Range:
            if top is None or self.config.range:
                return choose_range(lowest, highest, self.config)
            # Only the numbers as they were stored show how many of the bits are used.
            stored = choose_range(top - highest, top - lowest, self.config)
            return Range(top - stored.high, top - stored.low)

        found, notes = stack.hot_pixels.choose_range(float(extremes.min()), float(extremes.max()), range_for)
        if given is not None and given != found:
            return given, []
        return found, notes

    def _scale_in_place(self, stack: _Stack, open_range: Range) -> tuple[Range, list[str]]:
        """Bring the images into [0, 1], by bit depth. Returns the commonest depth's range, and a note on each."""
        notes = []
        for white in sorted(set(stack.whites), key=stack.whites.count):
            members = torch.tensor([own == white for own in stack.whites])
            lowest = float(stack.extremes[members].min())
            highest = float(stack.extremes[members].max())
            if self.config.range:
                scale = Range(*self.config.range)
            elif white:
                scale = Range(0, white)
            else:
                scale = open_range
            notes.append(scale.describe(lowest, highest))
            saved_white = white or STACK_WHITE
            in_stack = Range(scale.low * STACK_WHITE / saved_white, scale.high * STACK_WHITE / saved_white)
            for rows in members.nonzero()[:, 0].split(rows_at_once(stack.images.shape[1:].numel(), 256)):
                stack.images[rows] = in_stack.unit(stack.images[rows])
        return scale, notes

    def _decoded(self, chosen: Sequence[Page], background: float) -> Iterator[tuple[int, Pixels]]:
        """Each page's index in `chosen`, and its pixels. They come in the files' order, so an animation plays once."""
        places: dict[PictureFile, dict[int, int]] = defaultdict(dict)
        for index, page in enumerate(chosen):
            places[page.file][page.number] = index
        least_side = max(self.config.resize) if self.config.resize else None
        with progress.task("Reading pictures", len(chosen)) as task:
            for file, place in places.items():
                numbers = sorted(place)
                with self._noting_damage(file):
                    for number, pixels in zip(numbers, decode(file, numbers, background, least_side), strict=True):
                        yield place[number], pixels
                        task.advance()

    @contextlib.contextmanager
    def _noting_damage(self, file: PictureFile) -> Iterator[None]:
        try:
            yield
        except DamagedPicture as error:
            self.damaged[file.path] = str(error)

    def _refuse_if_none_is_whole(self) -> None:
        if len(self.damaged) == len(self.listing.pictures):
            raise UserError(f"{self._damage()}. Replace {'it' if len(self.damaged) == 1 else 'them'}.")

    def _damaged_names(self) -> str:
        return listed(sorted(map(self.listing.name_of, self.damaged)), MOST_NAMED)

    def _damage(self) -> str:
        if len(self.damaged) == 1:
            path, reason = next(iter(self.damaged.items()))
            return f"Cannot read {path}: {reason}"
        return f"{len(self.damaged):,} pictures in {self.path} cannot be read: {self._damaged_names()}"


def content_order(images: Tensor) -> Tensor:
    """An order that looks random, keeps duplicates together, and owes nothing to file names."""
    checksums = [zlib.crc32((image * 255).round().byte().numpy().tobytes()) for image in images]
    return torch.tensor(checksums).argsort(stable=True)


def _no_pictures(path: Path, listing: Listing) -> UserError:
    message = f"{path} holds no PNG, JPEG, TIFF, BMP or WebP pictures."
    if listing.skipped:
        remedy = "set data.path to the file itself" if path.is_dir() else "unpack it, and set data.path to it"
        message += f" To read {listing.name_of(listing.skipped[0])}, {remedy}."
    return UserError(message)


def _different_sizes(*two: Page) -> UserError:
    sizes = [f"{page.path} is {page.size[0]} × {page.size[1]}" for page in two]
    return UserError(f"The pictures differ in size: {sizes[0]}, but {sizes[1]}.\nGive them one with data.resize=32.")
