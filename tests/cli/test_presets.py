"""The presets learn a user's array: noisy pictures of three kinds, each with another row lit."""

import numpy as np
import pytest
import torch

from nlm_lightning import configure, load, restore
from nlm_lightning.config.presets import preset_files

PATTERNS = torch.eye(3)[:, :, None].repeat(1, 1, 4)
MEMORIES = ("memory", "memory-wide")
RECORDINGS = ("recording", "recording-recurrent")  # They need a time axis, and are tested in `in_time/`.
BRISK = (
    *("train.updates=100", "train.anneal=0.5", "train.learning_rate=0.02", "sample.steps=300"),
    *("monitor.samples=8", "monitor.steps=20", "monitor.times=1", "trainer.accelerator=cpu"),
)
SMALL_AUTOENCODER = {"latents": 3, "width": 16, "updates": 100, "learning_rate": 0.02}
# A preset's own value stays if it is smaller, so that 0 still means none, and one chain is still one.
MOST = {
    "network.hidden": 16,
    "network.channels": 4,
    "network.outline": 2,
    "network.bottleneck": 4,
    "train.chains": 16,
    "train.batch_size": 32,
}


@pytest.fixture
def trained(nlm):
    """Trains a small copy of a preset, and returns its model."""
    labels = np.arange(45) % 3
    noise = 0.1 * np.random.default_rng(0).random((45, 3, 4))
    images = 255 * abs(PATTERNS.numpy()[labels] - noise)
    np.savez("own.npz", images=images.astype(np.uint8), labels=labels)

    def train(preset):
        nlm("fit", "--config", preset, "data.path=own.npz", "out=010", *BRISK, *shrinking(preset))
        return load("010")

    return train


def shrinking(preset):
    """The settings that make the preset small, and leave it the same kind of network."""
    config = configure(preset, overrides=["data.path=own.npz"])
    words = []
    for key, most in MOST.items():
        section, name = key.split(".")
        if getattr(getattr(config, section), name) > most:
            words.append(f"{key}={most}")
    if config.autoencoder.latents:
        words += [f"autoencoder.{name}={value}" for name, value in SMALL_AUTOENCODER.items()]
    if config.train.protocol == "time-average":
        words += ["train.steps=500", "train.settle_steps=100"]
    if config.train.batch_size == 1:
        words.append("train.updates=400")
    return words


def errors(samples):
    """The mean error of each sample's pixels against each pattern. A table's rows are in the array's own units."""
    is_table = samples.ndim == 2
    pictures = samples.view(-1, 3, 4) / 255 if is_table else samples
    return (pictures[:, None] - PATTERNS).abs().mean((2, 3))


@pytest.mark.parametrize("preset", [name for name in preset_files() if name not in MEMORIES + RECORDINGS])
def test_samples_are_of_the_three_kinds_and_of_the_kind_asked_for(trained, preset):
    """Without learning, samples are 0.3 or more from the nearest pattern, and about a third have the right label."""
    model = trained(preset)
    nearest = errors(model.sample(90)).min(1)
    assert nearest.values.mean() < 0.27
    assert nearest.indices.bincount(minlength=3).min() >= 10
    config = configure("010/config.yaml")
    if config.network.labels or model.classes:
        samples = torch.cat([model.sample(30, label=label) for label in ("0", "1", "2")])
        is_right = errors(samples).argmin(1) == torch.arange(3).repeat_interleave(30)
        assert is_right.double().mean() > 0.75
    elif config.autoencoder.latents:
        assert nearest.values.mean() < 0.12  # A decoder alone brings them within 0.17.


@pytest.mark.parametrize("preset", MEMORIES)
def test_a_memory_recalls_each_pattern_from_most_of_it(trained, preset):
    cues = PATTERNS.clone()
    cues[:, :, 0] = 0.5
    recalled = restore(trained(preset), cues).best
    torch.testing.assert_close(recalled, PATTERNS, atol=0.15, rtol=0)
