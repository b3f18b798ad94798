"""The processes that train one network together, and the few things they say to each other."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import torch
import torch.distributed
from torch import Tensor

from nlm_lightning.errors import Stopped, UserError

Result = TypeVar("Result")


@dataclass(frozen=True)
class Team:
    """Chain or example i belongs to process i mod `size`. A process may own none."""

    rank: int = 0
    size: int = 1
    device: torch.device = field(default_factory=lambda: torch.device("cpu"))

    @property
    def leads(self) -> bool:
        return self.rank == 0

    @property
    def own(self) -> slice:
        return slice(self.rank, None, self.size)

    def add(self, *parts: Tensor) -> tuple[Tensor, ...]:
        """Each part summed over the processes, in a single all-reduce."""
        if self.size == 1:
            return parts
        message = torch.cat([part.flatten() for part in parts])
        torch.distributed.all_reduce(message)
        sums = message.split([part.numel() for part in parts])
        return tuple(total.view_as(part) for total, part in zip(sums, parts, strict=True))

    def gather(self, own_rows: Tensor, total: int) -> Tensor:
        """All `total` rows in order, from each process's own."""
        rows = own_rows.new_zeros((total, *own_rows.shape[1:]))
        rows[self.own] = own_rows
        return self.add(rows)[0]

    def any(self, flag: bool) -> bool:
        """Whether `flag` is true on any process."""
        if self.size == 1:
            return flag
        (votes,) = self.add(torch.tensor(float(flag), device=self.device))
        return bool(votes)

    def leader_does(self, action: Callable[[], Result]) -> Result:
        """Run `action` on the first process alone. All get its result, or its `UserError` or `Stopped`."""
        if self.size == 1:
            return action()
        outcome: list[Any] = [None, None]
        if self.leads:
            try:
                outcome[0] = action()
            except (UserError, Stopped) as error:
                outcome[1] = error
        torch.distributed.broadcast_object_list(outcome, src=0, device=self.device)
        if outcome[1] is not None:
            raise outcome[1]
        result: Result = outcome[0]
        return result
