"""Columns that look like one thing and mean another."""

import datetime

import numpy as np
import pandas as pd
import pytest

import nlm_lightning as nlm
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.readers.tables.typed_table import read_typed

EPOCH = datetime.date(1970, 1, 1)
DAYS = [datetime.date(2023, 1, 5) + datetime.timedelta(17 * step) for step in range(30)]
VALUES = [(day - EPOCH).days for day in DAYS]
SERIALS = [str(value + 25569) for value in VALUES]


def read(cells, name="x", repeats=3, **settings):
    """The column, the values of `cells`, and the notes."""
    pd.DataFrame({"other": 7, name: cells * repeats}).to_csv("t.csv", index=False)
    table = read_typed("t.csv", DataConfig(**settings))
    return table.columns.kinds[1], table.values[: len(cells), 1].numpy(), " ".join(table.notes)


@pytest.mark.parametrize(
    "cells",
    [
        [f"{day:%d%m%Y}" for day in DAYS],
        [f"{day:%m%d%Y}" for day in DAYS],
        [f"{day:%d%m%Y}".lstrip("0") for day in DAYS],
    ],
)
def test_bare_digits_are_dates_and_are_written_back_alike(cells):
    column, values, notes = read(cells)
    assert values.tolist() == VALUES
    assert column.spell(values) == cells
    assert "as the date 2023-01-05; if it is a number, set data.kinds=x:real" in notes
    assert read(cells, kinds=["x:real"])[1].tolist() == list(map(float, cells))


def test_six_digits_may_be_months():
    cells = [f"{day:%Y%m}" for day in DAYS]
    column, values, _ = read(cells)
    assert values[0] == 12 * 53
    assert column.spell(values) == cells


@pytest.mark.parametrize("numbers", [range(1012001, 1012040), range(200101, 200113), range(45000, 45300, 7)])
def test_numbers_that_could_be_dates_by_chance_stay_numbers(numbers):
    assert read(list(map(str, numbers)))[0].kind == "whole"


@pytest.mark.parametrize("cells", [["01032024", "02042024"], ["01/03/2024", "02/04/2024"]])
def test_a_setting_decides_the_order_of_day_and_month(cells):
    _, values, notes = read(cells, "date")
    assert values[0] == (datetime.date(2024, 1, 3) - EPOCH).days
    assert "set data.date_order=day-first" in notes
    _, values, notes = read(cells, "date", date_order="day-first")
    assert values[0] == (datetime.date(2024, 3, 1) - EPOCH).days
    assert "ambiguous" not in notes


@pytest.mark.parametrize(("name", "kinds"), [("order_date", None), ("x", ["x:date"])])
def test_serial_dates_are_known_by_a_name_or_a_setting(name, kinds):
    column, values, _ = read(SERIALS, name, kinds=kinds)
    assert values.tolist() == VALUES
    assert column.spell(values) == SERIALS
    assert column.value_of("2023-01-05") == VALUES[0]


def test_a_serial_date_may_have_a_time_or_stand_among_written_dates():
    column, values, _ = read(["45352.75", "45353.5"], "Timestamp")
    assert column.series(values)[0] == pd.Timestamp("2024-03-01 18:00")
    column, values, notes = read(SERIALS[:20] + [f"{day:%d.%m.%Y}" for day in DAYS[20:]])
    assert values.tolist() == VALUES
    assert column.spell(values)[0] == "05.01.2023"
    assert "serial dates" in notes


def test_serial_dates_under_another_name_get_a_note():
    assert "serial dates, set data.kinds=joined:date" in read(SERIALS, "joined")[2]
    assert "serial" not in read([*SERIALS, "81000"], "salary")[2]


def test_years_are_no_serial_dates():
    with pytest.raises(nlm.UserError, match="'2021' is not a date"):
        read(["2021", "2022"], kinds=["x:date"])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["55.1-", "4.1", "27-"], [-55.1, 4.1, -27]),
        (["1.234,50-", "4,10+", "0,25-"], [-1234.5, 4.1, -0.25]),
        (["55.10- EUR", "4.10 EUR", "3.00 EUR-"], [-55.1, 4.1, -3]),
    ],
)
def test_a_sign_may_follow_its_number(cells, values):
    np.testing.assert_array_equal(read(cells, repeats=1)[1], values)


@pytest.mark.parametrize(
    "cells",
    [
        ["1.10", "1.1", "1.2"],
        ["3.8", "3.9", "3.10", "3.11"],
        ["250.01", "250.1", "250.10"],
        ["3E4", "1E2", "7E1"],
        ["3E4", "125", "301", "417"],
        ["1", "2-", "2", "3-"],
        [f"{year}{mark}" for year in range(1990, 2020) for mark in ("PASS", "FAIL")],
        [f"{year}{sex}" for year in range(1990, 2020) for sex in "MF"],
        [f"{row}{seat}" for row in range(1, 20) for seat in "ABCG"],
    ],
)
def test_codes_come_back_as_they_were_written(cells):
    column, values, notes = read(cells)
    assert column.kind == "category"
    assert column.spell(values) == cells
    assert column.series(values).tolist() == cells
    assert "looks like a code" in notes


def test_the_advice_on_codes_works_both_ways():
    assert "data.kinds=x:real" in read(["1.10", "1.1", "3.5"])[2]
    assert read(["1.10", "1.1", "3.5"], kinds=["x:real"])[1].tolist() == [1.1, 1.1, 3.5]
    prices = ["1.10", "1.1", *(f"{row}.05" for row in range(30))]
    column, _, notes = read(prices)
    assert column.kind == "real"
    assert "1.10 beside 1.1 is read as one number; if they are codes, set data.kinds=x:category" in notes
    assert {"1.10", "1.1"} < set(read(prices, kinds=["x:category"])[0].categories)


@pytest.mark.parametrize(
    "cells", [["1.10", "1.25", "2.50"], ["9.10", "10.1", "0.500"], ["1E+05", "2E+04"], ["1e6", "20", "3000", "55"]]
)
def test_measurements_are_no_codes(cells):
    assert read(cells)[1].tolist() == list(map(float, cells))
