"""Training the autoencoder: the only part of a model that learns by backpropagation."""

import contextlib
import hashlib
import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.batch_order import batch_indices
from nlm_lightning.codecs.latents import LatentCodec
from nlm_lightning.config.schema import AutoencoderConfig
from nlm_lightning.core.functions import tanh
from nlm_lightning.core.optimizers import Adam
from nlm_lightning.errors import DivergenceError
from nlm_lightning.readers.examples import Examples

WARM_UP_SHARE = 0.3
CONTRAST_IMAGES = 1024
STARTING_CONTRAST = 0.9


def planned_updates(config: AutoencoderConfig, examples: int) -> int:
    return config.updates or math.ceil(config.epochs * examples / min(config.batch_size, examples))


def recipe(train: Examples, config: AutoencoderConfig, clip: float, seed: int) -> str:
    """A name for everything that decides what the trained autoencoder is."""
    # Settings that format 1 lacked count only where they are used, so that its autoencoders keep their names.
    left_out = (
        "epochs",
        "updates",
        "trial_updates",
        *(key for key in ("start_at_mean", "cross_entropy") if not vars(config)[key]),
    )
    settings = {key: value for key, value in asdict(config).items() if key not in left_out}
    parts = (train.fingerprint, settings, planned_updates(config, len(train)), clip, seed)
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def reconstruction_loss(drive: Tensor, pixels: Tensor, config: AutoencoderConfig) -> tuple[Tensor, Tensor]:
    """The squared and absolute errors of tanh(drive) for each picture, and the whole loss's gradient.

    The cross-entropy is only in the gradient, where it is simply the error. It does not fade as tanh saturates.
    """
    shown = tanh(drive)
    error = shown - pixels
    pull = torch.add(error, error.sign(), alpha=config.absolute_error)
    loss = torch.dot(pull.flatten(), error.flatten()) / len(pixels)
    slope = pull.add_(error).addcmul_(pull * shown, shown, value=-1).add_(error, alpha=config.cross_entropy)
    return loss, slope.div_(len(pixels))


@contextlib.contextmanager
def _repeatable_convolutions() -> Iterator[None]:
    """cuDNN's usual algorithms add in any order, and a resume would then not be exact."""
    cudnn = torch.backends.cudnn
    before, cudnn.deterministic, cudnn.benchmark = (cudnn.deterministic, cudnn.benchmark), True, False
    try:
        yield
    finally:
        cudnn.deterministic, cudnn.benchmark = before


class AutoencoderTraining:
    """A training that can be stopped, saved and taken up again at any update."""

    def __init__(
        self, images: Tensor, config: AutoencoderConfig, clip: float, seed: int, device: torch.device | str = "cpu"
    ) -> None:
        self.images, self.config, self.seed, self.device = images, config, seed, device
        self.done, self.total, self.loss = 0, planned_updates(config, len(images)), math.nan
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            shape = tuple(images.shape[1:])
            self.codec = LatentCodec(shape, config.latents, config.width, config.squash, clip, config.channels)
        if config.start_at_mean:
            self._start_at_mean()
        self.optimizer = Adam(self.codec.to(device).parameters(), fused=True)

    @torch.no_grad()
    def _start_at_mean(self) -> None:
        """A little greyer, so that no pixel is saturated. A convolution has a bias only for each colour."""
        bias = [part for name, part in self.codec.decoder.named_parameters() if name.endswith("bias")][-1]
        mean = 2 * self.images.mean(0).reshape(-1, len(bias)).mean(0) - 1
        bias.copy_(torch.atanh(STARTING_CONTRAST * mean))

    @torch.enable_grad()
    @_repeatable_convolutions()
    def advance(self, updates: int) -> None:
        batches = batch_indices(len(self.images), self.config.batch_size, self.seed, self.done)
        for indices, _ in zip(batches, range(min(updates, self.total - self.done)), strict=False):
            pixels = 2 * self.images.index_select(0, indices).flatten(1).to(self.device) - 1
            drive, overshoot = self.codec(pixels)
            loss, slope = reconstruction_loss(drive.detach(), pixels, self.config)
            self.optimizer.zero_grad()
            if self.config.squash:  # Unchecked, tanh saturates within a few updates, and the latents die.
                (overshoot.square().sum() / len(pixels)).backward(retain_graph=True)
            drive.backward(slope)
            self.optimizer.param_groups[0]["lr"] = self._learning_rate()
            self.optimizer.step()
            self.done, self.loss = self.done + 1, loss.item()
            if not math.isfinite(self.loss):
                raise DivergenceError(
                    f"The autoencoder diverged at update {self.done}. Lower autoencoder.learning_rate."
                )

    def _learning_rate(self) -> float:
        if not self.config.one_cycle:
            return self.config.learning_rate
        time = (self.done + 0.5) / self.total
        return self.config.learning_rate * min(time / WARM_UP_SHARE, (1 - time) / (1 - WARM_UP_SHARE))

    def finish(self) -> LatentCodec:
        """Train what is left, and hand over the codec."""
        self.advance(self.total)
        self.codec.cpu().requires_grad_(False)
        if self.config.whiten:
            self.codec.whiten(self.images, self.config.spread)
        if self.config.match_contrast:
            self.codec.match_contrast(self.images[next(batch_indices(len(self.images), CONTRAST_IMAGES, self.seed, 0))])
        return self.codec

    def state_dict(self) -> dict[str, Any]:
        return {"done": self.done, "codec": self.codec.state_dict(), "optimizer": self.optimizer.state_dict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.done = state["done"]
        self.codec.load_state_dict(state["codec"])
        self.optimizer.load_state_dict(state["optimizer"])
