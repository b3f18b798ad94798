"""`sample` writes while it draws, and the file is the one that holding all the rows would give."""

import codecs
import datetime
import os
import shutil
import signal
import weakref
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import torch

from nlm_lightning import load, ram
from nlm_lightning.codecs.frames import as_frame
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.families.ordered import drawing, picture_sampler
from nlm_lightning.families.recurrent import chains
from nlm_lightning.outputs import parquet_files, sample_streams
from nlm_lightning.outputs.csv_files import stream_csv
from nlm_lightning.outputs.table_files import write_table
from nlm_lightning.readers.tables.typed_table import read_typed
from tests.harness import run_main
from tests.ordered import customers

BRIEF = ("train.updates=2", "network.hidden=4", "monitor.samples=8", "trainer.accelerator=cpu")


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A barely trained run for each sampler."""
    folder = tmp_path_factory.mktemp("runs")
    customers(60).to_csv(folder / "table.csv", index=False)
    table = f"data.path={folder}/table.csv"
    labelled = ("data.label=plan", "data.drop=support", "network.labels=true", "sample.steps=3")
    commands = {
        "rows": (table,),
        "chains": ("--config", "table-recurrent", table, *labelled),
        "pictures": ("--config", "binary", "data.size=40", "data.held_out=8", "data.resize=4"),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("nlm_lightning.jobs.stages.write_report", lambda *_: None)
        for name, words in commands.items():
            assert run_main(["fit", *words, *BRIEF, f"out={folder / name}"]) == 0
    return folder


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(drawing, "PARTICLES_AT_ONCE", 64)
    monkeypatch.setattr(picture_sampler, "PARTICLES_AT_ONCE", 64)
    monkeypatch.setattr(chains, "BLOCK", 64)
    monkeypatch.setattr(sample_streams, "BLOCK", 64)
    monkeypatch.setattr(sample_streams, "VALUES_AT_ONCE", 300)
    monkeypatch.setattr(parquet_files, "BYTES_IN_A_ROW_GROUP", 2000)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize(
    ("run", "words", "given"),
    [
        ("rows", [], {}),
        ("rows", ["--given", "plan=pro", "--given", "spend=20..60"], {"plan": "pro", "spend": (20, 60)}),
        ("chains", [], {}),
        ("chains", ["--label", "plus"], {"plan": "plus"}),
    ],
)
def test_a_table_is_the_one_written_at_once(nlm, runs, small_blocks, run, words, given, suffix):
    nlm("sample", runs / run, "--n", 321, "--seed", 4, *words, "--out", f"streamed.{suffix}")
    rows, columns = load(runs / run).sample_table(321, 4, given=given)
    write_table(Path(f"whole.{suffix}"), columns, rows)
    if suffix == "csv":
        assert Path("streamed.csv").read_bytes() == Path("whole.csv").read_bytes()
    else:
        assert pq.read_metadata("streamed.parquet").num_row_groups > 1
        pd.testing.assert_frame_equal(pd.read_parquet("streamed.parquet"), pd.read_parquet("whole.parquet"))


@pytest.mark.parametrize("run", ["rows", "chains", "pictures"])
def test_an_array_is_the_one_that_numpy_saves(nlm, runs, small_blocks, run):
    nlm("sample", runs / run, "--n", 321, "--out", "streamed.npy")
    np.save("whole.npy", load(runs / run).sample(321).numpy())
    assert Path("streamed.npy").read_bytes() == Path("whole.npy").read_bytes()


@pytest.mark.parametrize("suffix", ["csv", "npy", "parquet"])
def test_no_format_needs_room_for_all_the_rows(nlm, runs, small_blocks, monkeypatch, suffix):
    monkeypatch.setattr(ram, "available", lambda: 5000)
    nlm("sample", runs / "rows", "--n", 640, "--out", f"rows.{suffix}")
    read = {"csv": pd.read_csv, "npy": np.load, "parquet": pd.read_parquet}[suffix]
    assert len(read(f"rows.{suffix}")) == 640


@pytest.mark.parametrize("suffix", ["csv", "npy", "parquet"])
def test_rows_are_let_go_once_they_are_written(nlm, runs, small_blocks, monkeypatch, suffix):
    blocks = []
    alive = []

    def watched(rows, conditions):
        blocks.append(weakref.ref(rows))
        alive.append(sum(block() is not None for block in blocks))
        return rows

    monkeypatch.setattr(drawing, "_within_ranges", watched)
    nlm("sample", runs / "rows", "--n", 20 * 64, "--out", f"rows.{suffix}")
    assert len(blocks) == 20
    assert max(alive) <= 4


def test_parquet_types_that_only_a_later_block_settles():
    """The first block is all gaps, and the last has the longest decimal and an integer's only gap."""
    frame = pd.DataFrame(
        {
            "price": [None, None, Decimal("1.5"), Decimal("2.5"), Decimal("12345.25"), None],
            "word": pd.Series([None, None, "a", "b", "c", None], dtype=object),
            "day": [None, None, *(datetime.date(2020, 1, day) for day in (1, 2, 3, 4))],
            "size": pd.Categorical([None, None, "S", "S", "L", "M"], ["S", "M", "L"], ordered=True),
            "count": [1, 2, 3, 4, 5, 6],
        }
    )
    table = read_typed(frame, DataConfig())
    rows = table.values.clone()
    rows[-1, -1] = torch.nan
    with Path("blocks.parquet").open("wb") as file:
        parquet_files.stream_parquet(file, table.columns, rows.split(2))
    as_frame(table.columns, rows).to_parquet("whole.parquet", index=False)
    assert pq.read_schema("blocks.parquet") == pq.read_schema("whole.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet("blocks.parquet"), pd.read_parquet("whole.parquet"))


def test_an_accent_in_a_later_block_still_brings_the_byte_order_mark():
    with Path("cities.csv").open("wb") as file:
        stream_csv(file, [{"city": ["Oslo"]}, {"city": ["Köln"]}, {"city": ["Łódź"]}])
    assert Path("cities.csv").read_bytes() == codecs.BOM_UTF8 + "city\r\nOslo\r\nKöln\r\nŁódź\r\n".encode()


@pytest.mark.parametrize("suffix", ["csv", "npy", "parquet"])
def test_a_signal_half_way_leaves_only_the_older_file(nlm, runs, small_blocks, monkeypatch, suffix):
    """Ctrl-C comes after some blocks have been written."""
    sweep = drawing.sweep

    def interrupted(net, numbers, *arguments, **options):
        if numbers[0] > 200:
            os.kill(os.getpid(), signal.SIGINT)
        return sweep(net, numbers, *arguments, **options)

    monkeypatch.setattr(drawing, "sweep", interrupted)
    older = Path(f"out/rows.{suffix}")
    older.parent.mkdir()
    older.write_text("older")
    nlm("sample", runs / "rows", "--n", 640, "--out", older, expect=130)
    assert list(older.parent.iterdir()) == [older]
    assert older.read_text() == "older"


def test_a_file_that_would_overflow_its_disk_is_refused_at_the_start(nlm, runs, small_blocks, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert "disk has only 1.0 GB" in nlm("sample", runs / "pictures", "--n", 1e8, "--out", "all.npy", expect=2).err
    assert "at most 2,147,483,647" in nlm("sample", runs / "pictures", "--n", 1e10, "--out", "all.npy", expect=2).err
    assert not list(Path().glob("*all.npy*"))


@pytest.mark.parametrize(("name", "n"), [("all.png", 10_000), ("all.gif", 1000)])
def test_a_picture_that_cannot_fit_is_refused_before_any_is_drawn(nlm, tiny_run, monkeypatch, name, n):
    """There is room for the samples, but not for what is made of them."""
    monkeypatch.setattr(ram, "available", lambda: 2 * n * 8 * 8 * 4)
    monkeypatch.setattr(chains.ChainSampler, "evolve", None)
    assert ".npy" in nlm("sample", tiny_run, "--n", n, "--out", name, expect=2).err
