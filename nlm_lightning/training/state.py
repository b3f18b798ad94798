"""Where a training left off: all that a resume needs beside the weights."""

import json
import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

from torch import Tensor

from nlm_lightning.config.loading import flat
from nlm_lightning.config.schema import Config
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.families.phase import PhaseState
from nlm_lightning.training.stopping import PatienceState


class AveragingState(PatienceState):
    means: dict[str, Tensor]


@dataclass(frozen=True)
class TrainingState:
    """A checkpoint holds these fields under `machine`, but for the optimiser, which Lightning has a place for.

    A machine that was saved before any training has only its `settings`.
    """

    settings: dict[str, Any]
    first_age: int = 0
    dt: float | None = None
    energies: tuple[float, ...] = (math.nan, math.nan)
    data_phase: PhaseState = field(default_factory=dict)
    model_phase: PhaseState = field(default_factory=dict)
    averaging: AveragingState | None = None
    data_fingerprint: str | None = None
    data_settings: dict[str, Any] | None = None
    logged_last: list[str] = field(default_factory=list)
    optimizer: dict[str, Any] | None = None

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "TrainingState":
        """The inverse of `vars`. Settings that did not exist when it was stored get their defaults."""
        known = {one.name: stored[one.name] for one in fields(cls) if one.name in stored}
        return cls(**known | {"settings": flat(Config()) | stored["settings"]})

    @classmethod
    def in_checkpoint(cls, checkpoint: dict[str, Any]) -> "TrainingState":
        optimizers = checkpoint.get("optimizer_states") or [None]
        return cls.from_dict({**checkpoint["machine"], "optimizer": optimizers[0]})

    @property
    def has_trained(self) -> bool:
        return self.dt is not None

    def was_trained_with(self, config: Config, *keys: str) -> bool:
        now = flat(config)
        return all(self.settings[key] == now[key] for key in keys)

    def with_its_step(self, asked: Dynamics) -> Dynamics:
        """BAOAB goes on with the shorter step that it had needed, until the next check of its stability."""
        if self.dt is None or not asked.inertial:
            return asked
        return replace(asked, dt=min(asked.dt, self.dt))


def plain_settings(config: Config) -> dict[str, Any]:
    settings: dict[str, Any] = as_json(flat(config))
    return settings


def as_json(settings: Any) -> Any:
    """With a `Path` that a user has put among them as text, since a safe loader would refuse it."""
    return json.loads(json.dumps(settings, default=str))
