"""LightningDataModules. Each holds a split, a codec, and the training examples as currents."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import lightning
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from nlm_lightning.codecs.autoencoder_training import AutoencoderTraining
from nlm_lightning.codecs.choosing import direct_codec
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.codecs.labels import jittered_label_currents
from nlm_lightning.config.loading import configure
from nlm_lightning.config.schema import AutoencoderConfig, DataConfig
from nlm_lightning.data.batches import Batches, HeldOut, OneBatch, placeholders
from nlm_lightning.data.currents import Currents, CurrentsOnDemand, is_encoded_on_demand
from nlm_lightning.data.loading import load_split, split_python
from nlm_lightning.data.split import Split
from nlm_lightning.data.trainer_modes import guard_against_fork, validates_in_fit
from nlm_lightning.errors import UserError
from nlm_lightning.readers.examples import Examples
from nlm_lightning.readers.tables.frames import is_frame


@runtime_checkable
class Learner(Protocol):
    """A module that keeps its own count of updates and its own codec, from one `fit` to the next."""

    age: int
    currents: Currents


def were_labels_given(train: Examples, data: Any, targets: Any) -> bool:
    """Whether labels came from Python, as `targets` or in a Dataset. A DataFrame's may be our own guess."""
    if data is None or train.labels is None:
        return False
    return targets is not None or not is_frame(data)


class CurrentsDataModule(lightning.LightningDataModule):
    """Serves a split through a codec. Subclasses say where each comes from.

    `batch_size` is the total over all devices. With `labels`, each class gets a neuron after the codec's.
    """

    has_autoencoder = False

    def __init__(
        self,
        split: Split | None = None,
        codec: Codec | None = None,
        *,
        batch_size: int = 256,
        seed: int = 0,
        labels: bool = False,
    ) -> None:
        super().__init__()
        if batch_size < 1:
            raise UserError(f"batch_size must be at least 1, not {batch_size}.")
        self._split = split
        self._codec = codec
        self.batch_size = batch_size
        self.seed = seed
        self.labels = labels
        self.config = DataConfig()
        self._val_limit: float = 0  # The Trainer's own, while a fit that asked for no validation has it switched off.

    @property
    def split(self) -> Split:
        if self._split is None:
            self._split = self.read()
        return self._split

    @property
    def codec(self) -> Codec:
        if self._codec is None:
            self._codec = self.fit_codec()
        return self._codec

    def read(self) -> Split:
        return load_split(self.config)

    def read_for(self, all_columns: bool) -> None:
        """Say whether the network takes all of a table's columns, or only its numbers and its label."""

    def drops_labels(self) -> bool:
        """Whether the user has passed labels that are not served, and has not said `labels=False`."""
        return False

    def fit_codec(self) -> Codec:
        return direct_codec(self.split.train, self.config.clip)

    @cached_property
    def classes(self) -> dict[str, float]:
        train = self.split.train
        return train.class_shares() if self.labels and not (train.columns and train.columns.kinds) else {}

    @cached_property
    def currents(self) -> Tensor:
        device = self.trainer.strategy.root_device if self.trainer else self.codec.device
        return self._encode(self.codec.on(device), list(self.classes))

    def currents_for(self, codec: Codec, classes: list[str]) -> Currents:
        """The training examples for a network whose neurons already have a meaning."""
        train = self.split.train
        has_currents = "currents" in vars(self)  # The user may have changed them.
        if is_encoded_on_demand(codec, train) and not has_currents:
            return CurrentsOnDemand(codec, codec.conforming_examples(train).values, self._label_currents(classes))
        is_own = self._codec is not None and codec.is_same_as(self._codec) and classes == list(self.classes)
        return self.currents if is_own else self._encode(codec, classes)

    def _encode(self, codec: Codec, classes: list[str]) -> Tensor:
        train = self.split.train
        currents = codec.encode_examples(train, spare_columns=len(classes))
        if classes and train.labels is not None:
            currents[:, codec.size :] = self._label_currents(classes)
        return currents

    def _label_currents(self, classes: list[str]) -> Tensor:
        train = self.split.train
        if not classes or train.labels is None:
            return torch.empty(len(train), 0)
        labels = torch.tensor([classes.index(name) for name in train.classes])[train.labels]
        return jittered_label_currents(labels, len(classes), self.seed)

    def prepare_data(self) -> None:
        """Read on one process first, so that only one downloads."""
        self.setup("prepare")

    def setup(self, stage: str = "fit") -> None:
        guard_against_fork(self.trainer)
        _ = self.split
        if stage == "fit" and self.trainer and self.trainer.limit_val_batches and not validates_in_fit(self.trainer):
            self._val_limit = self.trainer.limit_val_batches
            self.trainer.limit_val_batches = 0

    def teardown(self, stage: str = "fit") -> None:
        if self.trainer and self._val_limit:
            self.trainer.limit_val_batches = self._val_limit
            self._val_limit = 0

    def on_exception(self, exception: BaseException) -> None:
        self.teardown()

    def train_dataloader(self) -> Batches:
        trainer = self.trainer
        if trainer and isinstance(learner := trainer.lightning_module, Learner):
            return Batches(learner.currents, self.batch_size, self.seed, lambda: learner.age)
        return Batches(self.currents, self.batch_size, self.seed, lambda: trainer.global_step if trainer else 0)

    def val_dataloader(self) -> OneBatch:
        return self.test_dataloader()

    def test_dataloader(self) -> OneBatch:
        if len(self.split.held_out) < 2:
            raise UserError(
                f"Fewer than two examples of {self.split.source} are held out. Give more, or train on fewer."
            )
        return OneBatch(HeldOut(self.split.held_out.values, self.split.train.columns))

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        """Examples stay on the CPU, where the codec is. Of a training batch, each process moves its own share."""
        return batch

    def predict_dataloader(self) -> DataLoader[int]:
        return placeholders()


class MNISTDataModule(CurrentsDataModule):
    """The first `size` images of `classes`, pixel by pixel, and the next `held_out` to test against."""

    data_name = "mnist"

    def __init__(
        self,
        root: str | Path = "data",
        classes: Sequence[int] | None = (1, 3, 6),
        size: int | None = 10_000,
        held_out: int = 2000,
        **batching: Any,
    ) -> None:
        super().__init__(**batching)
        chosen = None if classes is None else list(classes)
        folder = str(Path(root).expanduser())
        self.config = DataConfig(self.data_name, folder, classes=chosen, size=size, held_out=held_out)


class FashionMNISTDataModule(MNISTDataModule):
    """As `MNISTDataModule`, with all ten classes by default."""

    data_name = "fashion-mnist"

    def __init__(
        self, root: str | Path = "data", classes: Sequence[int] | None = None, *args: Any, **rest: Any
    ) -> None:
        super().__init__(root, classes, *args, **rest)


class ArrayDataModule(CurrentsDataModule):
    """Your own examples: a tensor, an array, a DataFrame, or a torch Dataset of examples or (example, label) pairs.

    `targets` are labels for a tensor or array. They are learned only with `labels=True`, and a fit warns if that
    is left unsaid. `reading` takes the settings under `data.`, such as
    `{"kind": "table"}` or `{"resize": 28}`.
    """

    def __init__(
        self, data: Any, targets: Any = None, reading: Mapping[str, Any] | None = None, **batching: Any
    ) -> None:
        super().__init__(**batching)
        self.data = data
        self.targets = targets
        self.has_decided_on_labels = "labels" in batching
        self.all_columns = is_frame(data)
        self.config = configure(overrides={"data": {"classes": None, "size": None, **(reading or {})}}).data

    def read(self) -> Split:
        return split_python(self.data, self.targets, self.config, all_columns=self.all_columns)

    def drops_labels(self) -> bool:
        train = self.split.train
        is_unsaid = not self.has_decided_on_labels and not self.labels
        return is_unsaid and were_labels_given(train, self.data, self.targets) and not train.has_kinds

    def read_for(self, all_columns: bool) -> None:
        if all_columns != self.all_columns:
            self.all_columns = all_columns
            self.replace_split(None)

    def replace_split(self, split: Split | None) -> None:
        """Forget all that was made from the old split. With `None`, the data is read again."""
        self._split = split
        self._codec = None
        for name in ("classes", "currents"):
            vars(self).pop(name, None)


class LatentDataModule(CurrentsDataModule):
    """The images of `source` as latents of an autoencoder, which is trained on its training images."""

    has_autoencoder = True

    def __init__(self, source: CurrentsDataModule, autoencoder: AutoencoderConfig | None = None) -> None:
        super().__init__(batch_size=source.batch_size, seed=source.seed, labels=source.labels)
        self.source = source
        self.config = source.config
        self.autoencoder = autoencoder or AutoencoderConfig(latents=20, whiten=True, spread=0.5)

    def read(self) -> Split:
        return self.source.split

    def drops_labels(self) -> bool:
        return self.source.drops_labels()

    def fit_codec(self) -> Codec:
        if self.split.train.columns or not self.autoencoder.latents:
            raise ValueError("LatentDataModule needs images, and autoencoder.latents above 0")
        return AutoencoderTraining(self.split.train.values, self.autoencoder, self.config.clip, self.seed).finish()
