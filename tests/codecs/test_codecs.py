from dataclasses import replace

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import nlm_lightning as nlm
from nlm_lightning.codecs.autoencoder_training import AutoencoderTraining
from nlm_lightning.codecs.columns import TableCodec
from nlm_lightning.codecs.pixels import PixelCodec
from nlm_lightning.model.model_file import load_codec, save_codec
from nlm_lightning.readers.examples import Columns
from tests.harness import digits, normal


@given(st.lists(st.integers(1, 5), min_size=2, max_size=3), st.integers(0, 99))
def test_pixels_come_back_up_to_the_clip(shape, seed):
    images, codec = (0.5 + normal(4, *shape, seed=seed) / 2).clamp(0, 1).float(), PixelCodec(shape)
    torch.testing.assert_close(codec.decode(codec.encode(images)), images.clamp(0.015, 0.985))


@given(st.floats(-1e9, 1e9), st.floats(1e-3, 1e6), st.integers(0, 99))
def test_rows_come_back_in_their_own_units(offset, spread, seed):
    rows = offset + spread * normal(20, 3, seed=seed)
    rows[:, 1], rows[3, 2] = offset, torch.nan
    codec = TableCodec.fitted(rows, Columns(list("abc")))
    currents = codec.encode(rows)
    assert currents.shape == (20, 2)
    assert currents[:, 0].std(correction=0) == pytest.approx(1, abs=1e-3)
    torch.testing.assert_close(codec.decode(currents), rows, atol=1e-6 * spread, rtol=1e-15, equal_nan=True)


@pytest.mark.parametrize("squash", [False, True])
def test_the_autoencoder_learns_and_whitens(squash):
    images = torch.from_numpy(digits(200)[0][:, ::2, ::2]) / 255
    config = nlm.AutoencoderConfig(latents=8, width=64, updates=300, learning_rate=2e-3, whiten=True, squash=squash)
    codec = AutoencoderTraining(images, config, 0.03, seed=0).finish()
    currents = codec.encode_all(images)
    torch.testing.assert_close(torch.cov(currents.T, correction=0), torch.eye(8), atol=1e-3, rtol=0)
    assert (codec.decode(currents) - images).square().mean() < 0.7 * images.var(0).mean()


@pytest.mark.parametrize("shape", [(1, 9), (5, 6), (8, 8), (7, 10, 3)])
def test_a_convolutional_autoencoder_learns_any_shape_and_is_saved_whole(shape, tmp_path):
    patterns = normal(4, *shape, dtype=torch.float32).sigmoid()
    config = nlm.AutoencoderConfig(3, 32, channels=16, updates=300, learning_rate=5e-3, match_contrast=True)
    codec = AutoencoderTraining(patterns, config, 0.03, seed=0).finish()
    save_codec(codec, tmp_path / "codec")
    again = load_codec(tmp_path / "codec")[0]
    assert torch.equal(again.decode(again.encode(patterns)), codec.decode(codec.encode(patterns)))
    assert (again.decode(again.encode(patterns)) - patterns).square().mean() < 0.2 * patterns.var(0).mean()


def test_latents_get_their_spread_and_reconstructions_the_datas_contrast():
    images = torch.from_numpy(digits(200)[0][:, ::2, ::2]) / 255
    variances = []
    for match in (False, True):
        config = nlm.AutoencoderConfig(12, 96, updates=400, one_cycle=True, learning_rate=5e-3, whiten=True, spread=0.5)
        codec = AutoencoderTraining(images, replace(config, match_contrast=match), 0.03, seed=0).finish()
        assert codec.encode(images).std(0).tolist() == pytest.approx([0.5] * 12, abs=0.01)
        variances.append(float(codec.decode(codec.encode(images)).var(0).sum() / images.var(0).sum()))
    assert variances[0] < 0.96 and variances[1] == pytest.approx(1, abs=0.01)


def test_the_autoencoder_never_sees_held_out_images():
    config = nlm.AutoencoderConfig(latents=3, width=8, updates=5, whiten=True)
    few, many = (nlm.LatentDataModule(nlm.MNISTDataModule(size=30, held_out=n), config).codec for n in (0, 50))
    torch.testing.assert_close(few.state_dict(), many.state_dict(), rtol=0, atol=0)
