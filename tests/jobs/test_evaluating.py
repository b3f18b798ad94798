"""`nlm.evaluate`, what it saves, and its agreement with the verb and the report."""

import json
import shutil
from pathlib import Path

import pytest

import nlm_lightning
from nlm_lightning.analysis.verdict import Verdict
from nlm_lightning.evaluation.measures import Contest, Measure
from nlm_lightning.evaluation.picture_assessment import PictureAssessment
from nlm_lightning.jobs.evaluating import current_evaluation

SAVED = Path("run/analysis/evaluation.json")


@pytest.fixture
def run(tiny_run):
    shutil.copytree(tiny_run, "run", ignore=shutil.ignore_patterns("evaluation*"))
    return "run"


def test_only_the_usual_result_of_the_present_model_is_current(nlm, run):
    nlm_lightning.evaluate(run, steps=3)
    nlm_lightning.evaluate(run, overrides=["data.held_out=20"])
    assert not SAVED.exists() and len(list(SAVED.parent.glob("evaluation-*.json"))) == 2

    result = nlm_lightning.evaluate(run)
    assert result == json.loads(SAVED.read_text()) == json.loads(nlm("evaluate", run, "--json").out)
    held_out = result["held_out"]
    main = {"value": held_out["error"], "uncertainty": held_out["stderr"], "n": 30, "better": "lower"}
    assert next(iter(result["measures"].items())) == ("aai_error", main)
    assert result["baselines"]["ten Gaussians"]["aai_error"]["value"] == result["mixture"]["error"]
    assert result["measures"]["r_hat"]["value"] == nlm_lightning.analyze(run, "mixing", n=32).summary["r_hat"]

    SAVED.write_text(json.dumps(result | {"verdict": "as saved"}))
    assert current_evaluation(run)["verdict"] == "as saved"
    model = nlm_lightning.load(run)
    model.network.b.add_(0.1)
    model.save("other.safetensors")
    shutil.copy("other.safetensors", "run/model.safetensors")
    assert current_evaluation(run)["verdict"] != "as saved"


def test_a_folder_that_cannot_be_written_costs_only_a_warning(nlm, run):
    shutil.rmtree("run/analysis")
    Path("run/analysis").touch()
    said = nlm("evaluate", run, "--json")
    assert "not saved" in said.err and json.loads(said.out)["measures"]


def test_unmixed_chains_are_not_generalising_anywhere(nlm, run, monkeypatch):
    monkeypatch.setattr(PictureAssessment, "verdict_on_samples", lambda _: Verdict("generalising", "They mingle."))
    result = nlm_lightning.evaluate(run)
    assert result["measures"]["r_hat"]["value"] > 1.1 and result["verdict"] == "unmixed"
    assert "Verdict: unmixed" in nlm("evaluate", run).out
    nlm("report", run)
    page = Path("run/report.html").read_text()
    assert "<strong>Unmixed." in page and "<td>ten Gaussians</td>" in page


@pytest.mark.parametrize(("value", "outcome"), [(0.5, "loses"), (0.71, "ties"), (0.89, "ties"), (0.91, "wins")])
def test_the_strongest_baseline_ties_within_two_standard_errors(value, outcome):
    model = {"recall": Measure(0.8, 0.03, 100, "higher")}
    baselines = {
        "weak": {"recall": Measure(0.1, 0.04, 100, "higher")},
        "strong": {"recall": Measure(value, 0.04, 100, "higher")},
    }
    assert Contest.with_strongest(model, baselines) == ("strong", "recall", outcome)
