"""What a model holds beside its network and its codec."""

from dataclasses import asdict
from typing import Any, NamedTuple

from nlm_lightning.codecs.codec import Codec
from nlm_lightning.config.schema import SampleConfig
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.data.split import Split


class Sampler(NamedTuple):
    """A chain runs for `steps` from noise to a sample.

    With `field_gain`, a sample shows the neurons' field times that gain, in place of their noisy currents.
    A memory's recall leaves the Onsager term out of its first `warmup_steps`.
    """

    dynamics: Dynamics
    steps: int
    field_gain: float | None = None
    warmup_steps: int = 0

    @classmethod
    def of(cls, dynamics: Dynamics, config: SampleConfig, codec: Codec) -> "Sampler":
        """A column's noise is part of the data, so a table's samples never show the field."""
        return cls(dynamics, config.steps, None if codec.columns else config.field_gain, config.warmup_steps)


class History(NamedTuple):
    """For how many updates a model has learned, and from what. `classes` gives each class's share.

    Files given later are checked against the fingerprint, and scaled by the range. The `data_settings`
    read the data again.
    """

    age: int
    classes: dict[str, float]
    data_fingerprint: str | None = None
    value_range: tuple[float, float] | None = None
    data_settings: dict[str, Any] | None = None

    @classmethod
    def of(cls, split: Split, classes: dict[str, float], age: int) -> "History":
        settings = asdict(split.settings) if split.settings else None
        return cls(age, classes, split.train.fingerprint, split.train.value_range, settings)
