"""Whole tables with every column kept: from files, frames and arrays, and back."""

import contextlib
import datetime
import decimal
import gzip
import uuid
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import nlm_lightning as nlm
from nlm_lightning import ram
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.outputs.table_files import as_frame, write_table
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.tables.array_columns import typed_from_numbers
from nlm_lightning.readers.tables.frames import is_frame
from nlm_lightning.readers.tables.numeric_view import read_numeric
from nlm_lightning.readers.tables.typed_table import read_like, read_typed

HEADER = "age,plan,member,weight,joined,town\n"
BODY = "".join(
    f"{20 + 7 * i % 31},{('basic', 'pro')[i % 2]},{i % 3 // 2},{60.25 + i},"
    f"2022-03-{i + 10},{('Bonn', 'New York')[i > 4]}\n"
    for i in range(12)
)
KINDS = ["whole", "category", "flag", "real", "date", "category"]


def saved(text, name="t.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return Path(name)


def read(source, **settings):
    return read_typed(saved(source) if isinstance(source, str) else source, DataConfig(**settings))


def like(text, **options):
    columns = read(HEADER + BODY).columns
    return read_like(saved(text) if isinstance(text, str) else text, columns, DataConfig(), **options)


def kinds(examples):
    return [column.kind for column in examples.columns.kinds]


def assert_same(ours, theirs):
    assert kinds(ours) == kinds(theirs)
    np.testing.assert_array_equal(ours.values, theirs.values)


def test_every_column_is_kept_and_its_kind_is_said():
    table = read(HEADER + BODY)
    assert (kinds(table), table.columns.label) == (KINDS, None)
    assert table.values[1].tolist() == [27, 1, 0, 61.25, 19062, 0]
    assert table.take(torch.tensor([3, 0])).row_numbers.tolist() == [5, 2]
    assert "category: plan (2), town (2); flag: member; whole: age; real: weight; date: joined." in table.notes[0]


def test_the_same_table_from_every_source():
    plain = read(HEADER + BODY)
    frame = pd.read_csv("t.csv", parse_dates=["joined"])
    frame.to_parquet("t.parquet")
    frame.to_excel("t.xlsx", index=False)
    Path("t.csv.gz").write_bytes(gzip.compress(Path("t.csv").read_bytes()))
    with zipfile.ZipFile("t.zip", "w") as archive:
        for name in ("data/t.csv", "__MACOSX/._t.csv", "README.txt"):
            archive.write("t.csv", name)
    frames = [frame, pl.read_csv("t.csv"), pl.scan_csv("t.csv", try_parse_dates=True), pa.Table.from_pandas(frame)]
    numbers = read_numeric(Path("t.csv"), DataConfig(label="plan"))
    for source in (*map(Path, ("t.parquet", "t.xlsx", "t.csv.gz", "t.zip")), *frames):
        table = read(source)
        assert_same(table, plain)
        assert is_frame(source) != isinstance(source, Path)
        assert read_numeric(source, DataConfig(label="plan")).fingerprint == numbers.fingerprint
        write_table(Path("out.csv"), table.columns, table.values)
        assert Path("out.csv").read_text() == HEADER + BODY


def test_a_frame_comes_back_with_its_own_types():
    moments = pd.to_datetime(["2022-01-05 10:00:00.5", None, "2022-07-05 23:30:00.0"] * 2)
    frame = pd.DataFrame(
        {
            "size": pd.Categorical(["S", None, "L"] * 2, ["S", "M", "L"], ordered=True),
            "code": pd.Categorical([30, 4, None] * 2),
            "lone": pd.Categorical([2.5, None, 2.5] * 2),
            "long": pd.array([2**62 + 1, None, 2**62] * 2),
            "bit": pd.Categorical([True, False, True] * 2),
            "ok": [True, False, True] * 2,
            "maybe": pd.array([True, None, False] * 2),
            "loose": [True, None, False] * 2,
            "count": pd.array([3, None, 7] * 2, "UInt8"),
            "stamp": [20220325, 20220326, 20220401] * 2,
            "single": np.float32([0.1, np.nan, 2.7] * 2),
            "nullable": pd.array([0.1, None, 2.7] * 2, "Float32"),
            "arrow": pd.array([5, None, 2] * 2, "int32[pyarrow]"),
            "zeros": [0.0, 1.0, np.nan] * 2,
            "naive": moments,
            "zoned": moments.tz_localize("Europe/Berlin"),
            "day": [datetime.date(1500, 3, 25), None, datetime.date(9999, 12, 31)] * 2,
            "clock": [datetime.time(14, 5), None, datetime.time(0, 0, 1)] * 2,
            "wait": pd.to_timedelta([90.5, None, -3e5] * 2, unit="s"),
            "price": [decimal.Decimal("1.250"), None, decimal.Decimal("3.000")] * 2,
            "height": ["171 cm", None, "180 cm"] * 2,
            "never": pd.Series([pd.NaT] * 6, dtype="datetime64[ns]"),
            "nothing": [None] * 6,
        }
    )
    table = read(frame)
    assert table.values[0, table.columns.names.index("single")] == 0.1
    pd.testing.assert_frame_equal(as_frame(table.columns, table.values), frame, check_exact=True)
    write_table(Path("out.parquet"), table.columns, table.values)
    write_table(Path("out.csv"), table.columns, table.values)
    assert ",2022-07-05 23:30:00.000000+02:00," in Path("out.csv").read_text()
    for source in (Path("out.parquet"), Path("out.csv"), frame):
        assert_same(read_like(source, table.columns, DataConfig())[0], table)


def test_polars_keeps_whole_numbers_with_gaps_and_the_order_of_an_enum():
    frame = pl.DataFrame({"n": [3, None, 5], "size": pl.Series(["S", "L", "S"], dtype=pl.Enum(["S", "L"]))})
    table = read(frame)
    back = as_frame(table.columns, table.values)
    assert (str(back["n"].dtype), list(back["size"].cat.categories)) == ("Int64", ["S", "L"])
    assert read(frame["n"]).columns.names == read(back["n"]).columns.names == ["n"]


def test_odd_frames_have_a_clear_outcome():
    frame = pd.DataFrame([[5, 2.5, [1], 7], [3, 1.5, [], 9]], columns=[2020, "a", "tags", "a"])
    table = read(frame.set_axis(pd.to_datetime(["2022-03-25", "2022-03-27"]).rename("day")))
    assert table.columns.names == ["day", "2020", "a", "a_5"]
    assert all(fact in " ".join(table.notes) for fact in ("index is read as a column: day", "tags (lists", "a_5"))
    assert read(pd.DataFrame(np.eye(2), index=[7, 3])).columns.names == ["0", "1"]
    for bad, complaint in (
        ({"x": [1.5, np.inf]}, "row 1, column x: 'inf'"),
        ({"x": []}, "no rows"),
        ({"x": [1j]}, "x"),
    ):
        with pytest.raises(nlm.UserError, match=complaint):
            read(pd.DataFrame(bad))


def test_damaged_or_oversized_files_are_refused(monkeypatch):
    packed = gzip.compress(b"a,b\n" + b"5,7\n" * 100_000)
    with zipfile.ZipFile("two.zip", "w") as archive:
        archive.writestr("a.csv", HEADER + BODY)
        archive.writestr("b.csv", HEADER + BODY)
    Path("cut.gz").write_bytes(packed[:100])
    Path("big.gz").write_bytes(packed)
    saved("PAR1", "cut.parquet")
    monkeypatch.setattr(ram, "available", lambda: 10**6)
    for name, why in (("two.zip", "a.csv, b.csv"), ("cut.gz", "unpack"), ("big.gz", "GB"), ("cut.parquet", "Parquet")):
        with pytest.raises(nlm.UserError, match=why):
            read(Path(name))


@pytest.mark.parametrize(
    ("text", "names", "rows"),
    [
        ("colour,shape\n" + "red,round\nblue,flat\n" * 3, ["colour", "shape"], 6),
        ("Our survey\nfirst colour;shape\n" + "dark red;round\nblue;\n" * 3, ["first colour", "shape"], 6),
        ("red,round\nblue,flat\n" * 3, ["column_1", "column_2"], 6),
        ("home town\n" + "Bonn\nNew York\n" * 3 + "San Jose\n", ["home town"], 7),
        ("room\n" + "Room 12\nRoom 7\n" * 3, ["room"], 6),
        ("body height\n171 cm\n180 cm\n165 cm\n", ["body height"], 3),
        ("171 cm,red\n180 cm,blue\n165 cm,red\n", ["column_1", "column_2"], 3),
        ("order date,colour\n25 Mar 2022,red\n26 Mar 2022,red\n", ["order date", "colour"], 2),
        ("25 Mar 2022\n26 Mar 2022\n29 Mar 2022\n", ["column_1"], 3),
        ("doors,make\n5more,b\n5more,a\n" + "2,a\n4,b\n3,b\n5more,a\n" * 3, ["doors", "make"], 14),
        ("|a remark\n25, Private, ?, <=50K.\n38, ?, 7, >50K.\n31, Private, 9, >50K.\n", None, 3),
        ("land,2000,2005,2010\na,5,6,9\nb,7,3,1\na,2,2,4\n", ["land", "2000", "2005", "2010"], 3),
        ("10 min,08:00,2022-03-25\n5,6,7\n8,9,3\n1,4,4\n", ["10 min", "08:00", "2022-03-25"], 3),
        ("town,x\nBonn,5\nBonn,6\nNew York,\n", ["town", "x"], 3),
        ("land,1999,2000\na,5,6\nb,7,3\nc,2,2\n", ["1999", "2000"], 3),
        ("Ann,1999,2000\nBob,1980,2010\nCy,1975,1999\n", ["column_2", "column_3"], 3),
        ("x kind\n5 a\n7 b\n9 a\n", ["x", "kind"], 3),
        ("Notes\n" + HEADER + ",,,(kg),,\n" + BODY + "Total,,,5,,\nSource: our own\n", HEADER.strip().split(","), 12),
    ],
)
def test_header_and_body_are_found_without_plain_numbers(text, names, rows):
    table = read(text)
    assert (table.columns.names, len(table)) == (names or [f"column_{n}" for n in (1, 2, 3, 4)], rows)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("who,1,2,3\na,5,6,9\nb,7,3,1\nc,2,2,4\n", "row 1.*data.header=1"),
        ("a,b\nz,oops\ny,4\nx,5\ny,7\ny,9\n", "row 2, column b: 'oops'"),
        ("a,b\n", "no rows under it"),
    ],
)
def test_a_doubtful_header_is_not_guessed(text, complaint):
    with pytest.raises(nlm.UserError, match=complaint):
        read(text)


def test_identifiers_and_free_text_are_left_out_unless_asked_for():
    rows = np.arange(600)
    frame = pd.DataFrame(
        {
            "n": rows + 1,
            "customerId": rows * 7 % 601,
            "token": [str(uuid.UUID(int=int(n) * 10**30)) for n in rows],
            "mail": [f"user{n}@example.org" for n in rows],
            "remark": [f"came back on day {n} and paid" for n in rows],
            "village": [f"v{n % 250}" for n in rows],
            "salary": rows * 13 % 601,
        }
    )
    table = read(frame)
    assert (table.columns.names, len(table.columns.kinds[0].categories)) == (["village", "salary"], 250)
    assert all(fact in table.notes[1] for fact in ("n (a row counter)", "remark (free text)", "data.kinds=n:whole"))
    assert read(frame, kinds=["n:whole", "mail:category"], drop=["salary"]).columns.names == ["n", "mail", "village"]
    assert read(frame, keep=["salary", "n"]).columns.names == ["n", "salary"]


def test_settings_choose_the_kinds():
    table = read(HEADER + BODY, kinds=["age:real", "member:whole", "weight:category", "plan:flag"], label="none")
    assert kinds(table) == ["real", "flag", "whole", "category", "date", "category"]


@pytest.mark.parametrize(
    ("entry", "complaint"),
    [
        ("age", "NAME:KIND"),
        ("age:integer", "one of category, flag, whole"),
        ("aeg:real", "Did you mean age"),
        ("age:flag", "two values"),
        ("weight:whole", "row 2, column weight: '60.25' is not a whole number"),
        ("plan:real", "row 2, column plan: 'basic'"),
        ("age:date", "row 2, column age: '20' is not a date"),
        ("joined:time", "is not a time"),
    ],
)
def test_an_impossible_kind_is_an_error(entry, complaint):
    with pytest.raises(nlm.UserError, match=complaint):
        read(HEADER + BODY, kinds=[entry])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (HEADER + BODY, {"drop": ["town"]}),
        (HEADER + BODY, {"label": "member"}),
        ("x,class,y\n" + "0.5,10,a\n1.5,9,b\n2.5,,a\n" * 3, {}),
    ],
)
def test_the_label_is_that_of_the_reader_of_numbers(text, options):
    table, numbers = read(text, **options), read_numeric(Path("t.csv"), DataConfig(**options))
    assert (table.columns.label, table.classes) == (numbers.columns.label, numbers.classes)
    assert torch.equal(table.labels, numbers.labels)
    label = table.columns.kinds[table.columns.label_position]
    assert (label.name, bool(label.categories)) == (numbers.columns.label, True)


def test_a_workbook_has_dates_times_and_errors():
    book = openpyxl.Workbook()
    book.active.append(["day", "at", "ok", "share"])
    for day, share in ((25, 0.125), (26, "#DIV/0!"), (27, 2.5)):
        book.active.append([datetime.date(2022, 3, day), datetime.time(day - 12, 5), day > 25, share])
    book.save("t.xlsx")
    table = read(Path("t.xlsx"))
    write_table(Path("out.csv"), table.columns, table.values)
    lines = Path("out.csv").read_text().splitlines()
    assert lines[1:3] == ["2022-03-25,13:05:00,False,0.125", "2022-03-26,14:05:00,True,"]


def test_another_file_is_read_by_name_and_keeps_its_own_cells():
    text = "town,note,joined,weight,member,plan,age\nbonn,call 5,,,true,gold,30\n,only a note,,,,,\n"
    table, cells = like(text, keep_empty_rows=True)
    np.testing.assert_array_equal(table.values, [[30, -1, 1, np.nan, np.nan, 0], [np.nan] * 6])
    assert (cells.columns["town"], cells.columns["note"]) == (["bonn", ""], ["call 5", "only a note"])
    assert "plan (gold; 1 of the rows)" in table.notes[0]
    table, cells = like(text)
    assert (len(table), cells.columns["note"], cells.rows) == (1, ["call 5"], [2])


def test_another_file_without_a_header_is_read_by_position():
    table, cells = like("|a remark\n30, pro., , 61.5, 2022-03-25, ?\n")
    np.testing.assert_array_equal(table.values, [[30, 1, np.nan, 61.5, 19076, np.nan]])
    assert cells.columns["plan"] == ["pro."]
    with pytest.raises(nlm.UserError, match="no header and 2 columns"):
        like("30,pro\n31,pro\n")


def test_the_training_file_settles_only_the_decimals_that_another_leaves_open():
    settings = DataConfig(decimal="comma")
    table = read("a\tb\n(m)\t(g)\n1.234\t5\n2.500\t7\n", decimal="comma")
    assert read_like(Path("t.csv"), table.columns, settings)[0].values[:, 0].tolist() == [1234, 2500]
    assert read_like(saved("a,b\n1.234,5\n"), table.columns, settings)[0].values.tolist() == [[1.234, 5]]


def test_a_lacking_column_is_an_error_unless_it_may_lack():
    with pytest.raises(nlm.UserError, match="lacks the columns age, member"):
        like("plan\npro\n")
    for source in ("plan\npro\n", pd.DataFrame({"plan": ["pro"]})):
        np.testing.assert_array_equal(like(source, may_lack=True)[0].values, [[np.nan, 1, *[np.nan] * 4]])


def test_the_columns_of_a_plain_array():
    array = np.array([[0, 0, 3, 0.5, 4, 20220325], [1, 0, np.nan, 2, 9, 20220326]])
    assert [c.kind for c in typed_from_numbers(array, DataConfig()).kinds[:4]] == ["flag", "flag", "whole", "real"]
    columns = typed_from_numbers(array, DataConfig(kinds=["column_5:category", "column_6:date"])).kinds
    values = np.stack([column.from_numbers(numbers) for column, numbers in zip(columns, array.T, strict=True)], 1)
    assert values[1, 4:].tolist() == [1, 19077]
    np.testing.assert_array_equal([column.as_numbers(v) for column, v in zip(columns, values.T, strict=True)], array.T)
    late = np.zeros((2**20 + 1, 1), np.uint8)
    late[-1] = 2
    assert typed_from_numbers(late, DataConfig()).kinds[0].kind == "whole"
    with pytest.raises(nlm.UserError, match="row 1, column_1: inf"):
        typed_from_numbers(np.array([[1], [np.inf]], np.float32), DataConfig())


def test_formulas_are_made_inert_but_negative_quantities_stay():
    table = read("@what,cold,debt\n" + "=SUM(A1),-4 °C,-$5\n-2+3,3 °C,$7\n" * 2)
    write_table(Path("out.csv"), table.columns, table.values[:2])
    assert Path("out.csv").read_text("utf-8-sig") == "'@what,cold,debt\n'=SUM(A1),-4 °C,-$5\n'-2+3,3 °C,$7\n"
    assert torch.equal(read_like(Path("out.csv"), table.columns, DataConfig())[0].values, table.values[:2])
    with pytest.raises(nlm.UserError, match=r"\.csv or \.parquet"):
        write_table(Path("out.xlsx"), table.columns, table.values)


def test_columns_without_kinds_are_floats():
    write_table(Path("out.parquet"), Columns(["a", "b"]), torch.tensor([[0.5, 2.0]]))
    assert pd.read_parquet("out.parquet").to_dict("list") == {"a": [0.5], "b": [2.0]}


PIECES = [*'012,,;.\t\n\n\n" a-e%:/$', "NA", "1.5,2\n", "id", "total", " cm", "2022-03-25", "14:05", "true", "²", "Z"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=30))
def test_fuzzed_text_is_refused_or_survives_being_written(pieces):
    table = None
    with contextlib.suppress(nlm.UserError):
        table = read("".join(pieces))
    if table:
        assert as_frame(table.columns, table.values).shape == table.values.shape
        for column, values in zip(table.columns.kinds, table.values.numpy().T, strict=True):
            np.testing.assert_array_equal(column.parse(column.spell(values)), values)


@pytest.mark.parametrize("form", ["csv", "str", "category", "object"])
def test_a_category_that_always_has_spaces_keeps_them(form):
    frame = pd.DataFrame({"sale": ["WD ", "New", "Old ", "Old"] * 5, "price": range(100, 160, 3)})
    frame.to_csv("sales.csv", index=False)
    table = read_typed(Path("sales.csv") if form == "csv" else frame.astype({"sale": form}), DataConfig())
    assert list(as_frame(table.columns, table.values).sale[:4]) == ["WD ", "New", "Old", "Old"]
    assert table.columns.kinds[0].parse(["WD", "WD "]).tolist() == [2, 2]
