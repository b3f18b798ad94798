"""What `fit` would make of some data, told without training."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nlm_lightning.config.flattening import flat
from nlm_lightning.config.ignored import Unused, warn_of
from nlm_lightning.config.meanings import all_meanings
from nlm_lightning.config.recipes import preset_of
from nlm_lightning.config.schema import Config
from nlm_lightning.data.split import Split
from nlm_lightning.errors import listed
from nlm_lightning.families.registry import family_of
from nlm_lightning.jobs.needs import check_ram
from nlm_lightning.jobs.recipe import recipe_of_a_new_run
from nlm_lightning.jobs.unused_settings import TABLE_FILE_KEYS, unused_in_fit
from nlm_lightning.readers.arrays.array_formats import array_format
from nlm_lightning.readers.column_kinds.base import Column
from nlm_lightning.readers.examples import Examples
from nlm_lightning.readers.recordings.sorter_folders import sorter_folder

# In a wider table, neighbouring columns of one kind share a line.
MOST_COLUMNS_APART = 60
CATEGORIES_SHOWN = 4
LONGEST_NUMBER = 16
# These say where the data is, or how much of it to use. No guess depends on them.
NOT_ABOUT_READING = ("path", "root", "classes", "size", "per_class", "held_out", "clip")
# These turn any array or table into a recording, and mean nothing for pictures.
ABOUT_TIME = ("time_axis", "bin", "inputs")

Row = tuple[str, ...]


@dataclass(frozen=True)
class Inspection:
    """The final settings of a new run, and the data as it would read them."""

    config: Config
    split: Split

    @classmethod
    def of(cls, config: Config) -> "Inspection":
        return cls(*recipe_of_a_new_run(config))

    def describe(self) -> str:
        """All that `fit` says of the data, then the preset, the columns, and the settings that apply."""
        blocks = [self.split.describe(), [self._preset()], _columns(self.split), self._settings()]
        return "\n\n".join("\n".join(lines) for lines in blocks if lines)

    def check(self) -> None:
        """Warns of the settings that `fit` would ignore, and raises if it would refuse the data."""
        warn_of(self.config, self._unused())
        family_of(self.config).check(self.config, self.split.train)
        check_ram(self.config, self.split.train)

    def _unused(self) -> Unused:
        # Whether there is a GPU, or W&B, is for the job to find out.
        return unused_in_fit(self.config, self.split.train, None, on_gpu=True, opens_wandb=True)

    def _preset(self) -> str:
        preset, is_named = preset_of(self.config)
        if preset is None:
            return "Preset: none, as the settings are those of a run."
        how = "as you asked" if is_named else "selected automatically"
        return f"Preset: {preset}, {how} (--config)."

    def _settings(self) -> list[str]:
        hidden = {key for keys in self._unused().values() for key in keys}
        hidden |= {f"data.{name}" for name in NOT_ABOUT_READING}
        if not self.split.train.columns:
            hidden |= {f"data.{name}" for name in ABOUT_TIME}
            hidden.discard("data.label")  # Pictures take data.label=none.
        path = Path(str(self.config.data.path))
        if self.split.train.timeline and (sorter_folder(path) or (path.is_file() and array_format(path))):
            hidden |= set(TABLE_FILE_KEYS)
        meanings = all_meanings()
        keys = [key for key in flat(self.config) if key.startswith("data.") and key not in hidden]
        rows: list[Row] = [(key, meanings[key].replace("`", "")) for key in keys]
        return ["Settings that change how this data is read:", *_aligned(rows)]


def _columns(split: Split) -> list[str]:
    """A line for each column that is learned. Its values are those of the rows to train on."""
    train = split.train
    if not train.columns:
        return []
    names = train.columns.names
    if train.timeline:
        return [f"Neurons: {listed(names, MOST_COLUMNS_APART)}."]
    kinds = _kinds(train)
    groups = [[index] for index in range(len(names))]
    if len(names) > MOST_COLUMNS_APART:
        groups = [list(run) for _, run in itertools.groupby(range(len(names)), key=kinds.__getitem__)]

    rows: list[Row] = [("column", "kind", "empty", "values")]
    for group in groups:
        first = group[0]
        cells = train.values[:, first : group[-1] + 1].numpy()
        empty = f"{np.isnan(cells).sum():,}"
        if len(group) > 1:
            rows.append((f"{names[first]} to {names[group[-1]]}", kinds[first], empty, f"({len(group):,} columns)"))
        else:
            column = train.columns.kinds[first] if train.columns.kinds else None
            rows.append((names[first], kinds[first], empty, _values(column, cells[~np.isnan(cells)])))
    return ["Columns, in the rows to train on:", *_aligned(rows)]


def _kinds(train: Examples) -> list[str]:
    assert train.columns
    if not train.columns.kinds:  # A recurrent network takes plain numbers.
        return ["number"] * len(train.columns.names)
    return [column.kind for column in train.columns.kinds]


def _values(column: Column | None, cells: np.ndarray) -> str:
    """The extremes, or the commonest categories."""
    if not len(cells):
        return ""
    if column is None:
        return f"{cells.min():g} to {cells.max():g}"
    if column.has_axis:
        return f"{_spelled(column, cells.min())} to {_spelled(column, cells.max())}"
    values, counts = np.unique(cells, return_counts=True)
    return listed(column.spell(values[np.argsort(-counts, kind="stable")]), CATEGORIES_SHOWN)


def _spelled(column: Column, value: float) -> str:
    """As the file has it, but without all the digits of a float."""
    cell = column.spell_one(value)
    return f"{value:g}" if len(cell) > LONGEST_NUMBER and cell == str(value) else cell


def _aligned(rows: list[Row]) -> list[str]:
    rows = [tuple(cell if cell.isprintable() else repr(cell) for cell in row) for row in rows]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    return [f"  {'  '.join(map(str.ljust, row, widths))}".rstrip() for row in rows]
