"""A table's numbers and label, as the recurrent network gets them, and later files in the same columns."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.loading import load_split
from nlm_lightning.readers.cues_and_masks import read_cues, read_mask
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.tables.numeric_view import read_numeric

X = [0.5 + 1.25 * (7 * row % 30) for row in range(30)]


def saved(text):
    Path("t.csv").write_text(text, encoding="utf-8")
    return Path("t.csv")


def read(columns, **settings):
    """The column x, and beside it the given ones, repeated to the same length."""
    frame = pd.DataFrame({"x": X, **{name: (cells * 30)[:30] for name, cells in columns.items()}})
    return read_numeric(saved(frame.to_csv(index=False)), DataConfig(**settings))


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["171 cm", "", "89 cm"], [171, math.nan, 89]),
        (["$1,200", "($4)"], [1200, -4]),
        (["12%", "7.5%"], [0.12, 0.075]),
        (["TRUE", "FALSE"], [1, 0]),
        (["007", "120", "010"], [7, 120, 10]),
        ([f"{37 * n:05}" for n in range(30)], [37 * n for n in range(30)]),
        (["1648217100000000000", "1648217200000000000"], [1.6482171e18, 1.6482172e18]),
        (["20220325", "19991231"], [20220325, 19991231]),
        (["20220230", *map(str, range(20220301, 20220330))], [20220230, 20220301]),
    ],
)
def test_what_is_written_as_a_number_is_that_number(cells, numbers):
    table = read({"y": cells})
    assert table.columns == Columns(["x", "y"])
    assert table.values[:, 0].tolist() == X
    np.testing.assert_array_equal(table.values[: len(numbers), 1], numbers)


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        (["2022-03-25", "2022-03-26"], "a date"),
        (["14:05", "09:30"], "a time"),
        (["same"], "a category"),
        ([""], "empty"),
        (["2022-02-30", *(f"2022-03-{day:02}" for day in range(1, 30))], "unreadable cells"),
        ([f"{'$€'[n % 2]}{n + 1}" for n in range(30)], "several units"),
        ([f"{n} {'kg' if n % 2 else 'lb'}" for n in range(30)], "several units"),
    ],
)
def test_other_columns_are_left_out_with_the_reason_even_if_they_are_faulty(cells, reason):
    table = read({"y": cells})
    assert table.columns == Columns(["x"])
    assert f"y ({reason})" in table.notes[0]


def test_many_faults_among_numbers_are_an_error_and_do_not_make_a_label():
    with pytest.raises(nlm.UserError, match=r"row 4, column y: '0\.7\.5'"):
        read({"y": ["0.25", "0.5", "0.7.5"]})


def test_a_doubtful_decimal_in_a_measure_does_not_bar_the_numbers():
    table = read_numeric(saved('n,load\n5,"1,200 kg"\n9,"3,400 kg"\n'), DataConfig())
    assert table.values.tolist() == [[5], [9]]


def test_the_settings_give_kinds_here_too():
    columns = {"id": list(range(100, 130)), "year": [2007, 2008], "day": ["2022-03-25", "2022-02-30"]}
    assert read(columns).columns.names == ["x", "year"]
    assert read(columns, kinds=["id:whole", "year:category"]).columns.names == ["x", "id"]
    with pytest.raises(nlm.UserError, match="row 3, column day"):
        read(columns, kinds=["day:date"])


def test_of_several_possible_labels_none_is_guessed():
    columns = {"s": ["a", "b"], "t": ["d", "NA", "c"], "y": [3, 5]}
    table = read(columns)
    assert table.labels is None
    assert "s, t could be the label" in " ".join(table.notes)
    table = read(columns, label="t")
    assert table.columns == Columns(["x", "y"], "t", 1)
    assert [table.classes[label] for label in table.labels[:3]] == ["d", "NA", "c"]


def test_neither_truth_values_nor_a_few_remarks_take_the_place_of_the_label():
    table = read({"target": [True, False], "note": ["late", "wet", *[""] * 28], "plan": ["pro", "basic"]})
    assert table.columns == Columns(["x", "target"], "plan", 2)


def test_a_frame_has_the_classes_and_the_fingerprint_of_its_file():
    frame = pd.DataFrame({"x": [-0.0, -math.nan, 2.5] * 4, "y": [4, 7] * 6, "class": [10.0, 2.0, math.nan] * 4})
    text = "x,y,class\n" + "0,4,10\n,7,2\n2.5,4,\n0,7,10\n,4,2\n2.5,7,\n" * 2
    table = read_numeric(frame, DataConfig())
    assert table.classes == ["", "2", "10"]
    assert table.fingerprint == read_numeric(saved(text), DataConfig()).fingerprint


@pytest.mark.parametrize("all_columns", [False, True])
def test_rows_of_pixels_are_images_with_their_labels(all_columns):
    pixels = np.random.default_rng(0).integers(0, 256, (8, 4))
    pixels[:, 0] = 0
    saved(pd.DataFrame(pixels, columns=list("abcd")).assign(label=[3, 7] * 4).to_csv(index=False))
    train = load_split(DataConfig(path="t.csv", shape=[2, 2]), all_columns=all_columns).train
    rows = (255 * train.values).round().flatten(1).tolist()
    found = sorted((row, train.classes[label]) for row, label in zip(rows, train.labels, strict=True))
    assert found == sorted(zip(pixels.tolist(), "37" * 4, strict=True))


def test_cues_are_read_by_name_or_position_and_keep_their_empty_rows(caplog):
    columns = Columns(["height", "ok"], "plan", 1)
    cues = read_cues(saved("ok,who,height,plan\ntrue,Ann,171 cm,pro\n,,,\n0,Bo,,basic\n"), (2,), columns, DataConfig())
    np.testing.assert_array_equal(cues.values, [[171, 1], [math.nan, math.nan], [math.nan, 0]])
    assert cues.labels == ["pro", "", "basic"]
    assert cues.table.columns["who"] == ["Ann", "", "Bo"]
    assert "height (cm)" in caplog.text

    cues = read_cues(saved("171,pro,1\n180,basic,0\n"), (2,), columns, DataConfig())
    assert cues.values.tolist() == [[171, 1], [180, 0]]
    assert cues.labels == ["pro", "basic"]
    with pytest.raises(nlm.UserError, match="row 3, column ok: 'maybe'"):
        read_cues(saved("height,ok\n171,1\n180,maybe\n"), (2,), columns, DataConfig())


@pytest.mark.parametrize("text", ["0,1,0\n1,0,0\n", "a,b,c\nfalse,true,\ntrue,,0\n"])
def test_a_table_is_a_mask(text):
    mask = read_mask(saved(text), torch.zeros(2, 3), DataConfig())
    assert mask.tolist() == [[False, True, False], [True, False, False]]
