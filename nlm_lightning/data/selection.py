"""Choosing which examples to train on and which to hold out."""

import torch
from torch import Tensor

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed


def wanted_classes(classes: list[str], config: DataConfig) -> list[int]:
    """Indices into `classes` of those that `data.classes` keeps."""
    if config.classes is None:
        return list(range(len(classes)))
    if not classes:
        raise UserError("data.classes is set, but the data has no labels. Remove it, or name them with data.label.")
    names = {str(name) for name in config.classes}
    if unknown := sorted(names - set(classes)):
        raise UserError(f"data.classes: there is no class {unknown[0]}. The classes are {listed(classes)}.")
    return [index for index, name in enumerate(classes) if name in names]


def select(
    order: Tensor, labels: Tensor | None, classes: list[str], config: DataConfig, held_out_share: float = 0.0
) -> tuple[Tensor, Tensor]:
    """Indices to train on and to hold out: the first of `order` that qualify, and the next ones.

    `held_out_share` is set aside when neither `data.size` nor `data.per_class` leaves anything over.
    """
    wanted = wanted_classes(classes, config)
    if labels is not None:
        order = order[torch.isin(labels[order], torch.tensor(wanted))]
    chosen = torch.ones(len(order), dtype=torch.bool)
    if config.per_class is not None:
        if labels is None:
            raise UserError("data.per_class is set, but the data has no labels. Use data.size instead.")
        for label in wanted:
            chosen[(labels[order] == label).nonzero()[config.per_class :]] = False
    available = int(chosen.sum())
    size = config.size
    if size is None:
        set_aside = 0 if config.per_class else min(config.held_out, int(held_out_share * available))
        size = available - set_aside
    if size > available:
        raise UserError(f"data.size is {size:,}, but there are only {available:,} such examples. Lower it.")
    chosen &= chosen.cumsum(0) <= size
    return order[chosen], order[~chosen][: config.held_out]


def divided(values: Tensor, train_rows: Tensor, held_out_rows: Tensor) -> tuple[Tensor, Tensor]:
    """Return those rows of `values`. If they are most of it, it is rearranged in place, so as not to be held twice."""
    used = torch.cat([train_rows, held_out_rows])
    if 2 * len(used) < len(values):
        return values[train_rows], values[held_out_rows]
    is_unused = torch.ones(len(values), dtype=torch.bool).index_fill_(0, used, False)
    _reorder(values, torch.cat([used, is_unused.nonzero()[:, 0]]).tolist())
    return values[: len(train_rows)], values[len(train_rows) : len(used)]


def _reorder(values: Tensor, sources: list[int]) -> None:
    """Give each row i what row `sources[i]` had, by following the permutation's cycles. It uses up `sources`."""
    for start in range(len(sources)):
        displaced = values[start].clone()
        row = start
        while sources[row] != start and sources[row] != row:
            source = sources[row]
            values[row] = values[source]
            sources[row] = row
            row = source
        values[row] = displaced
        sources[row] = row
