"""Holding out whole people, so that no one has rows on both sides."""

from dataclasses import replace

import torch
from torch import Tensor

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.selection import select

# Someone with more of the rows, such as a shop's "guest", is trained on before all others.
LARGE_SHARE = 0.15


def select_people(
    people: Tensor, order: Tensor, labels: Tensor | None, classes: list[str], config: DataConfig, held_out_share: float
) -> tuple[Tensor, Tensor]:
    """Like `select`. `people` has the number of each row's person.

    Where the line falls within a person, all their rows are held out. If the settings fix the size of the training
    set, the rest of their rows go unused instead.
    """
    grouped = _grouped(people, order)
    train, held_out = select(grouped, labels, classes, config, held_out_share)
    if config.size is None and config.per_class is None:
        is_moved = torch.isin(people[train], people[held_out])
        if not is_moved.all():
            held_out = torch.cat([train[is_moved], held_out])
            train = train[~is_moved]
    else:
        _, held_out = select(grouped, labels, classes, replace(config, held_out=len(order)), held_out_share)
    held_out = held_out[~torch.isin(people[held_out], people[train])][: config.held_out]
    return order[torch.isin(order, train)], order[torch.isin(order, held_out)]


def _grouped(people: Tensor, order: Tensor) -> Tensor:
    """The rows of `order`, person by person. Those with many rows are as likely to come last as any others."""
    _, numbers, rows = people.unique(return_inverse=True, return_counts=True)
    turns = torch.randperm(len(rows), generator=torch.Generator().manual_seed(0))
    turns[rows > LARGE_SHARE * len(people)] -= len(rows)
    return order[turns[numbers[order]].argsort(stable=True)]
