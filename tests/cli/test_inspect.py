"""`inspect`, and the advice that it and `fit` give when a preset does not suit the data."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import nlm_lightning
from tests.harness import digits

PEOPLE = pd.DataFrame(
    {
        "row": range(40),
        "age": range(20, 60),
        "city": ["Oslo", "Rome", "Oslo", "Bern"] * 10,
        "team": ["red", "blue"] * 20,
        "joined": pd.date_range("2021-03-01", periods=40).strftime("%d.%m.%Y"),
        "income": [None, 1.5, 2.25, 3.75] * 10,
    }
)


def columns_in(said):
    lines = said.split("Columns, in the rows to train on:\n")[1].split("\n\n")[0].splitlines()
    return {name: rest for name, *rest in (re.split(" {2,}", line.strip()) for line in lines[1:])}


def settings_in(said):
    return set(re.findall(r"(?m)^  (data\.\w+)", said))


def test_a_table(nlm):
    """Each column has its kind and its values in the file's spelling, and nothing is written."""
    PEOPLE.to_csv("a=b.csv", index=False)
    said = nlm("inspect", "a=b.csv", "data.held_out=0").out
    assert columns_in(said) == {
        "age": ["whole", "0", "20 to 59"],
        "city": ["category", "0", "Oslo, Bern, Rome"],
        "team": ["category", "0", "blue, red"],
        "joined": ["date", "0", "01.03.2021 to 09.04.2021"],
        "income": ["real", "10", "1.5 to 3.75"],
    }
    assert "Left out the columns row (" in said
    assert "Preset: table, selected automatically" in said
    assert {"data.kinds", "data.header"} <= settings_in(said)
    assert not {"data.grey", "data.key"} & settings_in(said)
    assert [path.name for path in Path().iterdir()] == ["a=b.csv"]


def test_it_says_what_fit_says_and_follows_the_same_settings(nlm, few_trees):
    PEOPLE.to_csv("a.csv", index=False)
    words = ("data.path=a.csv", "data.kinds=age:real", "data.drop=team")
    said = nlm("inspect", *words).out
    assert columns_in(said)["age"][0] == "real" and "team" not in columns_in(said)
    fit_said = nlm("fit", *words, "train.updates=1", "monitor.samples=8").err
    assert said.split("\n\n")[0] in fit_said


def test_pictures_arrays_and_recordings(nlm):
    """Each gets its own preset, and is offered only the settings that apply to it."""
    for index, picture in enumerate(digits(4)[0]):
        Path(f"set/{'ab'[index % 2]}").mkdir(parents=True, exist_ok=True)
        Image.fromarray(picture).save(f"set/{'ab'[index % 2]}/{index}.png")
    said, warned = nlm("inspect", "set", "--config", "pure", "data.header=2")[1:]
    assert "4 images of 28 × 28" in said and "Classes: a (2), b (2)" in said and "Preset: pure, as you asked" in said
    assert {"data.resize", "data.label"} <= settings_in(said) and "data.bin" not in settings_in(said)
    assert "data.header has no effect" in warned

    np.save("a.npy", np.random.default_rng(0).random((400, 70)) < 0.2)
    said = nlm("inspect", "a.npy").out
    assert columns_in(said) == {"column_1 to column_70": ["flag", "0", "(70 columns)"]}
    assert "Preset: spikes" in said
    said = nlm("inspect", "a.npy", "data.time_axis=0", "data.keep=3,5").out
    assert "Neurons: 3, 5." in said and "Preset: recording" in said


@pytest.mark.parametrize(
    ("words", "complaint"),
    [((), "Give the file"), (("absent.csv",), "no file or folder"), (("a.csv", "data.path=b.csv"), "only one")],
)
def test_bad_arguments(nlm, words, complaint):
    assert complaint in nlm("inspect", *words, expect=2).err


MEASUREMENTS = pd.DataFrame(np.random.default_rng(0).random((40, 4)), columns=["length", "width", "height", "mass"])


@pytest.mark.parametrize("preset", ["pure", "binary"])
@pytest.mark.parametrize("table", [PEOPLE, PEOPLE[["city", "team"]], MEASUREMENTS, MEASUREMENTS.iloc[:, :3]])
def test_a_preset_for_pictures_refuses_a_table(nlm, preset, table):
    table.to_csv("a.csv", index=False)
    refusal = f"The preset {preset} is for pictures, but .* is a table. Use --config table."
    assert re.search(refusal, nlm("fit", "--config", preset, "data.path=a.csv", "train.updates=1", expect=2).err)
    assert "40 rows" in nlm("inspect", "a.csv", "--config", preset, "--config", "table").out
    with pytest.raises(nlm_lightning.UserError, match=refusal):
        nlm_lightning.fit(nlm_lightning.configure(preset, overrides=["train.updates=1"]), table)


def test_a_preset_for_pictures_takes_a_picture_in_each_row(nlm):
    MEASUREMENTS.to_csv("a.csv", index=False)
    assert "images of 2 × 2" in nlm("inspect", "a.csv", "--config", "binary", "data.shape=2,2").out
    pd.DataFrame(np.random.default_rng(0).integers(0, 2, (40, 16))).add_prefix("pixel").to_csv("b.csv", index=False)
    said = nlm("inspect", "b.csv", "--config", "binary").out
    assert "images of 4 × 4" in said and "For a table, use --config table" in said
