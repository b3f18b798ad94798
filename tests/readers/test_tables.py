import contextlib
import math
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st

import nlm_lightning as nlm
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.loading import load_split
from nlm_lightning.readers.column_kinds.numerals import read_number
from nlm_lightning.readers.tables.numeric_view import read_numeric

HEADER = ["größe", "mass (g)", "kind", "rate"]
ROWS = [[round(1.5 + i * 0.37, 2), 1200 + 31 * i * i, "ab"[i % 2], round(math.sin(i), 3)] for i in range(12)]
NUMBERS = torch.tensor([[a, b, d] for a, b, _, d in ROWS], dtype=torch.float64)


def text(rows, delimiter=",", decimal="."):
    return "".join(delimiter.join(str(cell).replace(".", decimal) for cell in row) + "\n" for row in rows)


def read(content, **settings):
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_numeric(Path("t.csv"), DataConfig(**settings))


def assert_clean(table, names=("größe", "mass (g)", "rate")):
    assert torch.equal(table.values, NUMBERS)
    assert table.columns.names == list(names)
    assert ([table.classes[label] for label in table.labels], table.columns.label_position) == (list("ab" * 6), 2)


@given(
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", "."), (", ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(
        [[], [["Field notes 2024"]], [["Field notes", "", "", ""], []], [["Rate", 100], ["By", "the lab"]]]
    ),
    st.sampled_from([[], [[]], [["", "", "", ""]], [["Total", 1, "", 2]], [["Source: our notes"]]]),
)
def test_however_it_was_saved_it_is_the_same_table(dialect, encoding, newline, above, below):
    rows = [*above, HEADER, *ROWS[:5], [], *ROWS[5:], *below]
    assert_clean(read(text(rows, *dialect).replace("\n", newline).encode(encoding)))


@pytest.mark.parametrize("above", [[], [["Field notes"]]])
def test_without_a_header_no_row_is_lost(above):
    assert_clean(read(text(above + ROWS)), ["column_1", "column_2", "column_4"])


@pytest.mark.parametrize(
    "content",
    [
        text([HEADER, *([*row, ""] for row in ROWS)]),
        text([["Recorded at dawn", " at noon", " at dusk", " and at night"], HEADER, *ROWS]),
        text([HEADER, ["cm", "g", "", "(1/s)"], *ROWS]),
        "# " + text([HEADER, *ROWS]),
    ],
    ids=["trailing delimiter", "title as wide as the header", "units", "comment"],
)
def test_the_right_row_names_the_right_columns(content):
    assert_clean(read(content))


@pytest.mark.parametrize("classes", [["low", "average"], ["drug", "none"]])
def test_classes_that_sound_like_totals_or_gaps(classes):
    table = read(text([["dose", "x"], *([name, 0.5 + i] for name in classes for i in range(4))]))
    assert (len(table), table.classes) == (8, sorted(classes))


def test_a_workbook_with_a_title_a_margin_and_other_sheets():
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for title in ("2023", "2024"):
        sheet = book.create_sheet(title)
        for row in [["Field notes"], [], HEADER, *ROWS]:
            sheet.append([None, *row])
        book.save(f"{title}.xlsx")
    assert_clean(read_numeric(Path("2023.xlsx"), DataConfig()))
    with pytest.raises(nlm.UserError, match=r"data\.sheet"):
        read_numeric(Path("2024.xlsx"), DataConfig())
    assert_clean(read_numeric(Path("2024.xlsx"), DataConfig(sheet="2024")))


def test_index_constant_text_and_empty_cells_are_handled_and_reported():
    rows = [
        [i, *row[:3], "NA" if i == 4 else row[3], 7, f"note {i}", f"2024-01-0{i % 3 + 1}"] for i, row in enumerate(ROWS)
    ]
    Path("t.csv").write_text(text([["", *HEADER, "fixed", "remark", "day"], *rows]), encoding="utf-8")
    split = load_split(DataConfig(path="t.csv", held_out=0))
    assert split.train.columns.names == ["größe", "mass (g)", "rate", "fixed"]
    assert split.train.values.isnan().sum(0).tolist() == [0, 0, 1, 0]
    said = " ".join(split.describe())
    for fact in (
        "12 rows",
        "column_1 (an identifier)",
        "remark (an identifier)",
        "day (a date)",
        "rate (1)",
        "repeat: fixed",
        "kind is the label",
        "a (6)",
    ):
        assert fact in said


@pytest.mark.parametrize(
    ("content", "complaint", "settling", "first_row"),
    [
        ("a;b\n1,234;5\n2,500;7\n", "row 2, column a.*data.decimal", {"decimal": "comma"}, [1.234, 5]),
        ("a;b\n1.234;5\n2.500;7\n", "data.decimal", {"decimal": "comma"}, [1234, 5]),
        ("a\n1,5\n2,7\n", "data.delimiter", {"delimiter": ";"}, [1.5]),
        ("400,500\n" + "0.5,0.25\n" * 9, "row 1.*data.header=1", {"header": 1}, [0.5, 0.25]),
        ("a,b\n5,2\n3,oops\n4,5\n9,1\n", "row 3, column b: 'oops'", {"drop": ["b"]}, [5]),
    ],
)
def test_what_is_ambiguous_names_the_setting_that_settles_it(content, complaint, settling, first_row):
    with pytest.raises(nlm.UserError, match=complaint):
        read(content)
    assert read(content, **settling).values[0].tolist() == first_row


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("a,b,c\n5,2,3\n4,5,6\n7,8", "row 4, has 2 cells"),
        ("a,b\n5,2\n3,inf\n", "row 3, column b"),
        ("a;b\n1,5;2,5\n3,5;4.5\n", "row 3, column b"),
        ('a,b,note\n5,2,x\n3,4,"big\n7,1,y\n', "line 3: a quote is never closed"),
        ("2019,2020\n" + "1,5\n4,2\n" * 5, "row 1.*data.header=1"),
        ("a,b\n", "no rows under it"),
        ("a,b\n" + "red,round\nblue,flat\n" * 3, "no column of numbers"),
        ("\n \n", "no rows"),
        (bytes(range(256)), "data.encoding"),
        ("größe,b\n5,2\n".encode() + b"3,\xe94\n", "line 3"),
    ],
)
def test_bad_tables_name_the_place(content, complaint):
    with pytest.raises(nlm.UserError, match=f"t.csv.*{complaint}"):
        read(content)


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("1,234.5", "point", 1234.5),
        ("1.234,5", "comma", 1234.5),
        ("1\xa0234,5", "comma", 1234.5),
        ("−2,5E-3", "comma", -0.0025),
        ("(3.5)", "point", -3.5),
        ("12.5%", "point", 0.125),
        ("-$4", "point", -4),
        ("1,23", "point", None),
        ("1_000", "point", None),
        ("2024-01-02", "point", None),
    ],
)
def test_numerals(cell, decimal, value):
    assert read_number(cell, decimal) == value


@given(
    st.lists(st.floats(-1e100, 1e100), min_size=6, max_size=6), st.sampled_from([(",", "."), (";", ","), ("\t", ".")])
)
def test_any_numbers_survive_being_written(values, dialect):
    rows = [[0.5, 0.25], *np.reshape(values, (3, 2)).tolist()]
    assert read(text([["a", "b"], *rows], *dialect)).values.tolist() == rows


@settings(max_examples=600)
@given(
    st.lists(
        st.sampled_from([*'012,,;.\t\n\n\n" a-e%', "NA", "1.5,2\n", "id", "total", "\r", "sep=", "²"]), max_size=40
    )
)
@example(["0,0e"])
def test_fuzzed_text_is_read_or_refused(pieces):
    Path("t.csv").write_text("".join(pieces), encoding="utf-8")
    with contextlib.suppress(nlm.UserError):
        train = load_split(DataConfig(path="t.csv")).train
        assert train.values.shape == (len(train), len(train.columns.names))
        assert not train.values.isinf().any()
