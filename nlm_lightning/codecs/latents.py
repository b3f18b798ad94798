"""One neuron for each of an autoencoder's latents."""

import contextlib
import copy
import math
from collections.abc import Iterator
from typing import Any, Self

import torch
from torch import Tensor

from nlm_lightning.codecs.autoencoder_layers import autoencoder_layers
from nlm_lightning.codecs.codec import Codec

CONTRASTS = torch.linspace(1.0, 1.5, 26)
# The cost of a picture that its reconstruction explains no better than a flat grey would. It was chosen on digits.
MISFIT_PER_LATENT = 2.0
# Every picture is taken to have this much noise, which nothing explains. So a blank one counts as unexplained.
PIXEL_NOISE_VARIANCE = 1e-3


class LatentCodec(Codec):
    """An autoencoder's latents are the currents, after an affine map that can whiten them.

    With `squash` the latents are rates instead: the encoder ends in tanh, and atanh gives the currents.
    """

    kind = "latents"
    centre: Tensor
    whitening: Tensor
    colouring: Tensor
    contrast: Tensor

    def __init__(
        self, shape: tuple[int, ...], latents: int, width: int, squash: bool, clip: float = 0.03, channels: int = 0
    ) -> None:
        super().__init__()
        self.shape = tuple(shape)
        self.size = latents
        self.width = width
        self.channels = channels
        self.squash = squash
        self.clip = clip
        self.encoder, self.decoder = autoencoder_layers(self.shape, latents, width, channels)
        self.register_buffer("centre", torch.zeros(latents))
        self.register_buffer("whitening", torch.eye(latents))
        self.register_buffer("colouring", torch.eye(latents))
        self.register_buffer("contrast", torch.ones(()))

    def forward(self, signed_pixels: Tensor) -> tuple[Tensor, Tensor]:
        """Return the decoder's drive, and how far each latent overshoots the clip.

        This is for training, and takes flat pixels in [−1, 1].
        """
        latents = self.encoder(signed_pixels)
        return self._drive(latents), latents - self._clipped(latents)

    def _clipped(self, latents: Tensor) -> Tensor:
        limit = math.atanh(1 - self.clip)
        return latents.clamp(-limit, limit) if self.squash else latents

    def _latents(self, values: Tensor) -> Tensor:
        return self._clipped(self.encoder(2 * values.to(self.device).flatten(1) - 1))

    def _drive(self, latents: Tensor) -> Tensor:
        """The decoder's output before its last tanh."""
        drive: Tensor = self.decoder(torch.tanh(latents) if self.squash else latents)
        return drive

    def encode(self, values: Tensor) -> Tensor:
        with _whole_precision(self.device):
            return ((self._latents(values) - self.centre) @ self.whitening).cpu()

    def decode(self, currents: Tensor) -> Tensor:
        with _whole_precision(self.device):
            drive = self._drive(currents.to(self.device, torch.float32) @ self.colouring + self.centre)
        return ((torch.tanh(self.contrast * drive) + 1) / 2).unflatten(1, self.shape).cpu()

    def misfit(self, values: Tensor, currents: Tensor) -> Tensor:
        """It grows with the share of a picture's variance that its reconstruction leaves unexplained.

        The encoder gives ordinary latents to pictures of any kind, so the network alone would miss the strangest.
        """
        error = (self.decode(currents) - values).square().flatten(1).mean(1)
        variance = values.flatten(1).var(1, correction=0)
        unexplained = (error + PIXEL_NOISE_VARIANCE) / (variance + PIXEL_NOISE_VARIANCE)
        return MISFIT_PER_LATENT * self.size * unexplained

    def _copy_for(self, device: torch.device) -> Self:
        return copy.deepcopy(self).to(device)

    def whiten(self, values: Tensor, spread: float = 1.0) -> None:
        """Give the currents of `values` zero mean, no correlation, and the standard deviation `spread`."""
        latents = self.encode_all(values).double()
        covariance = torch.cov(latents.T, correction=0).reshape(self.size, self.size)
        variances, axes = torch.linalg.eigh(covariance)
        # With fewer images than latents some directions are empty, and must not be blown up.
        least_variance = 1e-4 * float(variances.max()) + 1e-8
        units = variances.clamp(min=least_variance).sqrt() / spread
        self.centre = latents.mean(0).to(self.centre)
        self.whitening = (axes / units @ axes.T).to(self.whitening)
        self.colouring = (axes * units @ axes.T).to(self.colouring)

    def match_contrast(self, values: Tensor) -> None:
        """Steepen the decoder's last tanh until reconstructions vary as much as `values`. It hedges towards grey."""
        drive = self._drive(self._latents(values))
        wanted = _total_variance(values.to(self.device, copy=True))
        reconstructions = torch.empty_like(drive)
        variances = []
        for contrast in CONTRASTS:
            # Decoding gives (tanh(a) + 1) / 2, which is the sigmoid of 2a.
            torch.mul(drive, 2 * contrast, out=reconstructions).sigmoid_()
            variances.append(_total_variance(reconstructions))
        best = (torch.stack(variances) - wanted).abs().argmin()
        self.contrast = CONTRASTS[int(best)].to(self.device, copy=True)

    def arguments(self) -> dict[str, Any]:
        return {
            "latents": self.size,
            "shape": self.shape,
            "width": self.width,
            "squash": self.squash,
            "clip": self.clip,
            "channels": self.channels,
        }


@contextlib.contextmanager
def _whole_precision(device: torch.device) -> Iterator[None]:
    """A GPU's convolutions keep only ten bits by default, and a run must get the same latents on any device."""
    if device.type != "cuda":
        yield
        return
    convolutions: Any = torch.backends.cudnn.conv  # type: ignore[attr-defined]
    before = convolutions.fp32_precision
    convolutions.fp32_precision = "ieee"
    try:
        yield
    finally:
        convolutions.fp32_precision = before


def _total_variance(rows: Tensor) -> Tensor:
    """Return the sum of the columns' variances. This overwrites `rows`."""
    return rows.sub_(rows.mean(0)).square_().sum() / len(rows)
