"""The distance in a pretrained network's features, with a tiny untrained DINOv2 from a folder."""

import json

import numpy as np
import pytest
import scipy.linalg
import torch

import nlm_lightning
from nlm_lightning.analysis.dinov2 import Dinov2
from nlm_lightning.jobs.folder.opening import open_run


def test_evaluate_gives_the_frechet_distance_of_the_features(nlm, tiny_run, monkeypatch, tmp_path):
    transformers = pytest.importorskip("transformers")
    nlm_lightning.load(tiny_run).save("model.safetensors")
    words = ("evaluate", "model.safetensors", "--dinov2", "--n", 30, "--json")
    (tmp_path / "tiny").mkdir()
    monkeypatch.setenv("NLM_DINOV2", str(tmp_path / "tiny"))
    assert "set NLM_DINOV2 to its folder" in nlm(*words, expect=2).err

    config = transformers.Dinov2Config(hidden_size=4, num_hidden_layers=1, num_attention_heads=1, image_size=112)
    config.initializer_range = 0.5
    with torch.random.fork_rng():
        torch.manual_seed(0)
        transformers.Dinov2Model(config).save_pretrained(tmp_path / "tiny")
    found = json.loads(nlm(*words).out)

    model = nlm_lightning.load(tiny_run)
    sides = open_run(tiny_run).data(model, ()).held_out.values, model.sample(30)
    real, drawn = (Dinov2(torch.device("cpu")).features(side).numpy() for side in sides)
    one, other = np.cov(real.T), np.cov(drawn.T)
    expected = np.square(real.mean(0) - drawn.mean(0)).sum() + np.trace(one + other)
    expected -= 2 * np.sqrt(scipy.linalg.eigvals(one @ other).real.clip(0)).sum()
    assert expected > 1e-3
    assert found["measures"]["dinov2_distance"]["value"] == pytest.approx(expected, rel=1e-3)
    assert found["baselines"]["training examples"]["dinov2_distance"]["n"] == 30
