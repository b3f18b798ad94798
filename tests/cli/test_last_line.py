"""What `fit` says last is what `evaluate` finds."""

import json
import re

import pytest

from tests.harness import TINY
from tests.ordered import customers


def test_for_images_it_is_the_aai_error_at_full_size(nlm):
    said = nlm(
        "fit", *TINY, "data.size=1000", "data.held_out=1000", "train.updates=100", "monitor.samples=99", "out=run"
    ).err
    found = json.loads(nlm("evaluate", "run", "--json").out)["held_out"]
    assert said.splitlines()[-1].endswith(f"held-out data: {found['error']:.4f} ± {found['stderr']:.4f} (n = 1,000).")


def test_for_a_table_it_is_detection_and_a_poor_model_shows(nlm):
    customers(3000).to_csv("rows.csv", index=False)
    words = (
        "--config",
        "table-recurrent",
        "data.label=plan",
        "train.updates=100",
        "sample.steps=50",
        "train.chains=16",
    )
    last = nlm("fit", "data.path=rows.csv", *words, "out=run").err.splitlines()[-1]
    auc = float(re.match(r"Detection against 300 held-out rows: (\S+) ± ", last)[1])
    found = json.loads(nlm("evaluate", "run", "--json").out)
    assert auc == pytest.approx(found["detection"], abs=0.001) and auc > 0.85 and found["verdict"] == "separated"
