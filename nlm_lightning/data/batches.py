"""The loaders that a Trainer iterates over."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor
from torch.utils.data import DataLoader

from nlm_lightning.batch_order import batch_indices
from nlm_lightning.data.currents import Currents, rows_of
from nlm_lightning.ram import HeapKeeper
from nlm_lightning.readers.examples import Columns


class Batch:
    """The whole batch of one update, before any process takes its share. NaN marks an unknown current.

    It unpacks like a pair, but is no tuple, because DDP would copy the whole of a tuple to each GPU and wait for that.
    """

    def __init__(self, indices: Tensor, currents: Tensor) -> None:
        self.indices = indices
        self.currents = currents

    def __getitem__(self, position: int) -> Tensor:
        return (self.indices, self.currents)[position]

    def __iter__(self) -> Iterator[Tensor]:
        return iter((self.indices, self.currents))

    def share_of(self, rank: int, processes: int, device: torch.device) -> "Batch":
        """Picked on the CPU and sent from pinned memory, so that nothing waits for a GPU."""
        share = self
        if processes > 1:
            own = self.indices % processes == rank
            share = Batch(self.indices[own], self.currents[own])
        if device.type != "cuda":
            return share
        return Batch(_sent(share.indices, device), _sent(share.currents, device))


def _sent(part: Tensor, device: torch.device) -> Tensor:
    if part.is_cpu:
        part = part.pin_memory()
    return part.to(device, non_blocking=True)


class Batches:
    """One endless loader, so there are no epochs to pay for and none to resume in the middle of."""

    def __init__(self, currents: Currents, batch_size: int, seed: int, updates_done: Callable[[], int]) -> None:
        self.currents = currents
        self.batch_size = batch_size
        self.seed = seed
        self.updates_done = updates_done

    def __iter__(self) -> Iterator[Batch]:
        keeper = None if isinstance(self.currents, Tensor) else HeapKeeper()
        for indices in batch_indices(len(self.currents), self.batch_size, self.seed, self.updates_done()):
            yield Batch(indices, rows_of(self.currents, indices))
            if keeper:
                keeper.after_a_round()


class HeldOut:
    """All held-out examples, in their own units. Every process gets the whole of them."""

    def __init__(self, values: Tensor, columns: Columns | None) -> None:
        self.values = values
        self.columns = columns


class OneBatch:
    """A loader of one batch. Lightning would take a list for several loaders."""

    def __init__(self, batch: HeldOut) -> None:
        self.batch = batch

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[HeldOut]:
        yield self.batch


def placeholders(count: int = 64) -> DataLoader[int]:
    """For `Trainer.predict`, which draws a sample for each item."""
    return DataLoader(range(count), batch_size=count, generator=torch.Generator())  # type: ignore[arg-type]
