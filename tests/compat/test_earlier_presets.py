"""The command that began a run still resumes it after its preset was retuned, whatever its family."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from nlm_lightning.compat.earlier_presets import EARLIER
from nlm_lightning.config import presets
from tests.harness import digits, normal

pytestmark = pytest.mark.usefixtures("few_trees")
SHORT = ("fit", "out=run", "monitor.samples=8", "trainer.accelerator=cpu")
PURE = ("--config", "pure", "data.resize=4", "network.outline=2", "train.updates=2")


@pytest.fixture
def retune(monkeypatch):
    """Replaces text in a preset. At first the presets are small."""
    shutil.copytree(presets.FOLDER, "conf")
    monkeypatch.setattr(presets, "FOLDER", Path("conf").absolute())

    def replace(name, old, new):
        path = Path(f"conf/{name}.yaml")
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    replace("table", "hidden: 192", "hidden: 3")
    replace("spikes", "hidden: 320", "hidden: 3")
    replace("pure", "hidden: 600", "hidden: 3")
    replace("pure", "size: 10000", "size: 20")
    return replace


@pytest.mark.parametrize(
    ("preset", "words"),
    [
        ("table", ("data.path=numbers.npy", "train.updates=2")),
        ("spikes", ("data.path=bits.csv", "train.updates=2")),
        ("pure", (*PURE, "data.held_out=5")),
        ("pure", (*PURE, "data.path=images.npy")),
    ],
)
def test_a_retuned_ordered_preset(nlm, retune, monkeypatch, preset, words):
    """The run is refused until the earlier values are recorded. The data alone chooses `table` and `spikes`."""
    np.save("numbers.npy", normal(30, 3))
    np.save("images.npy", digits(12)[0])
    np.savetxt("bits.csv", normal(30, 3) > 0, "%d", ",", header="a,b,c", comments="")
    nlm(*SHORT, *words)
    retune(preset, "hidden: 3", "hidden: 4")
    retune("pure", "size: 20", "size: 25")
    assert "network.hidden was 3" in nlm(*SHORT, *words, expect=2).err
    earlier = {"network.hidden": 3, "data.size": 20} if preset == "pure" else {"network.hidden": 3}
    monkeypatch.setitem(EARLIER, preset, earlier)
    assert "already finished" in nlm(*SHORT, *words).out


def test_a_preset_of_which_only_the_length_was_retuned(nlm, retune, monkeypatch):
    np.save("numbers.npy", normal(30, 3))
    retune("table", "updates: 3000", "updates: 2")
    nlm(*SHORT, "data.path=numbers.npy")
    retune("table", "updates: 2", "updates: 3")
    monkeypatch.setitem(EARLIER, "table", {"train.updates": 2})
    assert "already finished" in nlm(*SHORT, "data.path=numbers.npy").out
