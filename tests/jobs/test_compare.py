"""Comparing runs: what is averaged, what is kept apart, and what is written."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas
import pytest
from PIL import Image

from nlm_lightning.evaluation.comparison import Comparison
from nlm_lightning.evaluation.comparison_rows import Run


def scores(value):
    return {"error": {"value": value, "uncertainty": 0.5, "n": 100}}


def run(steps, seed, error, baseline=9.0, data="digits", folder="grid", **others):
    settings = {"train.steps": steps, "seed": seed, "out": f"{steps}-{seed}"}
    path = Path(folder, f"train.steps={steps}_seed={seed}")
    if error is None:
        return Run(path, settings, "diverged", "It ran away.")
    evaluation = {"measures": scores(error), "baselines": {"guess": scores(baseline)}, "verdict": "good"}
    return Run(path, settings, "finished", evaluation=evaluation, data=(data,), **others)


def rows(runs, *columns):
    return [tuple(record[column] for column in columns) for record in Comparison(runs, []).records()]


def test_means_and_spreads_are_over_the_finished_seeds():
    """The records, the printed table and the figure all show the numbers that are worked out here."""
    runs = [run(2, 0, 1.0), run(2, 1, 2.0, baseline=11.0), run(2, 2, 6.0, baseline=13.0)]
    runs += [run(10, 0, 5.0), run(10, 1, None), run(50, 0, None)]
    assert rows(runs, "train.steps", "status", "seeds", "error_mean", "error_std") == [
        (2, "finished", 3, 3.0, pytest.approx(7**0.5)),
        (10, "1 finished, 1 diverged", 1, 5.0, None),
        (50, "diverged", 0, None, None),
        (None, "baseline", 3, 11.0, 2.0),  # Seed 0 counts once, though two runs have it.
    ]
    comparison = Comparison(runs, [])
    assert comparison.keys == ["train.steps"]
    assert "3.0 ± 2.6" in str(comparison) and "train.steps=50_seed=0 (diverged): It ran away." in str(comparison)
    heights = [list(line.get_ydata()) for line in comparison.figure.axes[0].lines]
    assert [3.0] in heights and [1.0, 2.0, 6.0] in heights and [11.0, 11.0] in heights


def test_an_incomplete_grid_has_an_unbroken_baseline():
    grid = [run(2, 0, 1.0), run(10, 0, 2.0), run(50, 0, 3.0)]
    control = replace(grid[0], path=Path("control"), settings=grid[0].settings | {"dynamics.friction": 10})
    lines = Comparison([*grid, control], []).figure.axes[0].lines
    ((start, end),) = [line.get_xdata() for line in lines if list(line.get_ydata()) == [9.0, 9.0]]
    assert start < 0 and end >= 2


def test_a_remedy_that_failures_share_is_given_once():
    failures = [replace(run(2, seed, None), reason="It ran away.\nLower the step.") for seed in range(3)]
    said = str(Comparison(failures, []))
    assert said.count("It ran away.") == 3 and said.count("Lower the step.") == 1


def test_runs_that_are_not_repeats_are_kept_apart():
    first = run(2, 0, 1.0)
    for second in (run(2, 0, 3.0, folder="other"), run(2, 1, 3.0, data="garments"), run(2, 1, 3.0, code="mine")):
        assert rows([first, second], "error_mean")[:2] == [(1.0,), (3.0,)]
        assert "kept apart" in str(Comparison([first, second], []))


def test_a_baseline_has_a_row_for_each_data_or_setting_that_changes_it():
    by_data = [run(2, 0, 1.0), run(10, 0, 2.0, data="garments")]
    assert rows(by_data, "data", "kind")[2:] == [("A", "baseline"), ("B", "baseline")]
    assert "different data" in str(Comparison(by_data, []))
    by_setting = [run(2, 0, 1.0), run(10, 0, 2.0, baseline=7.0)]
    assert rows(by_setting, "train.steps", "error_mean")[2:] == [(2, 9.0), (10, 7.0)]


def test_the_verb_writes_its_files_and_keeps_text_as_text(nlm, tiny_run):
    """A run whose name is a formula is escaped, and one without its final measurements is unfinished."""
    shutil.copytree(tiny_run, "runs/=SUM(A1)")
    shutil.copytree(tiny_run, "runs/stopped", ignore=shutil.ignore_patterns("analysis"))
    said = nlm("compare", "runs", "--out", "result").out
    table = pandas.read_csv("result/compare.csv")
    assert list(table.name[:2]) == ["'=SUM(A1)", "stopped"] and list(table.status[:2]) == ["finished", "unfinished"]
    assert set(table.kind[2:]) == {"baseline"} and "runs/stopped (unfinished)" in said
    assert np.asarray(Image.open("result/compare.png")).std() > 10
    assert "holds no runs" in nlm("compare", "result", expect=2).err


def test_pictures_are_not_compared_with_a_table(nlm, tiny_run, few_trees):
    np.savetxt("rows.csv", np.random.default_rng(0).normal(size=(30, 2)), delimiter=",", header="a,b", comments="")
    nlm("fit", "data.path=rows.csv", "train.updates=2", "out=table")
    assert "different kinds" in nlm("compare", tiny_run, "table", expect=2).err
