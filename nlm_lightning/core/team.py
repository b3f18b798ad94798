"""The processes that train one network together, and the few things they say to each other."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import torch
import torch.distributed
from torch import Tensor

from nlm_lightning.errors import Stopped, UserError

Result = TypeVar("Result")
SHORTEST_NAP = 1e-4
LONGEST_NAP = 0.05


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
        """Run `action` on the first process alone. All get its result, or its `UserError` or `Stopped`.

        The action may take any time. NCCL ends a job after ten minutes in a collective, so the others wait outside one.
        """
        if self.size == 1:
            return action()
        finished_before = self._from_leader(_count_finished(0) if self.leads else None)
        result = None
        failure = None
        if self.leads:
            try:
                result = action()
            except (UserError, Stopped) as error:
                failure = error
            finally:
                _count_finished(1)
        else:
            _wait_for_more_than(finished_before)
        result, failure = self._from_leader((result, failure))
        if failure is not None:
            raise failure
        return cast(Result, result)

    def _from_leader(self, value: Any) -> Any:
        values = [value]
        torch.distributed.broadcast_object_list(values, src=0, device=self.device)
        return values[0]


def _count_finished(more: int) -> int:
    """Add to the number of actions that the leader has finished, which is kept in the group's store."""
    group = torch.distributed.group.WORLD
    assert group is not None
    return group.get_group_store().add("nlm/finished", more)


def _wait_for_more_than(finished: int) -> None:
    nap = SHORTEST_NAP
    while _count_finished(0) <= finished:
        time.sleep(nap)
        nap = min(2 * nap, LONGEST_NAP)
