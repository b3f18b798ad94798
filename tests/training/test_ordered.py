"""An ordered network in training: stopping, resuming, many processes, one's own Trainer, and old commands."""

import shutil
from functools import partial

import lightning
import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch

import nlm_lightning
from nlm_lightning import ArrayDataModule, IgnoredSetting, LangevinMachine, UserError, configure, load
from nlm_lightning.config.loading import flat
from tests.harness import BRIEF, ROOT, Job, assert_same_run, metrics, normal, succeed, team
from tests.jobs.test_distributed import assert_same_up_to_rounding, stop_at_update_7
from tests.jobs.test_resuming import signal_at
from tests.ordered import customers, trained
from tests.training import habits

SMALL = ("network.hidden=5", "train.updates=20", "train.batch_size=16", "monitor.samples=8", "trainer.accelerator=cpu")


def noise_table(path, rows=40):
    pd.DataFrame(normal(rows, 12).numpy().round(2)).add_prefix("x").to_csv(path, index=False)


def test_any_number_of_processes_and_a_stop_give_the_same_run(nlm, tmp_path):
    customers(25).assign(spend=lambda rows: rows.spend.mask(rows.index % 5 == 0)).to_csv("rows.csv", index=False)
    words = ("fit", f"data.path={tmp_path}/rows.csv", *SMALL)
    stopped, three = Job(*words, "out=parts", prepare=stop_at_update_7), team(3, *words, f"out={tmp_path}/three")
    nlm(*words, "out=whole")
    assert stopped.finish().code == 143 and "from update 7" in nlm(*words, "out=parts").err
    succeed(three)
    assert_same_run("whole", "parts")
    assert_same_up_to_rounding("whole", "three")


def test_a_small_table_stops_before_it_is_memorised(nlm):
    noise_table("rows.csv")
    words = ("fit", "data.path=rows.csv", *SMALL, "network.hidden=40", "train.evidence=0", "train.updates=200")
    stopped = Job(
        *words, "train.patience=30", "out=parts", prepare=partial(signal_at, LangevinMachine, "constrain", 25)
    )
    said = nlm(*words, "train.patience=30", "out=run").err
    assert "held-out likelihood had fallen" in said and load("run").age < 100
    curve = [float(row["likelihood/held_out"]) for row in metrics("run") if "likelihood/held_out" in row]
    kept = nlm_lightning.analyze("run", "likelihood").summary["nats_per_example"]
    assert max(curve) - 5 < kept and curve[-1] < kept - 5

    assert stopped.finish().code == 143
    nlm(*words, "train.patience=30", "out=parts")
    assert_same_run("run", "parts")
    assert "raise train.patience" in nlm(*words, "train.patience=30", "train.updates=300", "out=run").err
    nlm(*words, "train.patience=null", "out=run")
    summary = nlm_lightning.analyze("run", "likelihood").summary
    assert load("run").age == 200 and summary["held_out"]["nats"] < summary["train"]["nats"] - 30


def test_the_model_of_a_recurrent_network_can_be_the_average_of_its_weights():
    class Watching(lightning.Callback):
        def on_train_batch_end(self, trainer, machine, *_):
            seen.append(machine.J.detach().clone())

    seen, machine = [], habits.machine(4, **{"train.average": 0.95})
    habits.trainer(Watching()).fit(machine, habits.pixels())
    expected = seen[0]
    for weights in seen[1:]:
        expected = 0.05 * expected + 0.95 * weights
    torch.testing.assert_close(machine.model.network.J, expected, atol=1e-6, rtol=0)
    assert torch.dist(machine.network.J, expected) > 1e-4


def test_in_ones_own_trainer_a_frame_brings_the_table_preset():
    machine = LangevinMachine(configure(overrides={"train.updates": 60, "network.hidden": 8, "monitor.samples": 20}))
    data, own = (
        ArrayDataModule(pl.from_pandas(customers(400))),
        habits.trainer(nlm_lightning.MixingMonitor(), val_check_interval=30),
    )
    with pytest.warns(IgnoredSetting, match="MixingMonitor has no effect"):
        own.fit(machine, data)
    likelihood = float(own.callback_metrics["likelihood/held_out"])
    assert own.test(machine, data, verbose=False)[0]["test/energy/held_out"] == pytest.approx(-likelihood, abs=0.3)
    assert torch.equal(own.predict(machine)[0], machine.model.sample(64))

    others = customers(400, seed=1).query("plan != 'basic'")  # So its categories have other numbers.
    habits.trainer().fit(machine, ArrayDataModule(others))
    rows = machine.model.sample_frame(1000)
    assert machine.age == 120 and (rows.plan == "basic").mean() < 0.2 and (rows.plan == "pro").mean() > 0.25


def test_labels_beside_an_array_can_still_be_asked_for():
    labels = np.arange(300) % 3
    rows = normal(300, 2).numpy() + 5 * labels[:, None]
    nlm_lightning.fit(configure(overrides=[*SMALL, "train.updates=90", "out=run"]), rows, labels)
    assert load("run").sample(200, label=2).mean(0) == pytest.approx([10, 10], abs=1)


def test_the_recurrent_table_network_stays(nlm):
    rows = customers(100)[["plan", "seats", "spend"]]
    rows.to_parquet("rows.parquet")
    brief = ("train.updates=3", *BRIEF)
    for out, words in enumerate((["--config", "table-recurrent"], ["train.protocol=rdm"], ["network.ordered=false"])):
        nlm("fit", "data.path=rows.parquet", f"out={out}", *brief, *words)
        assert load(str(out)).network.hidden == 32 and not configure(f"{out}/config.yaml").network.ordered
    assert list(load("0").sample_frame(5, given={"plan": "pro"}).plan) == ["pro"] * 5
    assert "given twice" in nlm("sample", 0, "--label", "plus", "--given", "plan=pro", "--out", "a.csv", expect=2).err
    with pytest.raises(UserError, match="ordered network can be given seats"):
        load("0").sample_frame(5, given={"seats": 1})
    assert (
        "with no autoencoder"
        in nlm("fit", "--config", "pure", "autoencoder.latents=5", "data.size=9", *brief, expect=2).err
    )
    assert trained(rows, train__updates=2, network__ordered=False).sample(3).shape[0] == 3


def test_the_command_that_began_a_run_of_format_1_resumes_it(nlm):
    shutil.copytree(ROOT / "tests/fixtures/format-1/table", "run")
    old, new = flat(configure("run/config.yaml")), flat(configure("table-recurrent"))
    words = [f"{key}={value}" for key, value in old.items() if value != new.get(key) and not key.startswith("data.")]
    assert "from update 7" in nlm("fit", *words, "data.path=run/rows.csv", "out=run").err
