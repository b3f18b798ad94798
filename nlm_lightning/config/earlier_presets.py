"""What the presets used to say. A run that was begun with those values goes on with them."""

from dataclasses import replace
from typing import Any

from nlm_lightning.config.loading import flat, from_flat, preset_of
from nlm_lightning.config.schema import Config

_AUTOENCODER = {"updates": 3000, "learning_rate": 2e-3, "absolute_error": 1, "start_at_mean": False, "cross_entropy": 0}
_TRAIN = {"updates": 6000, "steps": 8, "hidden_steps": 8, "hidden_friction": 1, "learning_rate": 3e-3}
_LONG_TRAIN = {"updates": 14_000, "steps": 40, "hidden_steps": 15, "learning_rate": 2e-3}


def _recipe(autoencoder: dict[str, Any], train: dict[str, Any]) -> dict[str, Any]:
    return {
        **{f"autoencoder.{name}": value for name, value in (_AUTOENCODER | autoencoder).items()},
        **{f"train.{name}": value for name, value in train.items()},
        "train.precision_learning_rate": 3e-3,
        "dynamics.products": "32-bit",
    }


EARLIER = {
    **dict.fromkeys(("default", "sparse", "dale", "layered"), _recipe({}, _TRAIN)),
    "pixels": _recipe({}, {}),
    "best": _recipe({"updates": 6000, "learning_rate": 3e-3}, _LONG_TRAIN),
    "fashion": _recipe({"updates": 4000}, _LONG_TRAIN),
}


def as_it_was_begun(config: Config, saved: Config) -> Config:
    """`saved` is the run's own. Only what the user has left to the preset changes."""
    now, then, earlier = flat(config), flat(saved), EARLIER.get(preset_of(config)[0] or "", {})
    left = {key: value for key, value in earlier.items() if config.has_inherited(key, now[key])}
    # The number of updates may have been chosen then and left out now, to extend the run.
    telling = left.keys() - {"train.updates"}
    if any(then[key] != left[key] for key in telling) or all(then[key] == now[key] for key in telling):
        return config
    return replace(from_flat(now | left), inherited=vars(config)["inherited"] | left)
