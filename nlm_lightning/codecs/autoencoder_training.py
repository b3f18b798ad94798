"""Training the autoencoder: the only part of a model that learns by backpropagation."""

import contextlib
import hashlib
import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import torch
from torch import Tensor
from torch.optim import Adam

from nlm_lightning.batch_order import batch_indices
from nlm_lightning.codecs.latents import LatentCodec
from nlm_lightning.config.schema import TRIAL_UPDATES, AutoencoderConfig
from nlm_lightning.core.functions import tanh
from nlm_lightning.errors import DivergenceError
from nlm_lightning.readers.examples import Examples

WARM_UP_SHARE = 0.3
CONTRAST_IMAGES = 1024
STARTING_CONTRAST = 0.9


def planned_updates(config: AutoencoderConfig, examples: int) -> int:
    """Return how many updates to train for: `config.updates` if it is set, and otherwise enough for its epochs."""
    if config.updates:
        return config.updates
    batch_size = min(config.batch_size, examples)
    return math.ceil(config.epochs * examples / batch_size)


def is_cut_short(settings: AutoencoderConfig, train: Examples, updates: int) -> bool:
    """Whether a run of `updates` is a trial whose autoencoder gets less than its full training."""
    has_one = bool(settings.latents) and not train.columns
    return has_one and updates < TRIAL_UPDATES and settings.trial_updates < planned_updates(settings, len(train))


def recipe(train: Examples, config: AutoencoderConfig, clip: float, seed: int) -> str:
    """Return a hash of everything that decides what the trained autoencoder is."""
    left_out = {"epochs", "updates", "trial_updates"}
    # Settings that format 1 lacked count only where they are used, so that its autoencoders keep their names.
    for key in ("start_at_mean", "cross_entropy"):
        if not getattr(config, key):
            left_out.add(key)
    settings = {key: value for key, value in asdict(config).items() if key not in left_out}
    parts = (train.fingerprint, settings, planned_updates(config, len(train)), clip, seed)
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def reconstruction_loss(drive: Tensor, pixels: Tensor, config: AutoencoderConfig) -> tuple[Tensor, Tensor]:
    """Return the mean over pictures of the squared and absolute errors of tanh(drive), and the loss's gradient.

    The cross-entropy is only in the gradient, where it is simply the error. It does not fade as tanh saturates.
    """
    reconstruction = tanh(drive)
    error = reconstruction - pixels
    # With a = absolute_error, a pixel's loss is e² + a|e|, which is (e + a sign e) e.
    loss_per_error = torch.add(error, error.sign(), alpha=config.absolute_error)
    loss = torch.dot(loss_per_error.flatten(), error.flatten()) / len(pixels)

    gradient = loss_per_error.add_(error)  # 2e + a sign e
    gradient.addcmul_(gradient * reconstruction, reconstruction, value=-1)  # times tanh's slope
    gradient.add_(error, alpha=config.cross_entropy)
    return loss, gradient.div_(len(pixels))


@contextlib.contextmanager
def _repeatable_convolutions() -> Iterator[None]:
    """cuDNN's usual algorithms add in any order, and a resume would then not be exact."""
    cudnn = torch.backends.cudnn
    was_deterministic = cudnn.deterministic
    was_benchmarking = cudnn.benchmark
    cudnn.deterministic = True
    cudnn.benchmark = False
    try:
        yield
    finally:
        cudnn.deterministic = was_deterministic
        cudnn.benchmark = was_benchmarking


class AutoencoderTraining:
    """A training that can be stopped, saved and taken up again at any update."""

    def __init__(
        self, images: Tensor, config: AutoencoderConfig, clip: float, seed: int, device: torch.device | str = "cpu"
    ) -> None:
        self.images = images
        self.config = config
        self.seed = seed
        self.device = device
        self.done = 0
        self.total = planned_updates(config, len(images))
        self.loss = math.nan
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            shape = tuple(images.shape[1:])
            self.codec = LatentCodec(shape, config.latents, config.width, config.squash, clip, config.channels)
        if config.start_at_mean:
            self._start_at_mean()
        self.optimizer = Adam(self.codec.to(device).parameters(), fused=True)

    @torch.no_grad()
    def _start_at_mean(self) -> None:
        """Start the decoder at the mean picture, made a little greyer so that no pixel is saturated."""
        biases = [part for name, part in self.codec.decoder.named_parameters() if name.endswith("bias")]
        bias = biases[-1]
        # A convolution has a bias only for each colour.
        mean = 2 * self.images.mean(0).reshape(-1, len(bias)).mean(0) - 1
        bias.copy_(torch.atanh(STARTING_CONTRAST * mean))

    @torch.enable_grad()
    @_repeatable_convolutions()
    def advance(self, updates: int) -> None:
        """Take `updates` more updates, or as many as are left."""
        batches = batch_indices(len(self.images), self.config.batch_size, self.seed, self.done)
        for _ in range(min(updates, self.total - self.done)):
            images = self.images.index_select(0, next(batches))
            self.loss = self._update(images)
            self.done += 1
            if not math.isfinite(self.loss):
                raise DivergenceError(
                    f"The autoencoder diverged at update {self.done}. Lower autoencoder.learning_rate."
                )

    def _update(self, images: Tensor) -> float:
        """Take one step of the optimiser, and return the loss before it."""
        pixels = 2 * images.flatten(1).to(self.device) - 1
        drive, overshoot = self.codec(pixels)
        loss, gradient = reconstruction_loss(drive.detach(), pixels, self.config)
        self.optimizer.zero_grad()
        if self.config.squash:  # Unchecked, tanh saturates within a few updates, and the latents die.
            penalty = overshoot.square().sum() / len(pixels)
            penalty.backward(retain_graph=True)
        drive.backward(gradient)
        self.optimizer.param_groups[0]["lr"] = self._learning_rate()
        self.optimizer.step()
        return loss.item()

    def _learning_rate(self) -> float:
        if not self.config.one_cycle:
            return self.config.learning_rate
        progress = (self.done + 0.5) / self.total
        rising = progress / WARM_UP_SHARE
        falling = (1 - progress) / (1 - WARM_UP_SHARE)
        return self.config.learning_rate * min(rising, falling)

    def finish(self) -> LatentCodec:
        """Train what is left, and hand over the codec."""
        self.advance(self.total)
        codec = self.codec.cpu().requires_grad_(False).on(torch.device(self.device))
        if self.config.whiten:
            codec.whiten(self.images, self.config.spread)
        if self.config.match_contrast:
            indices = next(batch_indices(len(self.images), CONTRAST_IMAGES, self.seed, 0))
            codec.match_contrast(self.images[indices])
        return codec.on(torch.device("cpu"))

    def state_dict(self) -> dict[str, Any]:
        return {"done": self.done, "codec": self.codec.state_dict(), "optimizer": self.optimizer.state_dict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.done = state["done"]
        self.codec.load_state_dict(state["codec"])
        self.optimizer.load_state_dict(state["optimizer"])
