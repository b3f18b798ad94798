"""What in a table's file is not data, and what its format says about the rest."""

import datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import nlm_lightning as nlm
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.readers.file_kinds import file_kind
from nlm_lightning.readers.tables.typed_table import read_typed

NUMBERS = [f"{row * 7 % 13}.5,{row * 5 % 11}.25" for row in range(20)]
ANSWERS = [f"{('Yes', 'No')[row % 2]},{('bus', 'car', 'bike')[row % 3]}" for row in range(30)]


def read(source, name="t.csv", **settings):
    """The cells of each column as they would be written, and the notes."""
    if isinstance(source, list):
        Path(name).write_text("\n".join(source) + "\n", encoding="utf-8")
        source = name
    table = read_typed(Path(source), DataConfig(**settings))
    by_column = zip(table.columns.kinds, table.values.numpy().T, strict=True)
    return {column.name: column.spell(values) for column, values in by_column}, " ".join(table.notes)


@pytest.mark.parametrize(
    ("header", "body", "names"),
    [
        (["Cycle?,Travel", "Response,Response"], ANSWERS, ["Cycle?", "Travel"]),
        (["Q1,Q2", "Do you cycle?,How do you travel?", '{"ImportId":1},{"ImportId":2}'], ANSWERS, ["Q1", "Q2"]),
        (
            ["Travel,Size,", "Response,width,height"],
            [f"{('bus', 'car')[row % 2]},{pair}" for row, pair in enumerate(NUMBERS)],
            ["Travel", "Size width", "Size height"],
        ),
    ],
)
def test_a_header_may_have_several_rows(header, body, names):
    cells, notes = read(header + body)
    assert list(cells) == names
    assert [",".join(row) for row in zip(*cells.values(), strict=True)] == body
    assert "data.header_rows=1" in notes


def test_a_setting_says_how_many_rows_the_header_has():
    lines = ["Cycle?,Travel", "Maybe,boat", *ANSWERS]
    assert read(lines, header_rows=1)[0]["Travel"][0] == "boat"
    assert read(["Size,Size", "width,height", *NUMBERS], header_rows=2)[0].keys() == {"Size width", "Size height"}
    with pytest.raises(nlm.UserError, match="no rows under a header of 40 rows"):
        read(lines, header_rows=40)


def test_the_advice_on_a_word_above_one_column_of_numbers_works():
    lines = ["Details,Values", "name,mark", *(f"{'abcdefgh'[row % 8]}{row % 3},{row}.5" for row in range(30))]
    with pytest.raises(nlm.UserError, match=r"If that row is the header, set data\.header=2"):
        read(lines)
    assert read(lines, header=2)[0]["mark"][0] == "0.5"


def test_one_rare_answer_does_not_make_a_header():
    assert read(["Cycle?,Travel", "Yes,boat", *ANSWERS])[0]["Travel"][0] == "boat"


@pytest.mark.parametrize("comment", ["# 3.5,3.5", "#3.5,3.5", "# sensor changed; see the log, page 3, top"])
@pytest.mark.parametrize("header", ["x,y", "# x,y"])
def test_comments_are_skipped_with_a_note(header, comment):
    cells, notes = read(["# made on Monday", header, *NUMBERS[:9], comment, *NUMBERS[9:]])
    assert [",".join(row) for row in zip(cells["x"], cells["y"], strict=True)] == NUMBERS
    assert "start with #: 1, 12" in notes


def test_cells_may_start_with_a_hash():
    colours = [f"{('#FF0000', 'blue', 'red')[row % 3]},{pair}" for row, pair in enumerate(NUMBERS)]
    assert len(read(["colour,x,y", *colours])[0]["x"]) == 20
    assert len(read(["colour,x,y", *colours, '"# 7",1.5,2.25'])[0]["x"]) == 21
    lines = ["colour,x,y", *colours, "# 7,1.5,2.25"]
    assert "data.comments=false" in read(lines)[1]
    assert read(lines, comments=False)[0]["colour"][-1] == "# 7"


def test_quotes_in_a_tsv_file_are_text_unless_they_enclose_cells():
    titles = ['"Big one', "small", 'mid"', '"Go" now'] * 5
    lines = ["x\ttitle", *(f"{row}.5\t{title}" for row, title in enumerate(titles))]
    cells, notes = read(lines, "t.tsv")
    assert cells["title"] == titles
    assert "data.quotes=true" in notes
    assert len(read(lines, "t.tsv", quotes=True)[0]["x"]) == 10
    assert "data.quotes=false" in read([*lines[:-1], '19.5\t"a\tb"'], "t.tsv")[1]
    assert list(read(['"x"\t"title"', *lines[1:]], "t.tsv")[0]) == ["x", "title"]

    enclosed = ["a\tb", 'say "hi"', "two\nlines"] * 5
    pd.DataFrame({"x": 0.5, "title": enclosed}).to_csv("t.tsv", sep="\t", index=False)
    assert read("t.tsv")[0]["title"] == enclosed


def test_a_quoted_delimiter_in_every_row_is_no_doubt():
    cells, notes = read(["x,price", *(f'{row}.5,"$1,{100 + row}"' for row in range(9))])
    assert cells["price"][0] == "$1,100"
    assert "quotes" not in notes


def test_the_advice_on_an_open_quote_works():
    lines = ["x,size", *(f"{row}.5,{('small', 'big')[row % 2]}" for row in range(9)), '9.5,"huge']
    with pytest.raises(nlm.UserError, match=r"line 11: a quote is never closed.*data\.quotes=false"):
        read(lines)
    assert read(lines, quotes=False)[0]["size"][-1] == '"huge'


def test_a_very_long_cell_is_read():
    remarks = ["long " * 60_000 + "end", *["short"] * 19]
    lines = ["x,y,remark", *map(",".join, zip(NUMBERS, remarks, strict=True))]
    assert read(lines)[0]["remark"] == remarks


def workbook(rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save("t.xlsx")
    return "t.xlsx"


def test_a_merged_cell_counts_for_each_of_its_rows_but_a_title_does_not():
    sites = ["north", None, None, "south", None, None, None]
    rows = [["Field work"], ["site", "x", "y"], *([site, at + 0.5, 2.5 * at] for at, site in enumerate(sites))]
    cells, notes = read(workbook(rows, ["A1:C1", "A3:A5", "A6:A8"]))
    assert cells["site"] == ["north"] * 3 + ["south"] * 3 + [""]
    assert "A3:A5, A6:A8" in notes


def test_a_merged_header_names_a_group_of_columns():
    body = ([("a", "b")[row % 2], row + 0.5, 2.5 * row] for row in range(12))
    path = workbook([["site", "size", None], [None, "width", "height"], *body], ["A1:A2", "B1:C1"])
    assert list(read(path)[0]) == ["site", "size width", "size height"]


def test_formulas_without_values_get_a_note():
    cells, notes = read(workbook([["x", "total"], *([row + 0.5, f"=2*A{row + 2}"] for row in range(6))]))
    assert cells["total"] == [""] * 6
    assert "Formulas have no stored values, so their cells are empty, in the columns B (6)" in notes


def test_old_parquet_timestamps_do_not_wrap_around():
    moments = [datetime.datetime(9999, 12, 31), datetime.datetime(1500, 1, 2), datetime.datetime(2020, 1, 1)]
    ends = [datetime.datetime.max, *moments[1:]]
    pq.write_table(pa.table({"until": moments, "end": ends}), "t.parquet", use_deprecated_int96_timestamps=True)
    cells, _ = read("t.parquet")
    assert cells["until"] == ["9999-12-31", "1500-01-02", "2020-01-01"]
    assert cells["end"][0].startswith("9999-12-31 23:59:59")


def test_feather_and_a_folder_of_parquet_parts_are_tables():
    frame = pd.DataFrame({"x": [0.5, 1.5, 2.5, 3.5], "site": ["a", "a", "b", "b"]})
    expected = {"x": ["0.5", "1.5", "2.5", "3.5"], "site": ["a", "a", "b", "b"]}
    frame.to_feather("t.feather")
    frame.to_parquet("parts", partition_cols=["site"])
    Path("parts/_SUCCESS").touch()
    for name in ("t.feather", "parts"):
        assert file_kind(Path(name)) == "table"
        assert read(name)[0] == expected

    frame.rename(columns={"x": "y"})[["y"]].to_parquet("parts/site=b/other.parquet")
    with pytest.raises(nlm.UserError, match="not parts of one table"):
        read("parts")


def test_fasta_is_named_and_its_advice_works():
    sequences = ["GAUAC", "GCUAG", "AAUCC", "GAGAC"] * 3
    with pytest.raises(nlm.UserError, match="is FASTA, which is not read"):
        read([line for at, sequence in enumerate(sequences) for line in (f">s{at}", sequence)], "t.fasta")
    cells, _ = read(["p1,p2,p3,p4,p5", *map(",".join, sequences)])
    assert list(map("".join, zip(*cells.values(), strict=True))) == sequences
