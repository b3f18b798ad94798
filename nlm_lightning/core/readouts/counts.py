"""A run of `Count` groups in a few tensor operations. Its plain twin is `Count` in `groups.py`."""

from collections.abc import Sequence

import torch
from torch import Tensor

from nlm_lightning.core.functions import decay
from nlm_lightning.core.readouts.blocks import Response
from nlm_lightning.core.readouts.groups import Choice, Count


class Counts:
    """All have the same number of levels. Tables are (groups, 2, levels), as each group has two neurons."""

    def __init__(self, groups: Sequence[Choice]) -> None:
        counts = [group for group in groups if isinstance(group, Count)]
        self.like = groups[0].shares
        self.statistics = torch.stack([group.statistics for group in counts])
        self.sent = torch.stack([group.rates() for group in counts])
        self.counts = counts[0].counts
        self.log_factorials = (self.counts[:, None] + 1).lgamma()

    def rates(self, codes: Tensor) -> Tensor:
        return _at(self.sent, codes).flatten(0, 1)

    def respond(self, u: Tensor, codes: Tensor) -> Response:
        """A neuron's error is its statistic of the count that was seen, less the one that was expected."""
        logits = self._logits(u)
        p, log_normaliser = _softmax(logits)
        energy = log_normaliser - logits.gather(1, codes[:, None])[:, 0]
        expected = self.statistics @ p
        error = _at(self.statistics, codes) - expected
        variance = (self.statistics.square() @ p - expected.square()).clamp_(min=0)
        return Response(energy, error.flatten(0, 1), variance.flatten(0, 1))

    def fire(self, u: Tensor, uniforms: Tensor) -> Tensor:
        """Return the counts that the groups fire, each with one uniform number."""
        p, _ = _softmax(self._logits(u))
        cumulative = p.cumsum(1)
        return (cumulative < uniforms[:, None] * cumulative[:, -1:]).sum(1)

    def means(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """Return each group's mean count, and how fast that rises with each neuron's field."""
        p, _ = _softmax(self._logits(u))
        counts = self.counts.expand(len(p), 1, -1)
        return self.counts @ p, self._covariances(counts, p)[:, 0].flatten(0, 1)

    def rate_slopes(self, u: Tensor) -> Tensor:
        """Return how fast each mean rate rises with each field of its group, as (groups, rates, fields, examples)."""
        p, _ = _softmax(self._logits(u))
        return self._covariances(self.sent, p)

    def _covariances(self, table: Tensor, p: Tensor) -> Tensor:
        """A mean's slope by a field is the covariance with that field's statistic."""
        products = (table[:, :, None] * self.statistics[:, None]) @ p[:, None]
        return products - (table @ p)[:, :, None] * (self.statistics @ p)[:, None]

    def _logits(self, u: Tensor) -> Tensor:
        """(groups, levels, examples)."""
        return (self.statistics.mT @ u.unflatten(0, (-1, 2))).sub_(self.log_factorials)


def _at(table: Tensor, codes: Tensor) -> Tensor:
    return table.gather(2, codes[:, None].expand(-1, 2, -1))


def _softmax(logits: Tensor) -> tuple[Tensor, Tensor]:
    """Return the levels' probabilities, and log Σ exp(logit)."""
    highest = logits.amax(1, keepdim=True)
    weights = decay(highest - logits)
    total = weights.sum(1, keepdim=True)
    return weights / total, (total.log() + highest)[:, 0]
