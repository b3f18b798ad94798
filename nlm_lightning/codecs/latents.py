"""One neuron for each of an autoencoder's latents."""

import math
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.codecs.autoencoder_layers import autoencoder_layers
from nlm_lightning.codecs.codec import Codec

CONTRASTS = torch.linspace(1.0, 1.5, 26)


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
        self.shape, self.size, self.width, self.channels = tuple(shape), latents, width, channels
        self.squash, self.clip = squash, clip
        self.encoder, self.decoder = autoencoder_layers(self.shape, latents, width, channels)
        self.register_buffer("centre", torch.zeros(latents))
        self.register_buffer("whitening", torch.eye(latents))
        self.register_buffer("colouring", torch.eye(latents))
        self.register_buffer("contrast", torch.ones(()))

    def forward(self, signed_pixels: Tensor) -> tuple[Tensor, Tensor]:
        """For training, on flat pixels in [−1, 1]: the drive, and how far each latent overshoots the clip."""
        latents = self.encoder(signed_pixels)
        return self._drive(latents), latents - self._clipped(latents)

    def _clipped(self, latents: Tensor) -> Tensor:
        limit = math.atanh(1 - self.clip)
        return latents.clamp(-limit, limit) if self.squash else latents

    def _latents(self, values: Tensor) -> Tensor:
        return self._clipped(self.encoder(2 * values.flatten(1) - 1))

    def _drive(self, latents: Tensor) -> Tensor:
        """The decoder's output before its last tanh."""
        drive: Tensor = self.decoder(torch.tanh(latents) if self.squash else latents)
        return drive

    def encode(self, values: Tensor) -> Tensor:
        return (self._latents(values) - self.centre) @ self.whitening

    def decode(self, currents: Tensor) -> Tensor:
        drive = self._drive(currents.float() @ self.colouring + self.centre)
        return ((torch.tanh(self.contrast * drive) + 1) / 2).unflatten(1, self.shape)

    def whiten(self, values: Tensor, spread: float = 1.0) -> None:
        """Give the currents of `values` zero mean, no correlation, and the standard deviation `spread`."""
        latents = self.encode_all(values).double()
        variances, axes = torch.linalg.eigh(torch.cov(latents.T, correction=0).reshape(self.size, self.size))
        # With fewer images than latents some directions are empty, and must not be blown up.
        units = variances.clamp(min=1e-4 * float(variances.max()) + 1e-8).sqrt() / spread
        self.centre = latents.mean(0).float()
        self.whitening, self.colouring = (axes / units @ axes.T).float(), (axes * units @ axes.T).float()

    def match_contrast(self, values: Tensor) -> None:
        """A decoder hedges towards grey. Steepen its last tanh until reconstructions vary as much as `values`."""
        drive = self._drive(self._latents(values))
        wanted, shown = _total_variance(values.clone()), torch.empty_like(drive)
        # Decoding gives (tanh(a) + 1) / 2, which is the sigmoid of 2a.
        variances = torch.stack(
            [_total_variance(torch.mul(drive, 2 * gain, out=shown).sigmoid_()) for gain in CONTRASTS]
        )
        self.contrast = CONTRASTS[(variances - wanted).abs().argmin()].clone()

    def arguments(self) -> dict[str, Any]:
        names = ("shape", "width", "squash", "clip", "channels")
        return {"latents": self.size, **{name: getattr(self, name) for name in names}}


def _total_variance(rows: Tensor) -> Tensor:
    """It overwrites `rows`."""
    return rows.sub_(rows.mean(0)).square_().sum() / len(rows)
