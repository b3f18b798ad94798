"""A restored table has one way to write its numbers and dates, and can be read again."""

import csv
from pathlib import Path

import numpy as np
import pytest

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.families.sampler import Restoration
from nlm_lightning.outputs.filled_tables import save_filled
from nlm_lightning.readers.cues_and_masks import read_cues
from nlm_lightning.readers.tables.typed_table import read_typed


def restored(trained_on, cues, **settings):
    """The rows that are written if every gap is filled from the first training row."""
    Path("train.csv").write_text(trained_on, encoding="utf-8")
    Path("cues.csv").write_text(cues, encoding="utf-8")
    train = read_typed(Path("train.csv"), DataConfig())
    given = read_cues(Path("cues.csv"), (len(train.columns.names),), train.columns, DataConfig(**settings))
    best = given.values.where(~given.values.isnan(), train.values[0])
    save_filled(Restoration(best, 0 * best, best[None]), given, train.columns, Path("out.csv"))
    with Path("out.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))[1:], best


def test_decimal_commas_become_points_in_every_column():
    trained_on = "dose;count\n5,423;7\n1,5;1.200\n"
    rows, best = restored(trained_on, "dose;count;extra;tag\n;1.500;0,5;1,2 b\n2,894;;1.000,25;x\n7,41255;3;;y\n")
    assert rows == [["5.423", "1500", "0.5", "1,2 b"], ["2.894", "7", "1000.25", "x"], ["7.41255", "3", "", "y"]]
    again = read_typed(Path("out.csv"), DataConfig(keep=["dose", "count"]))
    np.testing.assert_array_equal(again.values, best)


@pytest.mark.parametrize(
    ("trained_on", "known", "written"),
    [
        (["25.03.2022", "01.04.2022"], "2021-12-24", ["25.03.2022", "24.12.2021"]),
        (["25.03.2022", "01.04.2022"], "2021-12-24 18:30", ["2022-03-25 00:00:00", "2021-12-24 18:30:00"]),
        (["3/25/22", "4/1/22"], "1950-12-24", ["2022-03-25", "1950-12-24"]),
        (["2022-03", "2022-05"], "2021-12-24", ["2022-03-01", "2021-12-24"]),
        (["171 cm", "180 cm"], "165.5", ["171 cm", "165.5 cm"]),
        (["12%", "30%"], "0.07", ["12%", "7%"]),
        (["-1.5", "2.25"], "3.125-", ["-1.5", "-3.125"]),
        (["1.5", "2.25"], "3.50", ["1.5", "3.50"]),
        (["yes", "no"], "0", ["yes", "no"]),
        (["14:05", "09:30"], "3:15 PM", ["14:05", "15:15"]),
    ],
)
def test_known_cells_keep_their_values_and_are_spelled_like_the_fills(trained_on, known, written):
    rows, _ = restored("a,b\n" + "".join(f"0.5,{cell}\n" for cell in trained_on), f"a,b\n1.5,\n2.5,{known}\n")
    assert [row[1] for row in rows] == written


def test_a_file_may_have_another_order_of_day_and_month_than_the_model():
    rows, _ = restored("a,b\n0.5,25/03/2022\n1.5,26/03/2022\n", "a,b\n1.5,\n2.5,04/01/2022\n", date_order="month-first")
    assert [row[1] for row in rows] == ["25/03/2022", "01/04/2022"]
