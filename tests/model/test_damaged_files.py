"""No damaged model or checkpoint is ever opened as if it were whole."""

import io
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import load_file

from nlm_lightning import UserError, load
from nlm_lightning.model.checkpoint_file import read_checkpoint
from nlm_lightning.model.loading import load_model
from tests.harness import ROOT

FIXTURES = ROOT / "tests/fixtures"


def flipped(content, at, bit=0):
    damaged = bytearray(content)
    damaged[at] ^= 1 << bit
    return bytes(damaged)


def zeroed(content, at, count=8):
    return content[:at] + bytes(len(content[at : at + count])) + content[at + count :]


def zero_a_tensor(path, name):
    content = Path(path).read_bytes()
    stored = load_file(path)[name].numpy().tobytes()
    Path(path).write_bytes(zeroed(content, content.index(stored), len(stored)))


@pytest.mark.parametrize("kind", ["latents", "ordered"])
def test_damage_anywhere_in_a_saved_model_is_noticed(kind):
    path = Path("saved.safetensors")
    load(FIXTURES / "format-3" / kind).save(path)
    whole = path.read_bytes()
    in_checksum = whole.index(b"checksum")
    places = [*range(0, len(whole), len(whole) // 150), in_checksum, in_checksum + 12, len(whole) - 1]
    for at in places:
        for damaged in {flipped(whole, at, at % 8), zeroed(whole, at), whole[:at]} - {whole}:
            path.write_bytes(damaged)
            with pytest.raises(UserError, match="damaged"):
                load_model(path)


@pytest.mark.parametrize(
    "words",
    ["sample run --out a.npy", "evaluate run", "report run", "export run --out o", "analyze run spectrum"],
)
def test_every_verb_refuses_a_damaged_model_and_names_the_remedy(nlm, tiny_run, words):
    shutil.copytree(tiny_run, "run")
    zero_a_tensor("run/model.safetensors", "b")
    said = nlm(*words.split(), expect=2).err
    assert "is damaged" in said and "fit command" in said


def test_fit_is_not_offered_for_a_file_that_it_cannot_rebuild(tiny_run):
    shutil.copytree(tiny_run, "run")
    zero_a_tensor("run/snapshots/age-10.safetensors", "b")
    with pytest.raises(UserError, match="whole copy"):
        load("run", age=10)
    zero_a_tensor("run/model.safetensors", "b")
    shutil.rmtree("run/checkpoints")
    with pytest.raises(UserError, match="whole copy"):
        load("run")


@pytest.mark.parametrize(
    ("run", "tensor"),
    [("format-1/table", "J"), ("format-2/table", "codec.mean"), ("format-2/ordered", "b"), ("format-3/latents", "J")],
)
def test_a_model_without_a_checksum_is_compared_with_its_checkpoint(run, tensor):
    shutil.copytree(FIXTURES / run, "run")
    zero_a_tensor("run/model.safetensors", tensor)
    for name in ("run", "run/model.safetensors"):
        with pytest.raises(UserError, match="differs from update-"):
            load(name)


def test_an_old_models_description_is_compared_too():
    shutil.copytree(FIXTURES / "format-2/latents", "run")
    model = Path("run/model.safetensors")
    content = model.read_bytes()
    key = b'steps\\": '
    model.write_bytes(flipped(content, content.index(key) + len(key), bit=1))
    with pytest.raises(UserError, match="differs from update-"):
        load("run")


def test_the_two_autoencoders_of_format_1_are_compared():
    shutil.copytree(FIXTURES / "format-1/latents", "run")
    tensors = load_file("run/model.safetensors")
    zero_a_tensor("run/model.safetensors", next(name for name in tensors if name.endswith("weight")))
    with pytest.raises(UserError, match="different autoencoders"):
        load("run")


def test_an_old_model_on_its_own_is_checked_for_impossible_weights():
    shutil.copy(FIXTURES / "format-2/latents/model.safetensors", "old.safetensors")
    path = Path("old.safetensors")
    biases = load_file(path)["b"].numpy().tobytes()
    path.write_bytes(path.read_bytes().replace(biases, b"\xff" * len(biases)))
    with pytest.raises(UserError, match="damaged"):
        load("old.safetensors")


def test_a_checkpoint_whose_tensor_is_marked_as_a_folder_is_refused():
    """No checksum covers that bit, and torch would leave the tensor unfilled."""
    file = io.BytesIO()
    torch.save({"weights": torch.ones(40)}, file)
    whole = file.getvalue()
    attributes = whole.rindex(b"archive/data/0") - 8  # The ZIP format has them there, in the directory's entry.
    with pytest.raises(UserError, match="damaged"):
        read_checkpoint(io.BytesIO(flipped(whole, attributes, bit=4)))


def test_exported_couplings_are_checked_until_the_user_saves_them_again(nlm, tiny_run):
    """NumPy reads them as it reads any other array."""
    nlm("export", tiny_run, "--out", "arrays")
    path = Path("arrays/J.npy")
    whole = path.read_bytes()
    couplings = np.load(path)
    assert np.array_equal(couplings, load(tiny_run).network.J)
    for damaged in (flipped(whole, 200), zeroed(whole, len(whole) - 200, 200)):
        path.write_bytes(damaged)
        assert "damaged" in nlm("import", path, "--out", "run", expect=2).err
    np.save(path, 2 * couplings)
    nlm("import", path, "--out", "run")
    assert np.array_equal(load("run").network.J, 2 * couplings)
