"""Under a cap on the address space, what cannot fit is refused and what can still runs."""

import resource
from pathlib import Path

import numpy as np
import psutil
import pytest
from PIL import Image

from nlm_lightning import load
from tests.harness import TINY, Job, succeed

pytestmark = pytest.mark.skipif(not psutil.LINUX, reason="needs RLIMIT_AS")


def cap():
    limit = psutil.Process().memory_info().vms + 10**9
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))


def refusal(*words):
    outcome = Job("fit", "out=run", *words, prepare=cap).finish()
    assert outcome.code == 2 and "Traceback" not in outcome.err and not Path("run").exists()
    return outcome.err


def mean_sample(*words):
    succeed([Job("fit", *TINY, "autoencoder.updates=200", "out=run", *words, prepare=cap)])
    return load("run").sample(100).mean(0).numpy()


def test_phone_photos_ask_to_be_resized_and_then_train():
    """The samples have the green and blue that all the photographs share, and a red among theirs."""
    Path("photos").mkdir()
    for index in range(4):
        Image.new("RGB", (4032, 3024), (60 * index, 90, 9)).save(f"photos/{index}.jpg")
    assert "data.resize" in refusal("--config", "plain", "data.path=photos")
    assert "J, for 49,152 neurons" in refusal("--config", "plain", "data.path=photos", "data.resize=128")
    colour = 255 * mean_sample("data.path=photos", "data.size=null").mean((0, 1))
    assert 30 < colour[0] < 150
    assert colour[1:] == pytest.approx([90, 9], abs=5)


def test_too_many_images_ask_for_a_size_and_then_train():
    np.lib.format.open_memmap("many.npy", "w+", np.uint8, (400_000, 28, 28))[::2, 0] = 255
    assert "data.size" in refusal("data.path=many.npy")
    rows = mean_sample("data.path=many.npy").mean(1)
    # Half of the images have their top row lit, and 3.5 of their rows make one of the model's.
    assert rows[0] == pytest.approx(0.5 / 3.5, abs=0.06)
    assert rows[1:].max() < 0.01
