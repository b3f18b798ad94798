"""A comparison of runs as people see it: a table of text, the cells of a CSV file, and a figure."""

import math
import textwrap
from functools import cached_property
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from nlm_lightning.config.grid import as_text
from nlm_lightning.errors import each_line_once
from nlm_lightning.evaluation.comparison_rows import Row, Run, differing_keys, rows_of
from nlm_lightning.plots import pictures, style
from nlm_lightning.plots.comparison import Layout, Place, Point, comparison_figure
from nlm_lightning.plots.page import TextTable

if TYPE_CHECKING:
    import pandas

# With more differing settings than this, the printed table and the figure go by the runs' names.
MOST_KEYS_SHOWN = 4
LINE_WIDTH = 120


class Comparison:
    """The runs' measures, as means and spreads over seeds. Print it for the table; a notebook shows the figure too.

    `keys` are the settings that differ, and `measures` the names of what was measured.
    """

    def __init__(self, runs: list[Run], axes: list[str]) -> None:
        self.runs = runs
        self.keys = differing_keys(runs, axes)
        self.rows = rows_of(runs, self.keys)
        self.measures = list(dict.fromkeys(name for run in runs for name in run.evaluation.get("measures", ())))
        self.has_several_data = len({run.data for run in runs if run.data}) > 1
        self._shown_keys = self._keys_to_show(axes)

    def records(self) -> list[dict[str, Any]]:
        """The rows of `compare.csv`, as dictionaries. An empty cell is `None`."""
        return [self._record(row) for row in self.rows]

    @property
    def table(self) -> "pandas.DataFrame":
        """The rows of `compare.csv`, as a DataFrame."""
        import pandas

        return pandas.DataFrame(self.records())

    @cached_property
    def figure(self) -> Figure:
        """One panel for each measure."""
        panels = {self._title(measure): [self._point(row, measure) for row in self.rows] for measure in self.measures}
        panels = panels or {"No run has finished": [self._point(row, "") for row in self.rows]}
        warning = "The runs learned from different data." if self.has_several_data else ""
        return comparison_figure(panels, self._layout, warning)

    def notes(self) -> list[str]:
        """What a reader of the table must know, such as which runs are not in its means."""
        notes = ["The means are over the seeds that finished. With two or more, ± gives their standard deviation."]
        if self.has_several_data:
            notes.append("The runs learned from different data. Judge a row by the baselines with its data's letter.")
        if hidden := [key for key in self.keys if key not in self._shown_keys]:
            notes.append(f"These settings differ, and are in compare.csv: {', '.join(hidden)}.")
        if not _tell_apart(self.keys, self._combinations):
            notes.append("Rows with equal settings are kept apart if they share a seed, or differ in data or code.")
        wrapped = [textwrap.fill(note, LINE_WIDTH) for note in notes]
        failures = [f"{run.path} ({run.status}): {run.reason}" for run in self.runs if run.status != "finished"]
        return wrapped + each_line_once(failures)

    def __repr__(self) -> str:
        labels = self._label_columns()
        outcomes = {
            "seeds": [str(len(row.scores)) for row in self.rows],
            "status": [row.status for row in self.rows],
            "verdict": [row.verdict for row in self.rows],
        }
        tables = [self._text_table("Runs", labels | outcomes, measures=[])]
        scores = {measure: [_cell(row, measure) for row in self.rows] for measure in self.measures}
        for part in _in_parts(scores, LINE_WIDTH - _width(labels)):
            tables.append(self._text_table("Measures", labels | part, list(part)))
        return "\n\n".join([*tables, "\n".join(self.notes())])

    def _text_table(self, title: str, columns: dict[str, list[str]], measures: list[str]) -> str:
        """A baseline is left out of a table that has none of its measures."""
        lines = []
        for row, *cells in zip(self.rows, *columns.values(), strict=True):
            if not row.is_baseline or any(map(row.values, measures)):
                lines.append(cells)
        return TextTable(title, list(columns), lines).as_text()

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        return {"image/png": pictures.png(style.rendered(self.figure))}

    @property
    def _combinations(self) -> list[Row]:
        return [row for row in self.rows if not row.is_baseline]

    def _keys_to_show(self, axes: list[str]) -> list[str]:
        """The settings that label the rows. There are none if no few settings tell all the rows apart."""
        for keys in (self.keys, [key for key in self.keys if key in axes]):
            if len(keys) <= MOST_KEYS_SHOWN and _tell_apart(keys, self._combinations):
                return keys
        return []

    def _record(self, row: Row) -> dict[str, Any]:
        record: dict[str, Any] = {"name": row.name, "kind": "baseline" if row.is_baseline else "model"}
        record |= {key: row.settings.get(key) for key in self.keys}
        if self.has_several_data:
            record["data"] = row.data
        record |= {"seeds": len(row.scores), "status": row.status, "verdict": row.verdict or None}
        for measure in self.measures:
            record[f"{measure}_mean"] = row.mean(measure)
            record[f"{measure}_std"] = row.spread(measure)
            record[f"{measure}_seeds"] = len(row.values(measure))
            record[f"{measure}_uncertainty"] = row.mean(measure, "uncertainty")
            record[f"{measure}_n"] = min(row.values(measure, "n"), default=None)
        return record

    def _label_columns(self) -> dict[str, list[str]]:
        keys = self._shown_keys
        if keys:
            columns = {"": [row.name if row.is_baseline else "model" for row in self.rows]}
        else:
            columns = {"": [self._with_its_runs(row) for row in self.rows]}
        for key in keys:
            columns[key] = [as_text(row.settings[key]) if key in row.settings else "" for row in self.rows]
        if self.has_several_data:
            columns["data"] = [row.data for row in self.rows]
        return columns

    def _served(self, baseline: Row) -> list[Row]:
        """The combinations that a baseline's row is for."""
        own = baseline.settings.items()
        alike = [row for row in self._combinations if all(row.settings[key] == value for key, value in own)]
        return [row for row in alike if row.data == baseline.data or not self.has_several_data]

    def _with_its_runs(self, row: Row) -> str:
        """The row's name. A baseline that is not for all the runs also names one that it is for."""
        if row.is_baseline and row.settings:
            return f"{row.name} ({self._served(row)[0].name})"
        return row.name

    @cached_property
    def _layout(self) -> Layout:
        """One setting goes along the x axis, and the others make the series.

        It is one that moves the baselines, if there is such a one, and of those the one with the most values.
        """
        rows = self._combinations
        if not self._shown_keys:
            return Layout("", [row.name for row in rows], "", is_ordered=False)
        values = {key: _distinct([row.settings[key] for row in rows]) for key in self._shown_keys}
        moves_baselines = {key for row in self.rows if row.is_baseline for key in row.settings}
        along = max(values, key=lambda key: (key in moves_baselines, len(values[key])))
        is_ordered = all(type(value) in (int, float) for value in values[along])
        ticks = sorted(values[along]) if is_ordered else values[along]
        others = ", ".join(key for key in values if key != along)
        return Layout(along, [as_text(tick) for tick in ticks], others, is_ordered)

    def _place(self, row: Row) -> Place:
        if not self._shown_keys:
            return Place(row.name, "model")
        along = self._layout.along
        others = [as_text(row.settings[key]) for key in self._shown_keys if key != along]
        return Place(as_text(row.settings[along]), ", ".join(others) or "model")

    def _point(self, row: Row, measure: str) -> Point:
        if row.is_baseline:
            return Point([self._place(served) for served in self._served(row)], row.values(measure), baseline=row.name)
        return Point([self._place(row)], row.values(measure), missing=len(row.runs) - len(row.scores))

    def _title(self, measure: str) -> str:
        first = next(scores[measure] for row in self.rows for scores in row.scores.values() if measure in scores)
        better = first.get("better")
        return f"{measure} ({better} is better)" if better else measure


def _tell_apart(keys: list[str], rows: list[Row]) -> bool:
    labels = {tuple(as_text(row.settings[key]) for key in keys) for row in rows}
    return len(labels) == len(rows)


def _distinct(values: list[Any]) -> list[Any]:
    return list({as_text(value): value for value in values}.values())


def _cell(row: Row, measure: str) -> str:
    """The mean and the spread. If some finished seeds lack the measure, it says how many have it."""
    mean = row.mean(measure)
    if mean is None:
        return "–"
    spread = row.spread(measure)
    text = f"{mean:.4g}"
    if spread is not None:
        decimals = min(6, max(0, 1 - math.floor(math.log10(spread)))) if spread else 3
        text = f"{mean:.{decimals}f} ± {spread:.{decimals}f}"
    count = len(row.values(measure))
    return text if count == len(row.scores) else f"{text} ({count} of {len(row.scores)})"


def _width(columns: dict[str, list[str]]) -> int:
    return sum(max(map(len, [heading, *cells])) + 2 for heading, cells in columns.items())


def _in_parts(columns: dict[str, list[str]], width: int) -> list[dict[str, list[str]]]:
    """Split the columns into tables that are each no wider than `width`, or hold a single column."""
    parts: list[dict[str, list[str]]] = []
    for heading, cells in columns.items():
        if not parts or _width(parts[-1] | {heading: cells}) > width:
            parts.append({})
        parts[-1][heading] = cells
    return parts
