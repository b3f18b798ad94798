"""The pages of a TIFF stack and the frames of an animation, each as it is shown."""

from collections.abc import Iterator, Sequence

from PIL import Image
from PIL.PngImagePlugin import Blend, Disposal

# A JPEG may hold further pictures too, but those are previews.
WITH_FRAMES = ("TIFF", "GIF", "WEBP", "PNG")


def frame_numbers(picture: Image.Image) -> range:
    """The numbers of the pages or frames that count as pictures."""
    count = getattr(picture, "n_frames", 1) if picture.format in WITH_FRAMES else 1
    has_stand_in = count > 1 and picture.info.get("default_image")  # What an APNG shows where it cannot play.
    return range(1 if has_stand_in else 0, count)


def frames(picture: Image.Image, numbers: Sequence[int]) -> Iterator[Image.Image]:
    """The frames `numbers`, which must rise: each is drawn over the one before, so going back means starting again."""
    if picture.format == "PNG" and getattr(picture, "is_animated", False):
        wanted = set(numbers)
        for number, canvas in _png_frames(picture, numbers[-1]):
            if number in wanted:
                yield canvas
        return
    for number in numbers:
        picture.seek(number)
        yield picture


def _png_frames(picture: Image.Image, last: int) -> Iterator[tuple[int, Image.Image]]:
    """Pillow's own blending squares a partial opacity, and lets the stand-in show through the first frame."""
    canvas = Image.new("RGBA", picture.size)
    for number in range(frame_numbers(picture).start, last + 1):
        picture.seek(number)
        if picture.mode.startswith("I"):  # 16-bit grey, which is opaque and would not survive RGBA.
            yield number, picture
            continue
        box = picture.info["bbox"]
        blend = picture.info["blend"]
        disposal = picture.info["disposal"]
        picture.blend_op = Blend.OP_SOURCE  # type: ignore[attr-defined]
        patch = picture.convert("RGBA").crop(box)
        before = canvas.crop(box)
        if blend == Blend.OP_OVER:
            patch = Image.alpha_composite(before, patch)
        canvas.paste(patch, box)
        canvas.info = picture.info
        yield number, canvas
        if disposal == Disposal.OP_PREVIOUS:
            canvas.paste(before, box)
        elif disposal != Disposal.OP_NONE:
            canvas.paste((0, 0, 0, 0), box)
