"""The machine under `Trainer.validate`, `test` and `predict`. None of them touches what training depends on."""

from collections.abc import Mapping
from typing import Any, NoReturn

import torch
from torch import Tensor
from torch.utils.data import DataLoader
from torchmetrics import MeanMetric

from nlm_lightning.analysis.aai_metric import AAI
from nlm_lightning.codecs.choosing import conforming
from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.noise import Noise
from nlm_lightning.data.batches import HeldOut, placeholders
from nlm_lightning.errors import UserError
from nlm_lightning.model.evaluation.samples import subset
from nlm_lightning.model.model import Model
from nlm_lightning.model.ordered.model import OrderedModel
from nlm_lightning.model.restoration import clamped_run
from nlm_lightning.training import figures
from nlm_lightning.training.machine_state import MachineState

TEST_SAMPLES = 1000


class Validating(MachineState):
    """`validation_size` is the chains and steps of one validation, where it is not that of the `monitor` settings."""

    validation_size: tuple[int, int] | None = None
    _scores: tuple[AAI, MeanMetric] | None = None
    _drawn = 0

    def forward(self, x: Tensor) -> Tensor:
        """The energy of each row of `x`, which holds whole states."""
        return self.network.energy(x)

    def validation_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        monitor = self.config.monitor
        if not self.trainer.sanity_checking:
            size = self.validation_size or (monitor.samples, min(monitor.steps, self.config.sample.steps))
            self._score(batch, dataloader_idx, *size)

    def test_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        """At the size that `evaluate` uses."""
        self._score(batch, dataloader_idx, TEST_SAMPLES, self.config.sample.steps)

    def predict_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        """A fresh sample for each item of the batch, whatever the items are."""
        model = self.model
        return model.draw_array(self._next_chains(len(_first_part(batch))))

    def predict_dataloader(self) -> DataLoader[int]:
        return placeholders()

    def _score(self, batch: Any, dataloader_idx: int, most: int, steps: int) -> None:
        if dataloader_idx:
            raise UserError("The machine scores one loader at a time. Call the Trainer once for each.")
        model, is_whole = self.model, isinstance(batch, HeldOut)
        values = model.as_examples(batch.values if is_whole else _first_part(batch))
        if is_whole:  # Every process does all of it, so the figures do not depend on their number.
            values = subset(values, most)
        elif not model.codec.columns and values.ndim == 4 and values.shape[1:] != model.codec.shape:
            values = values.movedim(1, 3).squeeze(3)  # torchvision puts the channels first.
        elif isinstance(model, OrderedModel):
            values = model.whole_examples(values)
        values = conforming(model.codec, values, batch.columns if is_whole else model.codec.columns)
        ids = range(len(values)) if is_whole else self._next_chains(len(values))
        if self._scores is None:
            self._scores = AAI(sync_on_compute=not is_whole), MeanMetric(sync_on_compute=not is_whole)
        aai, energy = self._scores
        real, generated = (model.codec.features(side).to(self.device) for side in (values, model.draw(ids, steps)[0]))
        aai.to(self.device).update(real, generated)
        energy.to(self.device).update(_energies(model, values, ids, steps))

    def _next_chains(self, count: int) -> range:
        """Numbered as a `DistributedSampler` deals out the items."""
        first, self._drawn, size = self._drawn, self._drawn + count, self.trainer.world_size
        return range(first * size + self.global_rank, self._drawn * size, size)

    def _report(self, prefix: str) -> None:
        if self._scores is None:
            return
        (aai, energy), self._scores = self._scores, None
        scores = {f"aai/{name}_held_out": value for name, value in aai.compute().items()}
        named = {prefix + name: float(value) for name, value in {"energy/held_out": energy.compute(), **scores}.items()}
        if self.trainer.state.fn == "fit":
            figures.publish(self.trainer, named, self.age)
        else:  # Only what is logged this way is returned by `validate` and `test`.
            self.log_dict(named, sync_dist=True)

    def on_validation_epoch_start(self) -> None:
        self._drawn, self._scores = 0, None

    on_test_epoch_start = on_predict_epoch_start = on_validation_epoch_start

    def teardown(self, stage: str) -> None:
        self.validation_size = None

    def on_validation_epoch_end(self) -> None:
        self._report("")

    def on_test_epoch_end(self) -> None:
        self._report("test/")

    def to_onnx(self, *_: Any, **__: Any) -> NoReturn:
        raise UserError("Sampling is a loop with a noise of its own, not a graph to export. Use machine.model.save.")

    to_torchscript = to_tensorrt = to_onnx


def _first_part(batch: Any) -> Any:
    """Loaders give examples, or examples with their labels."""
    if isinstance(batch, Mapping):
        raise UserError("The machine takes batches of examples, or of (example, label) pairs, but no dicts.")
    return batch[0] if isinstance(batch, tuple | list) else batch


def _energies(model: Model, values: Tensor, ids: range, steps: int) -> Tensor:
    """With each example clamped, while the labels, hidden neurons and empty cells run free for `steps`."""
    if isinstance(model, OrderedModel):  # Its Z is 1.
        return -model.score(values)[0].to(model.network.b)
    net = model.network
    x = torch.nn.functional.pad(model.codec.encode_all(values), (0, len(model.classes)), value=torch.nan)
    if net.hidden or x.isnan().any():
        x = clamped_run(model, x, chain_numbers(ids, net.J.device), steps, Noise(0))
    return net.energy(x.to(net.b))
