"""Holding a sweep to one 1 in each group of flags that are one variable."""

from collections.abc import Collection, Mapping

import torch
from torch import Tensor

from nlm_lightning.codecs.cells.codec import CellCodec
from nlm_lightning.core.readouts.groups import Span

# A flag's codes.
OFF = 0.0
ON = 1.0
EMPTY = 2.0


class OneHotSpans:
    """Narrows a flag's span by what the other flags of its variable have fired, or will have to fire.

    A flag whose own span already decides it is left alone, so known cells are kept even if they break the rule.
    """

    def __init__(self, codec: CellCodec, spans: Mapping[int, Span]) -> None:
        self.spans = spans
        self.variables = [sorted(map(codec.order.index, group.columns)) for group in codec.one_hots]
        self.earlier: dict[int, list[int]] = {}
        self.is_on_later: dict[int, Tensor | bool] = {}
        self.is_last_chance: dict[int, Tensor | bool] = {}
        for group, flags in zip(codec.one_hots, self.variables, strict=True):
            is_on_later: Tensor | bool = False
            is_last_chance: Tensor | bool = group.is_complete
            for at, flag in reversed(list(enumerate(flags))):
                self.earlier[flag] = flags[:at]
                self.is_on_later[flag] = is_on_later
                self.is_last_chance[flag] = is_last_chance
                if flag in spans:
                    is_on_later = is_on_later | _is_on(spans[flag].low)
                    is_last_chance = is_last_chance & (spans[flag].high <= ON)
                else:
                    is_last_chance = False

    def __call__(self, number: int, positions: Tensor) -> Span | None:
        """Returns the span of a group, given the positions of the groups before it."""
        span = self.spans.get(number)
        if number not in self.earlier:
            return span
        before = positions[self.earlier[number]]
        low, high = span or (positions.new_tensor([OFF]), positions.new_tensor([EMPTY + 1]))
        is_open = (low < ON) & (high > ON)
        is_taken = _is_on(before).any(0) | self.is_on_later[number]
        is_needed = (before < ON).all(0) & self.is_last_chance[number]
        high = torch.where(is_open & is_taken, ON, high)
        high = torch.where(is_open & is_needed, EMPTY, high)
        return Span(torch.where(is_open & is_needed, ON, low), high)

    def with_their_variables(self, weighed: Collection[int]) -> set[int]:
        """A condition on one flag is evidence about the others, so the spans that follow from it are weighed too."""
        touched = [flags for flags in self.variables if any(flag in weighed for flag in flags)]
        return set(weighed).union(*touched)


def _is_on(positions: Tensor) -> Tensor:
    return (positions >= ON) & (positions < EMPTY)
