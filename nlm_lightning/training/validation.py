"""The work of `Trainer.validate`, `test` and `predict`. None of it touches what training depends on."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from torch import Tensor
from torchmetrics import MeanMetric

from nlm_lightning.analysis.aai_metric import AAI
from nlm_lightning.analysis.subsets import subset
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.config.schema import MonitorConfig
from nlm_lightning.core.team import Team
from nlm_lightning.data.batches import HeldOut
from nlm_lightning.errors import UserError
from nlm_lightning.model.model import Model

TEST_SAMPLES = 1000


class Size(NamedTuple):
    """The most samples that one validation draws, and the steps that each takes."""

    samples: int
    steps: int


class Validation:
    """It compares each batch of real examples with as many fresh samples, and takes the examples' energies.

    `size` is set by a monitor that logs the same metrics. Without it, the `monitor` settings decide.
    """

    def __init__(self) -> None:
        self.size: Size | None = None
        self.reset()

    def reset(self) -> None:
        self._scores: tuple[AAI, MeanMetric] | None = None
        self._drawn = 0

    def validate(self, model: Model, batch: Any, loader: int, team: Team, monitor: MonitorConfig) -> None:
        size = self.size or Size(monitor.samples, min(monitor.steps, model.steps))
        self._score(model.with_steps(size.steps), batch, loader, team, size.samples)

    def test(self, model: Model, batch: Any, loader: int, team: Team) -> None:
        """At the size that `evaluate` uses."""
        self._score(model, batch, loader, team, TEST_SAMPLES)

    def predict(self, model: Model, batch: Any, team: Team) -> Tensor:
        return model.draw_array(self._next_ids(len(_examples_in(batch)), team))

    def results(self, prefix: str = "") -> dict[str, float]:
        """The metrics of all batches since the last `reset`."""
        if self._scores is None:
            return {}
        aai, energy = self._scores
        self.reset()
        results = {f"{prefix}energy/held_out": float(energy.compute())}
        for name, value in aai.compute().items():
            results[f"{prefix}aai/{name}_held_out"] = float(value)
        return results

    def _score(self, model: Model, batch: Any, loader: int, team: Team, most: int) -> None:
        if loader:
            raise UserError("The machine scores one loader at a time. Call the Trainer once for each.")
        codec = model.codec
        is_shared_out = not isinstance(batch, HeldOut)
        if is_shared_out:
            values = _from_users_loader(batch, codec)
            ids = self._next_ids(len(values), team)
        else:  # Every process does all of it, so the metrics do not depend on their number.
            values = codec.conforming(subset(codec.as_tensor(batch.values), most), batch.columns)
            ids = range(len(values))
        if self._scores is None:
            aai = AAI(sync_on_compute=is_shared_out).to(team.device)
            self._scores = aai, MeanMetric(sync_on_compute=is_shared_out).to(team.device)
        aai, energy = self._scores
        real = codec.points(values)
        generated = codec.points(model.draw(ids).values)
        aai.update(real, generated)
        energy.update(model.sampler.energies(values, ids))

    def _next_ids(self, count: int, team: Team) -> range:
        """Numbered as a `DistributedSampler` deals out the items."""
        first = self._drawn
        self._drawn += count
        return range(first * team.size + team.rank, self._drawn * team.size, team.size)


def _from_users_loader(batch: Any, codec: Codec) -> Tensor:
    values = codec.as_tensor(_examples_in(batch))
    if not codec.columns and values.ndim == 4 and values.shape[1:] != codec.shape:
        values = values.movedim(1, 3).squeeze(3)  # torchvision puts the channels first.
    return codec.whole_examples(values)


def _examples_in(batch: Any) -> Any:
    """Loaders give examples, or examples with their labels."""
    if isinstance(batch, Mapping):
        raise UserError("The machine takes batches of examples, or of (example, label) pairs, but no dicts.")
    return batch[0] if isinstance(batch, tuple | list) else batch
