"""Saying so when a setting that the user chose has no effect. A preset's unused settings pass in silence."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace

from nlm_lightning.config.loading import flat, key_of
from nlm_lightning.config.schema import Config
from nlm_lightning.errors import IgnoredSetting

# Why some settings have no effect, and their keys. A key that ends in a dot stands for its section.
Unused = Mapping[str, Iterable[str]]


def warn_of(config: Config, unused: Unused) -> None:
    defaults = flat(Config())
    is_from_presets = vars(config).get("inherited") is not None

    def is_harmless(key: str, value: object) -> bool:
        """Switching off what is off anyway, or leaving a bare `Config` as it comes."""
        return value == defaults.get(key) and (not value or value == "disabled" or not is_from_presets)

    chosen = [
        key for key, value in flat(config).items() if not (is_harmless(key, value) or config.has_inherited(key, value))
    ]
    for reason, keys in unused.items():
        sections = tuple(key for key in keys if key.endswith("."))
        if ignored := [key for key in chosen if key in keys or key.startswith(sections)]:
            verb = "has" if len(ignored) == 1 else "have"
            warn(f"{', '.join(ignored)} {verb} no effect: {reason}.")
            chosen = [key for key in chosen if key not in ignored]


def acknowledged(config: Config, but: Iterable[str] = ()) -> Config:
    """The same settings, of which only those in `but` can still bring a warning."""
    kept = set(but)
    return replace(config, inherited={key: value for key, value in flat(config).items() if key not in kept})


def unused_in_training(config: Config, is_table: bool, has_gaps: bool) -> Unused:
    """What the machine itself passes over, whoever runs it."""
    network, train = config.network, config.train
    is_pcd = train.protocol == "pcd" and not network.ordered
    renews = is_pcd and train.renew_every is not None
    cases = [
        (
            network.ordered,
            "an ordered network has no model phase, and is sampled in one sweep"
            + "; see --config table-recurrent" * is_table,
            (*(f"train.{name}" for name in ("chains", "steps", "warmup_steps")), "sample.", "monitor.steps"),
        ),
        (
            network.ordered,
            "an ordered network has no label neurons, and the couplings into its readouts start at 0",
            ("network.gain", "network.labels", "network.least_precision", "network.log_precision_limit"),
        ),
        (
            network.ordered or config.dynamics.integrator == "mala" or config.dynamics.stale_field,
            "only the recurrent network's usual Euler and BAOAB steps have 16-bit products",
            ("dynamics.products",),
        ),
        (config.dynamics.replicas == 1, "dynamics.replicas is 1", ("dynamics.hottest",)),
        (
            is_table or not network.ordered,
            "it is for an ordered network's pictures",
            ("network.levels", "network.outline"),
        ),
        (not network.ordered, "it is for network.ordered", ("train.patience", "train.evidence")),
        (
            config.dynamics.integrator != "baoab",
            "only dynamics.integrator=baoab has friction",
            ("dynamics.friction", "train.hidden_friction"),
        ),
        (
            not (network.hidden or has_gaps),
            "there are no hidden neurons or empty cells to infer",
            ("train.hidden_steps", "train.hidden_friction"),
        ),
        (
            network.hidden == network.bottleneck,
            "there is no hidden layer",
            ("network.hidden_gain", "network.hidden_to_hidden", "network.hidden_precision"),
        ),
        (
            network.ordered or not network.hidden or (train.protocol == "memory" and train.corruption > 0),
            "it is for a recurrent network's hidden neurons, without train.corruption",
            ("train.hidden_error",),
        ),
        (not network.learn_precision, "network.learn_precision is off", ("train.precision_learning_rate",)),
        (
            train.protocol == "memory",
            "a memory has no model phase",
            ("train.chains", "train.steps", "train.warmup_steps"),
        ),
        (train.protocol != "memory", "it is for a memory's recall, in figure 10", ("sample.cue_noise",)),
        (train.protocol != "memory", "it is for train.protocol=memory", ("train.corruption",)),
        (config.dynamics.temperature != 0, "it is for recall, at dynamics.temperature=0", ("sample.warmup_steps",)),
        (
            not train.protocol.endswith("-average"),
            f"train.protocol={train.protocol} takes no average",
            ("train.spacing", "train.alpha", *["train.settle_steps"] * (not renews)),
        ),
        (not is_pcd, "it is for the chains of train.protocol=pcd", ("train.renew_every",)),
        (train.protocol == "time-average", "a time average weighs all states alike", ("train.alpha",)),
        (is_table, "the data is a table", ("sample.field_gain",)),
    ]
    return {reason: keys for applies, reason, keys in cases if applies}


def warn_of_words(words: Iterable[str], verb: str, *used: str) -> None:
    """For KEY=VALUE words given to a verb that reads only the keys that start as `used` do."""
    for key in map(key_of, words):
        if not key.startswith(used):
            warn(f"{key} has no effect on {verb}. See `nlm {verb} --help`.")


def warn(message: str) -> None:
    warnings.warn(message, IgnoredSetting, stacklevel=3)
