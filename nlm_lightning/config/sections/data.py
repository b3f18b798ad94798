"""The settings under `data.`: which examples to learn, and how to read them."""

import codecs
from dataclasses import dataclass
from typing import Any

from nlm_lightning.config.section import Section
from nlm_lightning.config.setting import Resume, setting
from nlm_lightning.errors import UserError

TRIAL_TIME = "trial-time"


@dataclass
class DataConfig(Section):
    """Which examples to learn, and how to read them."""

    # A resumed run compares the examples themselves, so the way to them may change.
    ON_RESUME = Resume.HARMLESS

    name: str = setting("mnist", choices=("mnist", "fashion-mnist"))
    """The standard data set to learn."""

    root: str = setting("data")
    """The folder that holds the standard data sets, or that they are downloaded to."""

    mirror: str | None = setting(None)
    """Where to download the standard sets from. If unset, torchvision's servers are used."""

    timeout: float = setting(20.0, above=0)
    """How many seconds to wait for a silent server."""

    path: str | None = setting(None, common=True)
    """The file or folder with your own data. The preset's `classes`, `size` and `per_class` then no longer apply."""

    classes: list[Any] | None = setting(None, common=True)
    """The labels of the examples to keep. If unset, all are kept."""

    size: int | None = setting(None, least=1, common=True)
    """How many examples to train on. If unset, all but a tenth are used."""

    per_class: int | None = setting(None, least=1)
    """How many examples of each class to train on."""

    held_out: int = setting(2000, least=0)
    """The most examples to keep out of training, for judging the model. A fifth of a recording is held out, unless this
    is 0."""

    kind: str = setting("auto", choices=("auto", "images", "table"))
    """Whether the examples are images or the rows of a table."""

    resize: list[int] | None = setting(None, least=1, common=True)
    """Resize images to a square of this side, or to `H,W`. They are first cropped to those proportions."""

    grey: bool = setting(False)
    """Drop the colour of images."""

    range: list[float] | None = setting(None)
    """The values of black and white. If unset, they are detected."""

    shape: list[int] | None = setting(None, least=1)
    """The shape, `H,W` or `H,W,C`, of images that are stored as flat rows. If unset, it is detected."""

    channels: str = setting("auto", choices=("auto", "first", "last"))
    """Where an array of images has its colour axis. With `auto`, it is detected."""

    key: str | None = setting(None)
    """The array to read, in a file that has several. If unset, it is detected."""

    unpack: bool = setting(True)
    """Apply the fill value, scale and offset that an HDF5 file gives for its numbers."""

    split_folders: bool = setting(True)
    """Hold out the pictures in folders such as `test` and `val`, and take neither those nor `train` for classes."""

    label: str | None = setting(None, common=True)
    """Where the labels are: a column, an array in the same file, a file beside the data, or `none`.
    If unset, they are detected."""

    drop: list[str] | None = setting(None)
    """The columns or neurons to leave out."""

    keep: list[str] | None = setting(None)
    """The only columns or neurons to use."""

    header: int | None = setting(None, least=0)
    """The row number of a table's header, or 0 for none. If unset, it is detected."""

    encoding: str | None = setting(None)
    """The encoding of a table's file, such as `cp1251`. If unset, it is detected."""

    delimiter: str | None = setting(None)
    """What separates a table's cells: one character, `tab` or `space`. If unset, it is detected."""

    decimal: str | None = setting(None, choices=("point", "comma"))
    """The decimal mark in a table. If unset, it is detected."""

    sheet: str | None = setting(None)
    """The name of the sheet to read from a workbook. If unset, it is detected."""

    clip: float = setting(0.03, above=0, most=0.5, on_resume=Resume.FIXED)
    """How far pixels are kept from −1 and 1, so that their atanh is finite. It is the margin ε."""

    kinds: list[str] | None = setting(None)
    """The kinds of some columns, such as `zip:category,age:real`. The others are detected.
    The kinds are `category`, `flag`, `whole`, `real`, `date`, `time` and `identifier`."""

    neuron_axis: int | None = setting(None, least=0)
    """The axis of a recording that counts the neurons. The first axis is 0."""

    time_axis: int | None = setting(None, least=0)
    """The axis of a recording that counts the time bins. Any axis that is neither this nor `neuron_axis` counts
    trials."""

    bin: float | None = setting(None, above=0)
    """The width of a recording's bins in seconds. Spike times are counted in such bins. An array keeps its own bins."""

    sampling_rate: float | None = setting(None, above=0)
    """How many ticks of a recording's clock make a second: 30000 for samples at 30 kHz, or 1000 for milliseconds.
    If unset, it is taken from the files."""

    inputs: str | None = setting(None)
    """A file with the stimulus in each bin of a recording, or `trial-time` if every trial repeats one stimulus."""

    skip_damaged: bool = setting(False)
    """Skip pictures that cannot be read, with a note."""

    header_rows: int | None = setting(None, least=1)
    """How many rows a table's header takes, counted from its first. If unset, it is detected."""

    comments: bool | None = setting(None)
    """Whether the lines of a text table that start with `#` are comments. If unset, it is detected."""

    quotes: bool | None = setting(None)
    """Whether quotes in a text table enclose cells. Otherwise they are part of the text. If unset, it is detected."""

    date_order: str | None = setting(None, choices=("day-first", "month-first"))
    """How to read a table's dates such as `03/04/2022` and `03042022`. If unset, it is detected."""

    @property
    def is_recording(self) -> bool:
        """Whether the data is a recording in time, and not a set of independent examples."""
        return self.time_axis is not None or self.bin is not None

    @property
    def stimulus_file(self) -> str | None:
        return None if self.inputs == TRIAL_TIME else self.inputs

    def check(self) -> None:
        """Raise a `UserError` if a value has the right type but cannot be followed."""
        if self.range is not None and (len(self.range) != 2 or self.range[0] >= self.range[1]):
            raise UserError("data.range takes the lowest value and then a higher one, such as data.range=0,255.")
        if self.resize is not None and len(self.resize) > 2:
            raise UserError("data.resize takes one side, or height and width, such as data.resize=28,28.")
        if self.shape is not None and len(self.shape) not in (2, 3):
            raise UserError("data.shape takes height, width and perhaps channels, such as data.shape=28,28.")
        if self.delimiter is not None and self.delimiter not in ("tab", "space") and len(self.delimiter) != 1:
            raise UserError("data.delimiter must be one character, or the word tab or space.")
        if self.time_axis is not None and self.time_axis == self.neuron_axis:
            raise UserError(f"data.time_axis and data.neuron_axis are both {self.time_axis}. Give each its own axis.")
        if self.is_recording and self.kind == "images":
            raise UserError("data.time_axis and data.bin are for a recording, but data.kind is images. Remove one.")
        if self.encoding is not None and not _is_text_encoding(self.encoding):
            raise UserError(f"data.encoding: there is no encoding named {self.encoding}. Try utf-8 or cp1252.")


def _is_text_encoding(name: str) -> bool:
    try:
        codecs.lookup(name)
        "a".encode(name)
    except LookupError:
        return False
    return True
