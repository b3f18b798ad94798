"""A run gets the rows that it trained on, even where today's reader would give others."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.compat.tables import split_as_trained
from nlm_lightning.compat.uncorrected import corrected_or_not
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.loading import load_split
from nlm_lightning.readers import corrections
from nlm_lightning.readers.examples import Examples
from tests.training.habits import trainer

# Earlier releases took the dose for the label, and the customer's number for a measurement.
FRAME = pd.DataFrame(
    {
        "customerId": [100 + 7 * row % 20 for row in range(20)],
        "dose": ["5 mg", "8 mg"] * 10,
        "level": [0.25 * row for row in range(20)],
    }
)
TRAINED_ON = np.random.RandomState(0).permutation(20)[:18]
CONFIG = DataConfig(path="t.csv")


def fingerprint(numbers, labels=None):
    values = torch.tensor(np.array(numbers, dtype=float)[TRAINED_ON])
    return Examples(values, None if labels is None else torch.tensor(labels)[TRAINED_ON]).fingerprint


def test_the_fingerprint_decides_between_the_two_readings():
    FRAME.to_csv("t.csv", index=False, sep=";", decimal=",")
    earlier = fingerprint(FRAME[["customerId", "level"]], [0, 1] * 10)
    split = split_as_trained(CONFIG, earlier, hold_out=True, all_columns=False)
    assert split.train.fingerprint == earlier
    assert split.train.classes == ["5 mg", "8 mg"]
    assert split.settings.held_out == len(split.held_out) == 2

    today = fingerprint(FRAME.assign(dose=[5, 8] * 10)[["dose", "level"]])
    for recorded in (today, "that of other data", None):
        assert split_as_trained(CONFIG, recorded, hold_out=True, all_columns=False).train.fingerprint == today


def test_a_frame_and_its_targets_are_read_as_before():
    targets = [0, 0, 1, 1] * 5
    earlier = fingerprint(FRAME[["customerId", "level"]], targets)
    split = split_as_trained(DataConfig(), earlier, True, False, FRAME, targets)
    assert split.train.fingerprint == earlier


def test_a_table_that_is_refused_today_still_serves_its_run():
    FRAME[["customerId"]].to_csv("t.csv", index=False)
    earlier = fingerprint(FRAME[["customerId"]])
    assert split_as_trained(CONFIG, earlier, True, False).train.fingerprint == earlier
    with pytest.raises(nlm.UserError, match="no column of numbers left"):
        split_as_trained(CONFIG, "that of other data", True, False)


def test_data_that_is_gone_is_reported():
    assert not Path("t.csv").exists()
    with pytest.raises(nlm.UserError, match=r"t\.csv"):
        split_as_trained(CONFIG, None, True, False)


def test_a_machine_that_learned_the_earlier_columns_goes_on_with_the_same_frame():
    machine = nlm.LangevinMachine(nlm.configure("table-recurrent", overrides={"train.updates": 2}))
    as_it_was_read = pd.DataFrame({"a": FRAME.customerId + 0.5, "level": FRAME.level})
    trainer().fit(machine, nlm.ArrayDataModule(as_it_was_read))
    trainer().fit(machine, nlm.ArrayDataModule(as_it_was_read.assign(height=[f"{150 + n} cm" for n in range(20)])))
    assert (machine.age, machine.model.codec.columns.names) == (4, ["a", "level"])


def test_a_run_keeps_a_reading_that_has_since_been_corrected():
    lines = [f"{row}.5,{row % 7}" for row in range(20)]
    lines[7] = f"# {lines[7]}"
    Path("t.csv").write_text("\n".join(["x,y", *lines]))
    read = partial(load_split, CONFIG, all_columns=True)
    earlier = fingerprint([[row + 0.5, row % 7] for row in range(20)])
    assert corrected_or_not(read, earlier, lambda: None).train.fingerprint == earlier
    for recorded in ("that of other data", None):
        split = corrected_or_not(read, recorded, lambda: None)
        assert len(split.train) + len(split.held_out) == 19


def test_a_run_keeps_the_names_that_it_gave_to_numbered_columns(few_trees):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)))
    settings = {"train.updates": 2, "network.hidden": 4, "monitor.times": 1, "monitor.samples": 32, "out": "run"}
    with corrections.turned_off():
        nlm.fit(nlm.configure("table", overrides=settings), frame)
    nlm.fit(nlm.configure("table", overrides=settings | {"train.updates": 3}), frame)
    model = nlm.load("run")
    assert model.codec.columns.names == ["column_1", "column_2"]
    assert list(nlm.restore(model, frame.mask(frame > 1)).best.dropna().index) == list(range(30))
