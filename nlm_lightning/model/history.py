"""What a model remembers of its training."""

from dataclasses import asdict
from typing import Any, NamedTuple

from nlm_lightning.data.split import Split


class History(NamedTuple):
    """For how many updates a model has learned, and from what. `classes` gives the share of each label neuron.

    Files given later are checked against the fingerprint, and scaled by the range. The `data_settings`
    read the data again, and the `other_fingerprints` tell a resume whether the rest of it is still the same.
    """

    age: int
    classes: dict[str, float]
    data_fingerprint: str | None = None
    value_range: tuple[float, float] | None = None
    data_settings: dict[str, Any] | None = None
    other_fingerprints: dict[str, str] | None = None

    @classmethod
    def of(cls, split: Split, classes: dict[str, float], age: int) -> "History":
        settings = asdict(split.settings) if split.settings else None
        return cls(age, classes, split.train.fingerprint, split.train.value_range, settings, split.other_fingerprints)
