"""One column at a time: its kind, its values and its spelling."""

import csv
import datetime
import json
import math
import re
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

import nlm_lightning as nlm
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.readers.column_kinds.base import Column, Fitted
from nlm_lightning.readers.column_kinds.kinds import KINDS
from nlm_lightning.readers.column_kinds.pandas_types import PandasType
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.tables.typed_table import read_typed

NAN, MARCH_25, TWO_PM = math.nan, 19076, 19076 * 86400 + 14 * 3600


def read(cells, repeats=3, **settings):
    """The column as a model's file gives it back, the values of `cells`, and the notes."""
    with Path("t.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["other", "x"], *([7 * at % 5 + 3, c] for at, c in enumerate(cells * repeats))])
    examples = read_typed(Path("t.csv"), DataConfig(**settings))
    stored = Columns.from_json(json.loads(json.dumps(asdict(examples.columns))))
    assert stored == examples.columns
    return stored.kinds[-1], examples.values[: len(cells), -1].numpy(), " ".join(examples.notes)


@pytest.mark.parametrize(
    ("cells", "kind", "values", "dtype"),
    [
        (["b10", "b9", "a", ""], "category", [2, 1, 0, NAN], "str"),
        (["00123", "10001", "00007"], "category", [1, 2, 0], "str"),
        (["1", "2", "3+"], "category", [0, 1, 2], "str"),
        (["4WD", "2WD"], "category", [1, 0], "str"),
        (["6 months", "1 year"], "category", [1, 0], "str"),
        (["+49301234567", "+33123456789"], "category", [1, 0], "str"),
        (["9th", "10th", "11th"], "category", [0, 1, 2], "str"),
        (["1.2.10", "1.2.11", "1.3.10"], "category", [0, 1, 2], "str"),
        (["2010-11", "2011-12", "2009-10"], "category", [1, 2, 0], "str"),
        (["9007199254740993", "9007199254740992"], "category", [1, 0], "str"),
        (["None", "mild", "severe"], "category", [1, 0, 2], "str"),
        (["NA", "DE", "ZA"], "category", [1, 0, 2], "str"),
        (["-", "+", "++"], "category", [2, 0, 1], "str"),
        (["AA", "Aa", "aa"], "category", [0, 1, 2], "str"),
        (["Yes", "No"], "flag", [1, 0], "str"),
        (["TRUE", "FALSE"], "flag", [1, 0], "bool"),
        (["true", "", "true"], "flag", [1, NAN, 1], "boolean"),
        (["1", "0"], "flag", [1, 0], "int64"),
        (["0", "0"], "flag", [0, 0], "int64"),
        (["7", "7"], "whole", [7, 7], "int64"),
        (["3", "-40", ""], "whole", [3, -40, NAN], "Int64"),
        (["3.0", "40.0"], "whole", [3, 40], "int64"),
        (["171 cm", "89 cm"], "whole", [171, 89], "int64"),
        (["1 year", "2 years"], "whole", [1, 2], "int64"),
        (["21 °C", "-4 °C"], "whole", [21, -4], "int64"),
        (["$1,200", "$950", "-$4"], "whole", [1200, 950, -4], "int64"),
        (["89.5kg", "70.0kg"], "real", [89.5, 70], "float64"),
        (["4.50 €", "12.00 €"], "real", [4.5, 12], "float64"),
        (["12%", "7%", "100%"], "real", [0.12, 0.07, 1], "float64"),
        (["0.1", "0.25", "3"], "real", [0.1, 0.25, 3], "float64"),
        (["0.00001", "0.30000"], "real", [1e-5, 0.3], "float64"),
        (["1.5e-30", "0.30000000000000004", "2e+30"], "real", [1.5e-30, 0.1 + 0.2, 2e30], "float64"),
        (["", ""], "real", [NAN, NAN], "float64"),
        (["14:05", "09:30"], "time", [50700, 34200], "timedelta64"),
        (["2:05 PM", "12:30 AM", "12:00 PM"], "time", [50700, 1800, 43200], "timedelta64"),
        (["5:00 a.m.", "8:00 p.m."], "time", [18000, 72000], "timedelta64"),
        (["101:02:03", "-0:00:30"], "time", [363723, -30], "timedelta64"),
        (["1:23.45", "12:00.10"], "time", [83.45, 720.1], "timedelta64"),
        (["1 days 02:00:00", "-1 days +23:00:00"], "time", [93600, -3600], "timedelta64"),
        *(
            (cells, "date", values, "datetime64")
            for cells, values in [
                (["2022-03-25", "1969-12-31", ""], [MARCH_25, -1, NAN]),
                (["20220325", "20220301"], [MARCH_25, MARCH_25 - 24]),
                (["25.03.2022", "01.03.2022"], [MARCH_25, MARCH_25 - 24]),
                (["03/01/2022", "03/25/2022"], [MARCH_25 - 24, MARCH_25]),
                (["1/3/2022", "25/3/2022"], [MARCH_25 - 24, MARCH_25]),
                (["25 Mar 2022", "1 May 2022"], [MARCH_25, MARCH_25 + 37]),
                (["25-MAR-22", "01-MAY-22"], [MARCH_25, MARCH_25 + 37]),
                (["Sunday, May 1st, 2022", "Friday, March 25th, 2022"], [MARCH_25 + 37, MARCH_25]),
                (["2022-03", "1970-02"], [626, 1]),
                (["Mar 2022", "Dec 1969"], [626, -1]),
                (["Mar-22", "Dec-69"], [626, -1]),
                (["20220325140000", "20220325140001"], [TWO_PM, TWO_PM + 1]),
                (["2022 Q2", "1970 Q1"], [627, 0]),
                (["2022-03-25 00:00:00", "2022-03-26 00:00:00"], [MARCH_25, MARCH_25 + 1]),
                (["2022-03-25 14:00", "2022-03-25 00:00"], [TWO_PM, MARCH_25 * 86400]),
                (["3/25/2022 2:00 PM", "3/25/2022 11:00 AM"], [TWO_PM, TWO_PM - 10800]),
                (["2022-03-25T14:00:00.250Z", "2022-03-25T14:00:01.000Z"], [TWO_PM + 0.25, TWO_PM + 1]),
                (["2022-03-25T19:30:00+05:30", "2022-03-25T19:30:01+05:30"], [TWO_PM, TWO_PM + 1]),
            ]
        ),
    ],
    ids=lambda value: value[0] if isinstance(value, list) and isinstance(value[0], str) else "",
)
def test_a_column_is_read_and_written_back_in_its_own_spelling(cells, kind, values, dtype):
    column, read_values, _ = read(cells)
    assert (column.name, column.kind) == ("x", kind)
    np.testing.assert_array_equal(read_values, values)
    np.testing.assert_array_equal(column.parse(cells), values)
    assert column.spell(read_values) == cells
    series = column.series(read_values)
    assert str(series.dtype).replace("object", "str").partition("[")[0] == dtype
    np.testing.assert_array_equal([column.value_of(x) for x in series], values)
    if column.is_numeric:
        np.testing.assert_array_equal(column.from_numbers(column.as_numbers(read_values)), values)


@pytest.mark.parametrize(
    ("cells", "spelled", "note"),
    [
        (["red", "blue", "NA", "?", "-"], ["red", "blue", "", "", ""], ""),
        (["True", "False", "None"], ["True", "False", ""], ""),
        (["2.5", "none", "#DIV/0!", "#WERT!", "#¡REF!", "#NV", "4.5"], ["2.5", *[""] * 5, "4.5"], "× #DIV/0!"),
        (["pro", "pro", "PRO", "Pro plus", "Pro plus", "Pro  Plus"], ["pro"] * 3 + ["Pro plus"] * 3, "into 'pro'"),
        ([">50K", ">50K", ">50K.", "low"], [">50K"] * 3 + ["low"], "full stop"),
        (["AABB", "AaBb", "aabb"], ["AABB", "AaBb", "aabb"], "kept apart"),
        (["1,200.5", "(3.5)"], ["1200.5", "-3.5"], ""),
        (["1.200,5 €", "3,5 €"], ["1200.5 €", "3.5 €"], ""),
        ([*(f"{n} kg" for n in range(30)), "30KG", "31"], [f"{n} kg" for n in range(32)], "'31' lack the unit"),
        (["03/04/2022", "05/06/2022"], ["03/04/2022", "05/06/2022"], "ambiguous.*month before the day"),
        (["2022-03-25", "2022-03-26 14:05"], ["2022-03-25 00:00", "2022-03-26 14:05"], ""),
        (["2022-03-25 14:00Z", "2022-03-25 14:00+02:00"], ["2022-03-25 14:00Z", "2022-03-25 12:00Z"], "offsets"),
    ],
)
def test_untidy_cells_are_tidied_and_reported(cells, spelled, note):
    column, values, notes = read(cells)
    assert column.spell(values) == spelled
    assert re.search(note, notes)


def test_new_values_are_spelled_without_noise():
    assert read(["0.10", "0.25"])[0].spell(np.array([0.1 + 0.2, -1e-9, 2.0])) == ["0.30", "0.00", "2.00"]
    assert read(["12.5%", "7.0%"])[0].spell(np.array([0.07, 0.281])) == ["7.0%", "28.1%"]
    assert read(["007", "120"], kinds=["x:whole"])[0].spell(np.array([12.0])) == ["012"]


@pytest.mark.parametrize(
    ("cells", "complaint"),
    [
        ([*(f"{n} cm" for n in range(150, 190)), "1.8 m"], "row 42, column x: '1.8 m' is not in the unit of '150 cm'"),
        ([f"{n} {'kg' if n % 2 else 'lb'}" for n in range(40)], "is not in the unit"),
        (["5 mW", "6 mW", "7 MW"], "'7 MW' is not in the unit"),
        (["$5", "$6", "€7"], "'€7' is not in the unit"),
        (["12%", "14%", "15"], "'15' is not in the unit"),
        (["1.2k", "3.5k", "950"], "'950' is not in the unit"),
        ([*map(str, range(40)), "12a"], "row 42, column x: '12a'"),
        (["5", "oops", "7", "9"], "row 3, column x: 'oops'"),
        (["5", "oops", "eh", "5", "5", "5", "7"], "row 3, column x: 'oops'"),
        ([*map(str, range(40)), *["<0.5"] * 50], "row 42, column x: '<0.5'"),
        (["5.5", "inf", "7.5"], "row 3, column x: 'inf'"),
        (["2022-03-25", "2022-02-30", "2022-03-27"], "row 3, column x: '2022-02-30' is not a date"),
        (["25/03/2022", "26/03/2022", "03/27/2022"], "row 4, column x: '03/27/2022'"),
        (["2022-03-25 14:00Z", "2022-03-26 14:00Z", "9999-12-31 23:30-01:00"], "row 4"),
        (["2022 Q1", "2022 Q2", "Mar 2022"], "row 4, column x: 'Mar 2022' is spelled unlike"),
        (["1,200", "3,400"], r"data\.decimal"),
    ],
)
def test_what_cannot_be_one_kind_names_the_row(cells, complaint):
    with pytest.raises(nlm.UserError, match=complaint):
        read(cells, repeats=1)
    assert read(cells, repeats=1, kinds=["x:category"])[0].kind == "category"


@pytest.mark.parametrize(
    ("cells", "words", "values"),
    [
        (["<=50K", ">50K"], [">50K.", " <=50k", "rich", "?"], [1, 0, -1, NAN]),
        (["Aa", "aa", "b"], ["aa", "AA", "B"], [1, -1, 2]),
        (["K", "Na"], ["NA", "Na"], [NAN, 1]),
        (["=1+1", "b"], ["'=1+1"], [0]),
        (["no", "yes"], ["1", "false", "YES", True, 0], [1, 0, 1, 1, 0]),
        (["007", "010"], ["7", 10], [0, 1]),
        (["171 cm", "180 cm"], ["175", "175cm", 175.5], [175, 175, 175.5]),
        (["12%", "70%"], ["30%", "30", "0.3", 0.3], [0.3] * 4),
        (["1,5", "2,5"], ["1.75", "1,75"], [1.75, 1.75]),
        (["25/03/2022"], ["2022-03-25", "01/03/2022", datetime.date(2022, 3, 25)], [MARCH_25, MARCH_25 - 24, MARCH_25]),
        (["20220325"], [20220325, np.datetime64("2022-03-25")], [MARCH_25] * 2),
        (["2022-03-25 15:00+01:00"], ["2022-03-25 15:00", "2022-03-25T14:00Z"], [TWO_PM] * 2),
        (["2:05 PM"], ["14:05", datetime.time(14, 5), datetime.timedelta(minutes=845)], [50700] * 3),
    ],
)
def test_conditions_may_be_spelled_otherwise(cells, words, values):
    column = read(cells)[0]
    np.testing.assert_array_equal([column.value_of(word) for word in words], values)


@pytest.mark.parametrize(
    ("cells", "word"),
    [
        (["171 cm"], "1.7 m"),
        (["12%", "70%"], "1"),
        (["2022-03-25"], "03/04/2022"),
        (["14:05"], "noon"),
        (["5"], "nan1"),
    ],
)
def test_an_unreadable_condition_names_the_column_and_an_example(cells, word):
    with pytest.raises(nlm.UserError, match=f"x: '{word}' is not a .* like"):
        read(cells)[0].parse([word])


def test_numbers_that_stand_for_other_kinds_stay_numbers_in_arrays():
    for cells, kinds in ((["30", "4"], ["x:category"]), (["20220325", "19991231"], None), (["007", "010"], None)):
        column, values, _ = read(cells, kinds=kinds)
        assert column.is_numeric
        assert column.as_numbers(values).tolist() == list(map(float, cells))
    assert read(["false", "true"])[0].as_numbers(np.array([0.25])).tolist() == [0.25]
    assert not any(read(cells)[0].is_numeric for cells in (["no", "yes"], ["2022-03-25"], ["14:05"]))


class Hexadecimal(Column):
    kind = "hexadecimal"

    @classmethod
    def recognises(cls, cells):
        return all(cell.startswith("0x") for cell in cells.filled)

    @classmethod
    def fit(cls, cells, decimal):
        column = cls(cells.name)
        return Fitted(column, column.values_of(cells, decimal), [])

    def text_type(self, has_gaps):
        return PandasType("", "string")

    def _read(self, cells, decimal):
        return [int(cell, 16) if cell else None for cell in cells]

    def _spell(self, values):
        return [hex(round(value)) for value in values]


def test_a_new_kind_is_one_class_and_one_entry(monkeypatch):
    monkeypatch.setitem(KINDS, "hexadecimal", Hexadecimal)
    column, values, notes = read(["0x1f", "", "0xa"])
    np.testing.assert_array_equal(values, [31, NAN, 10])
    assert list(column.series(np.array([255.0]))) == ["0xff"]
    assert "hexadecimal: x" in notes
