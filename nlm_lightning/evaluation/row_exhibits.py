"""A table's evaluation as people see it: small tables of text, and figures."""

import torch
from matplotlib.figure import Figure
from torch import Tensor

from nlm_lightning.analysis.column_statistics import MOST_PAIRED
from nlm_lightning.analysis.uncertainty import share_stderr
from nlm_lightning.evaluation.measures import measures_table
from nlm_lightning.evaluation.rows import TITLES, RowEvaluation
from nlm_lightning.plots import spikes, tables
from nlm_lightning.plots.page import TextTable
from nlm_lightning.plots.tables import is_named, spelled
from nlm_lightning.readers.examples import Columns

HEADINGS = {"detection": "detection", "column_distance": "column distance", "pair_distance": "pair distance"}
SPIKE_HEADINGS = {"rate_r": "rate r", "covariance_r": "covariance r", "count_distance": "count distance"}
MOST_LINES = 30
PAIRS_SHOWN = 5


def score_tables(evaluation: RowEvaluation) -> list[TextTable]:
    """Return the measures of the samples, beside those of the baselines and of real rows."""
    rows = evaluation.measures_by_title(TITLES)
    against = f"{len(evaluation.real):,} {evaluation.against}"
    shown = [
        measures_table(f"Against {against}. Detection is best at 0.5, a distance at 0", HEADINGS, rows),
        measures_table("Spikes, against the same rows. A correlation r is best at 1", SPIKE_HEADINGS, rows),
    ]
    return [table for table in shown if table.rows]


def column_tables(evaluation: RowEvaluation) -> list[TextTable]:
    """Return the tables that show single columns, pairs and rows. A raster has none."""
    if evaluation.own.spikes:
        return []
    shown = [_columns(evaluation), _pairs(evaluation), _neighbours(evaluation)]
    return [table for table in shown if table.rows]


def notes(evaluation: RowEvaluation) -> list[str]:
    """Return sentences that explain detection, and give the test for copying."""
    lines = ["Detection is the AUC of boosted trees that learn to tell generated rows from real ones."]
    if copies := evaluation.copies:
        n = len(evaluation.samples)
        share = f"{copies.samples:.1%} ± {share_stderr(copies.samples, n):.1%}"
        by_chance = "" if copies.held_out is None else f", as are {copies.held_out:.1%} of the held-out rows"
        lines.append(f"{share} of {n:,} samples are equal to a training row{by_chance}.")
    return lines + (evaluation.disclosure.notes() if evaluation.disclosure else [])


def figures(evaluation: RowEvaluation) -> dict[str, tuple[Figure, str]]:
    """By name, each with its caption."""
    columns = evaluation.columns
    real = evaluation.real
    samples = evaluation.samples
    own = evaluation.own
    if own.spikes:
        others = {TITLES[name]: scores.spikes for name, scores in evaluation.scores.items() if scores.spikes}
        return {
            "rasters": (spikes.rasters(samples, real), "Time bins in no order: each is drawn by itself."),
            "spike-statistics": (spikes.statistics(own.spikes, others), f"Against the {evaluation.against}."),
        }
    drawn = {"columns": (tables.marginals(columns, samples, real), "Each column, real and generated.")}
    if len(columns.names) > 1:
        generated = evaluation.scores["samples"].associations
        matrices = tables.associations(columns.names[:MOST_PAIRED], own.associations, generated)
        drawn["associations"] = (matrices, "Each pair, by Cramér's V.")
        scatters = tables.pairs(columns, _largest(own.associations), samples, real)
        drawn["pairs"] = (scatters, "The pairs that go together most, real above.")
    return drawn


def _columns(evaluation: RowEvaluation) -> TextTable:
    columns = evaluation.columns
    distances = evaluation.scores["samples"].distances
    rows = []
    for at in sorted(distances.argsort(descending=True)[:MOST_LINES].tolist()):
        real = _summary(columns, at, evaluation.real, evaluation.real)
        generated = _summary(columns, at, evaluation.samples, evaluation.real)
        rows.append([columns.names[at], real, generated, f"{distances[at]:.3f}"])
    which = "Each column" if len(distances) <= MOST_LINES else f"The {MOST_LINES} columns that differ most"
    return TextTable(f"{which}: its commonest value, or its quartiles", ["", "real", "generated", "distance"], rows)


def _pairs(evaluation: RowEvaluation) -> TextTable:
    names = evaluation.columns.names
    real = evaluation.own.associations
    generated = evaluation.scores["samples"].associations
    rows = [
        [f"{names[one]} and {names[other]}", f"{real[one, other]:.2f}", f"{generated[one, other]:.2f}"]
        for one, other in _largest((real - generated).abs())
    ]
    return TextTable("The pairs whose association differs most, by Cramér's V", ["", "real", "generated"], rows)


def _neighbours(evaluation: RowEvaluation) -> TextTable:
    columns = evaluation.columns
    nearest = evaluation.neighbours
    if nearest is None:
        return TextTable("", [], [])
    rows = []
    for at, name in enumerate(columns.names[:MOST_LINES]):
        row = [name]
        for number in range(len(nearest)):
            row += spelled(columns, at, evaluation.samples[[number], at])
            row += spelled(columns, at, nearest[[number], at])
        rows.append(row)
    headings = [""] + ["sample", "nearest"] * len(nearest)
    return TextTable("The first samples, each with its nearest training row", headings, rows)


def _largest(matrix: Tensor) -> list[tuple[int, int]]:
    first, second = torch.triu_indices(len(matrix), len(matrix), 1)
    order = matrix[first, second].argsort(descending=True, stable=True)[:PAIRS_SHOWN]
    return list(zip(first[order].tolist(), second[order].tolist(), strict=True))


def _summary(columns: Columns, at: int, rows: Tensor, real: Tensor) -> str:
    cells = rows[:, at]
    known = cells[~cells.isnan()].sort().values
    if not len(known):
        return "empty"
    if is_named(columns, at):
        commonest = real[:, at].nan_to_num(float(known[0])).mode().values[None]
        text = f"{float((cells == commonest).double().mean()):.0%} {spelled(columns, at, commonest)[0] or 'unknown'}"
    else:
        text = ", ".join(spelled(columns, at, known[torch.arange(1, 4) * len(known) // 4]))
    if len(known) < len(cells):
        text += f"; {1 - len(known) / len(cells):.0%} empty"
    return text
