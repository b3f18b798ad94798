"""Gathering runs into the rows of a comparison: one for each combination of settings, and one for each baseline."""

import math
import re
import statistics
import string
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nlm_lightning.config.grid import as_text

# A measure's value, uncertainty and n, by the measure's name, as `evaluate` gives them.
Scores = dict[str, dict[str, Any]]
# Baselines that were measured on different devices agree only this well.
ROUNDING = 1e-6


@dataclass(frozen=True)
class Run:
    """One run or trial. Only a finished one has an `evaluation`, and `data`, the fingerprints of what it read."""

    path: Path
    settings: dict[str, Any]
    status: str
    reason: str = ""
    evaluation: dict[str, Any] = field(default_factory=dict)
    data: tuple[str | None, ...] | None = None
    code: str = ""  # A fingerprint of the user's own machine and callbacks.

    @property
    def seed(self) -> int:
        return int(self.settings["seed"])


@dataclass(frozen=True)
class Row:
    """A combination with its `runs`, or a baseline, which has none. `scores` are by seed, and `data` is a letter."""

    name: str
    settings: dict[str, Any]
    data: str
    scores: dict[int, Scores]
    runs: list[Run] = field(default_factory=list)

    @property
    def is_baseline(self) -> bool:
        return not self.runs

    @property
    def status(self) -> str:
        """What became of the runs, such as "2 finished, 1 diverged"."""
        return _tally(run.status for run in self.runs) or "baseline"

    @property
    def verdict(self) -> str:
        return _tally(run.evaluation["verdict"] for run in self.runs if run.evaluation)

    def values(self, measure: str, part: str = "value") -> list[float]:
        """That part of the measure, for each seed that has it."""
        parts = [scores[measure].get(part) for scores in self.scores.values() if measure in scores]
        return [number for number in parts if number is not None]

    def mean(self, measure: str, part: str = "value") -> float | None:
        values = self.values(measure, part)
        return sum(values) / len(values) if values else None

    def spread(self, measure: str) -> float | None:
        """The standard deviation over seeds. It takes two finite values."""
        values = self.values(measure)
        if len(values) < 2 or not all(map(math.isfinite, values)):
            return None
        return statistics.stdev(values)


def differing_keys(runs: list[Run], axes: list[str]) -> list[str]:
    """The keys in which the runs differ, starting with those that were swept. The seed is not one of them."""
    others = [key for run in runs for key in run.settings if _may_change_results(key)]
    keys = dict.fromkeys([*axes, *others])
    return [key for key in keys if key != "seed" and len({as_text(run.settings.get(key)) for run in runs}) > 1]


def _may_change_results(key: str) -> bool:
    if key.startswith("trainer."):
        return key == "trainer.precision"
    is_bookkeeping = key in ("out", "data.root", "data.mirror", "data.timeout", "train.checkpoint_every")
    return not is_bookkeeping and not key.startswith("wandb.")


def rows_of(runs: list[Run], keys: list[str]) -> list[Row]:
    """The rows of the combinations, and then those of the baselines."""
    letters: dict[Any, str] = {}
    by_settings = defaultdict(list)
    for run in runs:
        by_settings[tuple(as_text(run.settings.get(key)) for key in keys)].append(run)
        if run.data and run.data not in letters:
            letters[run.data] = _letter(len(letters))
    groups = [group for values in _in_grid_order(list(by_settings)) for group in _repeats(by_settings[values])]
    rows = []
    for name, group in zip(_names(groups), groups, strict=True):
        settings = {key: group[0].settings.get(key) for key in keys}
        data = next((letters[run.data] for run in group if run.data), "")
        scores = {run.seed: run.evaluation["measures"] for run in group if run.evaluation}
        rows.append(Row(name, settings, data, scores, group))
    return rows + _baseline_rows(rows)


def _in_grid_order(combinations: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Sorted by the first setting, then by the second, with each setting's values in the order that they came in."""
    columns = list(zip(*combinations, strict=True))
    return sorted(combinations, key=lambda values: list(map(tuple.index, columns, values)))


def _repeats(runs: list[Run]) -> list[list[Run]]:
    """Split runs of equal settings into groups that may be averaged.

    A group has one set of data, one version of the user's code, and no seed twice. Folders tell the groups apart.
    """
    if _are_repeats(runs):
        return [runs]
    by_folder = defaultdict(list)
    for run in runs:
        by_folder[run.path.resolve().parent].append(run)
    groups = []
    for group in by_folder.values():
        groups += [group] if _are_repeats(group) else [[run] for run in group]
    return groups


def _are_repeats(runs: list[Run]) -> bool:
    seeds = {run.seed for run in runs}
    sources = {(run.data, run.code) for run in runs if run.evaluation}
    return len(seeds) == len(runs) and len(sources) <= 1


def _names(groups: list[list[Run]]) -> list[str]:
    """The name of each group's first folder without its seed. Equal names get the folders above them too."""
    paths = [group[0].path.resolve() for group in groups]
    short = [re.sub(r"(^|_)seed=\d+(_[0-9a-f]{6})?$", "", path.name) for path in paths]
    for names in (
        [name or path.parent.name for name, path in zip(short, paths, strict=True)],
        [str(Path(path.parent.name, name)) for name, path in zip(short, paths, strict=True)],
    ):
        if len(set(names)) == len(names):
            return names
    return [str(group[0].path) for group in groups]


def _baseline_rows(combinations: list[Row]) -> list[Row]:
    """A baseline is measured beside every run. It gets one row, unless the data or a setting changes its scores."""
    rows = []
    runs = [run for row in combinations for run in row.runs]
    for name in dict.fromkeys(name for run in runs for name in run.evaluation.get("baselines", ())):
        versions: list[Row] = []
        for combination in combinations:
            found = {run.seed: run.evaluation.get("baselines", {}).get(name) for run in combination.runs}
            if scores := {seed: scores for seed, scores in found.items() if scores}:
                _merge_into(versions, Row(name, combination.settings, combination.data, scores))
        if len(versions) == 1:
            versions[0].settings.clear()
        rows += versions
    return rows


def _merge_into(versions: list[Row], new: Row) -> None:
    """A merged row keeps only the settings that all its combinations share."""
    for index, old in enumerate(versions):
        shared_seeds = old.scores.keys() & new.scores.keys()
        if old.data == new.data and all(_agree(old.scores[seed], new.scores[seed]) for seed in shared_seeds):
            settings = {key: value for key, value in old.settings.items() if new.settings[key] == value}
            versions[index] = Row(old.name, settings, old.data, old.scores | new.scores)
            return
    versions.append(Row(new.name, dict(new.settings), new.data, new.scores))


def _agree(one: Scores, other: Scores) -> bool:
    if one.keys() != other.keys():
        return False
    pairs = [(one[name]["value"], other[name]["value"]) for name in one]
    return all(a == b or (None not in (a, b) and math.isclose(a, b, rel_tol=ROUNDING)) for a, b in pairs)


def _tally(words: Iterable[str]) -> str:
    """The one word that all say, or else how many say each."""
    counts = Counter(words)
    if len(counts) == 1:
        return next(iter(counts))
    return ", ".join(f"{count} {word}" for word, count in counts.most_common())


def _letter(index: int) -> str:
    """A to Z, then A2 to Z2, and so on."""
    lap, position = divmod(index, len(string.ascii_uppercase))
    letter = string.ascii_uppercase[position]
    return f"{letter}{lap + 1}" if lap else letter
