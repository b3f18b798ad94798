"""What the presets used to say. A run that was begun with those values goes on with them."""

from dataclasses import replace
from typing import Any

from nlm_lightning.config.loading import flat, from_flat, preset_of
from nlm_lightning.config.schema import Config

_DEFAULT = {
    "autoencoder.latents": 20,
    "autoencoder.updates": 3000,
    "autoencoder.learning_rate": 2e-3,
    "autoencoder.absolute_error": 1,
    "autoencoder.spread": 0.5,
    "autoencoder.start_at_mean": False,
    "autoencoder.cross_entropy": 0,
    "network.hidden": 96,
    "network.learn_precision": True,
    "network.least_precision": 12,
    "dynamics.dt": 0.4,
    "dynamics.friction": 0.15,
    "train.updates": 6000,
    "train.batch_size": 256,
    "train.chains": 256,
    "train.steps": 8,
    "train.hidden_steps": 8,
    "train.hidden_friction": 1,
    "train.hidden_error": "own",
    "train.learning_rate": 3e-3,
    "train.precision_learning_rate": 3e-3,
    "train.momentum": None,
    "sample.steps": 2000,
}
_BEST = _DEFAULT | {
    "autoencoder.latents": 24,
    "autoencoder.channels": 16,
    "autoencoder.updates": 6000,
    "autoencoder.learning_rate": 3e-3,
    "network.hidden": 160,
    "dynamics.products": "32-bit",
    "train.updates": 14_000,
    "train.chains": 192,
    "train.steps": 40,
    "train.hidden_steps": 15,
    "train.hidden_friction": 0.6,
    "train.renew_every": None,
    "train.settle_steps": 600,
    "train.learning_rate": 2e-3,
    "sample.steps": 10_000,
    "monitor.steps": 10_000,
}
_FASHION = _BEST | {
    "autoencoder.latents": 48,
    "autoencoder.channels": 0,
    "autoencoder.updates": 4000,
    "autoencoder.learning_rate": 2e-3,
}
_AUTOENCODER = {key: value for key, value in _DEFAULT.items() if key.startswith("autoencoder.")}
EARLIER: dict[str, dict[str, Any]] = {
    **dict.fromkeys(("default", "sparse", "dale", "layered"), _DEFAULT),
    "pixels": _AUTOENCODER | {"autoencoder.latents": 0},
    "best": _BEST,
    "fashion": _FASHION,
}
# These may have been chosen then and left out now: the first, to extend the run.
_CHANGEABLE = {"train.updates", "sample.steps", "monitor.steps"}


def as_it_was_begun(config: Config, saved: Config) -> Config:
    """`saved` is the run's own. Only what the user has left to the preset changes."""
    now, then, earlier = flat(config), flat(saved), EARLIER.get(preset_of(config)[0] or "", {})
    left = {key: value for key, value in earlier.items() if config.has_inherited(key, now[key])}
    telling = left.keys() - _CHANGEABLE
    if any(then[key] != left[key] for key in telling) or all(then[key] == now[key] for key in telling):
        return config
    return replace(from_flat(now | left), inherited=vars(config)["inherited"] | left)
