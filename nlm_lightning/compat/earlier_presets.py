"""What the presets used to say. A run that was begun with those values goes on with them."""

from typing import Any

from nlm_lightning.config.flattening import flat
from nlm_lightning.config.layers import PRESET_SELECTION
from nlm_lightning.config.recipes import RECURRENT_TABLE, is_family_chosen, preset_of, with_inherited, with_preset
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
    "default": _DEFAULT,
    "sparse": _DEFAULT,
    "dale": _DEFAULT,
    "layered": _DEFAULT,
    "pixels": _AUTOENCODER | {"autoencoder.latents": 0},
    "best": _BEST,
    "fashion": _FASHION,
    "table": {"network.relations": False},
}
# A resumed run may change these, so their saved values do not tell which version of a preset began it.
_CHANGEABLE = {"train.updates", "sample.steps", "monitor.steps"}


def as_it_was_begun(config: Config, saved: Config) -> Config:
    """The settings with their preset's earlier values, if the run that saved `saved` was begun with those.

    Only the settings that the user has left to the preset change.
    """
    preset, _ = preset_of(config)
    if preset not in EARLIER:
        return config
    earlier = {key: value for key, value in EARLIER[preset].items() if not config.was_chosen(key)}
    now = flat(config)
    then = flat(saved)
    if saved.data.path:  # A preset never selected from the user's own data.
        earlier = {key: value for key, value in earlier.items() if key not in PRESET_SELECTION}
    telling = earlier.keys() - _CHANGEABLE
    matches_earlier = all(then[key] == earlier[key] for key in telling)
    matches_now = all(then[key] == now[key] for key in telling)
    # If only such settings were retuned, their saved values are all that there is to go by.
    matches_all_earlier = all(then[key] == value for key, value in earlier.items())
    if matches_all_earlier or (matches_earlier and not matches_now):
        return with_inherited(config, earlier)
    return config


def for_a_recurrent_run(config: Config) -> Config:
    """The settings that the same command had when every network was recurrent, so that its run resumes."""
    preset, _ = preset_of(config)
    if preset == "table" and not is_family_chosen(config):
        return with_preset(config, RECURRENT_TABLE)
    return config
