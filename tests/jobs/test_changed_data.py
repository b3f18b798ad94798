"""A resume refuses data that has changed in any way, and says how."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from nlm_lightning import load
from nlm_lightning.config.loading import configure
from nlm_lightning.data.loading import load_split
from tests.harness import ROOT, TINY, digits

SHORT = ("train.updates=2", "monitor.samples=8", "trainer.accelerator=cpu", "out=run")
TABLE = (*SHORT, "network.hidden=2", "data.path=rows.csv", "data.label=plan")
PLANS = ("basic", "gold")
CITIES = ("Bern", "Oslo", "Rome")
ROWS = "weight,height,city,joined,plan\n" + "".join(
    f"{50 + 7 * n % 23}.5 kg,{150.25 + 5 * n % 31},{CITIES[n % 3]},2021-03-{1 + 3 * n % 28:02},{PLANS[n % 2]}\n"
    for n in range(30)
)

pytestmark = pytest.mark.usefixtures("few_trees")


def with_another_held_out_height():
    Path("rows.csv").write_text(ROWS)
    held_out = load_split(configure(overrides=TABLE).data, all_columns=True).held_out
    height = held_out.values[0, 1].item()
    assert ROWS.count(f",{height},") == 1
    return ROWS.replace(f",{height},", f",{height + 1},")


@pytest.mark.parametrize("preset", ["table", "table-recurrent"])
def test_every_change_to_a_table_is_named(nlm, preset):
    """The respelt names keep their order, so the numbers stay the same. Other line endings are no change."""
    changes = [
        (ROWS.replace("gold", "golden"), "'golden' in place of 'gold'"),
        (ROWS.replace("height", "length"), "'length' in place of 'height'"),
        (ROWS.replace("weight,height", "height,weight"), "another order"),
        (ROWS.replace(" kg", " lb"), "unit"),
        (with_another_held_out_height(), "held-out examples differ"),
    ]
    if preset == "table":
        changes.append((ROWS.replace("Oslo", "Olso"), "categories of city"))
        changes.append((ROWS.replace("2021-", "2022-"), "training examples differ"))
    words = ("fit", "--config", preset, *TABLE, *(["sample.steps=5"] if preset == "table-recurrent" else []))
    nlm(*words)
    for rows, complaint in changes:
        Path("rows.csv").write_text(rows)
        assert complaint in nlm(*words, "train.updates=3", expect=2).err
    Path("rows.csv").write_text(ROWS.replace("\n", "\r\n"))
    assert "already finished" in nlm(*words).out


def test_the_classes_of_pictures_count_even_without_label_neurons(nlm):
    """Such a model does not hold their names, so a fingerprint must."""
    images, _ = digits(20)
    words = ("fit", *SHORT, "data.path=set.npz", "autoencoder.latents=0", "data.resize=4", "network.labels=false")
    words += ("network.hidden=0", "sample.steps=5")
    np.savez("set.npz", images=images, labels=["cat", "dog"] * 10)
    nlm(*words)
    np.savez("set.npz", images=images, labels=["cat", "fox"] * 10)
    assert "names of the classes" in nlm(*words, expect=2).err


def test_asking_for_another_number_of_held_out_examples_gets_a_warning(nlm, tiny_run):
    shutil.copytree(tiny_run, "run")
    assert "data.held_out was 30" in nlm("fit", *TINY, "out=run", "data.held_out=31", "train.updates=21").err
    assert load("run").age == 21


@pytest.mark.parametrize("run", ["format-1/table", "format-2/table", "format-2/ordered", "format-3/ordered"])
def test_an_old_run_sees_a_respelt_category(nlm, run):
    """It has only the fingerprint of the numbers, but its model holds the names."""
    shutil.copytree(ROOT / "tests/fixtures" / run, "run")
    model = load("run")
    categories = [column.categories for column in model.codec.columns.kinds or () if not column.is_numeric]
    name = next(filter(None, [*categories, list(model.classes)]))[-1]
    rows = Path("run/rows.csv")
    cells = [line.split(",") for line in rows.read_text().splitlines()]
    rows.write_text("".join(",".join(f"{c}z" if c == name else c for c in line) + "\n" for line in cells))
    said = nlm("fit", "--config", "run/config.yaml", "out=run", f"data.path={rows}", expect=2).err
    assert f"'{name}z' in place of '{name}'" in said
