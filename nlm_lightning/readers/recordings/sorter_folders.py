"""The folders that Kilosort and phy write."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from nlm_lightning import files
from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers.arrays.numpy_files import read_npy
from nlm_lightning.readers.recordings.spike_lists import indexed
from nlm_lightning.readers.recordings.spike_times import SpikeTimes, are_whole
from nlm_lightning.readers.recordings.trial_arrays import require_numbers

TIMES = "spike_times.npy"
PARAMETERS = "params.py"
# In each of these lists, the first file that exists is read.
UNITS = ("spike_clusters.npy", "spike_templates.npy")
GROUPS = ("cluster_group.tsv", "cluster_groups.csv", "cluster_info.tsv")
SAMPLE_RATE = re.compile(
    r"^\s*sample_rate\s*=\s*(?:[\w.]+\()?['\"]?(\d[\d_]*\.?\d*(?:[eE][-+]?\d+)?)['\"]?\)?\s*(?:#.*)?$", re.M
)


def sorter_folder(path: Path) -> Path | None:
    """The sorter's folder that `path` is, or has just below it, or whose spike times it is."""
    if not path.is_dir():
        is_sorted = path.name == TIMES and path.is_file() and _first(path.parent, UNITS)
        return path.parent if is_sorted else None
    if (path / TIMES).is_file():
        return path
    below = sorted(file.parent for file in path.glob(f"*/{TIMES}"))
    if len(below) > 1:
        raise UserError(f"{path} holds the sortings {listed([folder.name for folder in below])}. Give one of them.")
    return below[0] if below else None


def sorter_files(folder: Path) -> list[Path]:
    """The files of a sorter's folder that may be read."""
    return [folder / name for name in (TIMES, PARAMETERS, *UNITS, *GROUPS) if (folder / name).is_file()]


def read_sorter_folder(folder: Path) -> SpikeTimes:
    """The spikes of every cluster that is not labelled as noise."""
    unit_file = _first(folder, UNITS)
    if unit_file is None:
        raise UserError(f"{folder} has {TIMES}, but not {' or '.join(UNITS)}. Copy that from the sorter's output too.")
    times = _read_list(folder / TIMES)
    clusters = _read_list(unit_file)
    if len(times) != len(clusters):
        raise UserError(
            f"{folder} has {len(times):,} spikes in {TIMES}, but {len(clusters):,} in {unit_file.name}. "
            "Give both files of one sorting."
        )
    units, names = indexed(clusters, str(unit_file))
    rate = _sample_rate(folder / PARAMETERS) if are_whole(times) else None
    spikes = SpikeTimes(str(folder), times, units, names, [f"The units are those of {unit_file.name}."], rate)
    return _without_noise(spikes, _first(folder, GROUPS))


def without_units(spikes: SpikeTimes, noise: set[str], source: str) -> SpikeTimes:
    """Leaves out the units that `source` labels as noise, with a note."""
    kept = [index for index, name in enumerate(spikes.names) if name not in noise]
    if not kept:
        raise UserError(f"{source} labels every unit of {spikes.name} as noise, so there is nothing to learn.")
    if len(kept) == len(spikes.names):
        return spikes
    note = f"Left out the units that {source} labels as noise: {listed([n for n in spikes.names if n in noise])}."
    return replace(spikes.of_units(kept), notes=[*spikes.notes, note])


def _first(folder: Path, names: tuple[str, ...]) -> Path | None:
    return next((folder / name for name in names if (folder / name).is_file()), None)


def _read_list(path: Path) -> np.ndarray:
    array = read_npy(path)
    require_numbers(array, str(path))
    if array.size != max(array.shape, default=0):
        raise UserError(f"{path} has shape {array.shape}, but should have one number for each spike.")
    return np.asarray(array).ravel()


def _text(path: Path) -> str:
    content = files.read(path)
    is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    return "\n".join(content.decode("utf-16" if is_wide else "utf-8-sig", "replace").splitlines())


def _sample_rate(path: Path) -> float | None:
    """The file is Python, but it is only searched, and never run."""
    found = SAMPLE_RATE.findall(_text(path)) if path.is_file() else []
    return float(found[-1].replace("_", "")) or None if found else None


def _without_noise(spikes: SpikeTimes, path: Path | None) -> SpikeTimes:
    if path is None:
        return spikes
    lines = [line for line in _text(path).lower().splitlines() if line.strip()]
    rows = [[cell.strip(' "') for cell in re.split("[\t,;]", line)] for line in lines]
    noise = {row[0] for row in rows if "noise" in row[1:]}
    if unclear := sorted(name for name in noise if not name.isdecimal()):
        raise UserError(f"{path} labels {unclear[0]!r} as noise, which is no cluster's number. Save it again with phy.")
    return without_units(spikes, {str(int(name)) for name in noise}, path.name)
