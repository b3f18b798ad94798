"""Undocumented names that the public classes had in a release, and that a program may have found."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

IN_THE_SAMPLER = (
    "check_exchanges",
    "check_finite",
    "clamped",
    "label_neurons",
    "labels_of",
    "pace",
    "populations",
    "score",
)
IN_THE_CODEC = {"as_examples": "as_tensor", "whole_examples": "whole_examples", "read": "read_rows"}


class ReleasedModelNames:
    """Of a `Model`. They now belong to its sampler or its codec."""

    def sample_rows(
        self: Any, n: int, seed: int = 0, *, label: str | int | None = None, given: Mapping[str, Any] | None = None
    ) -> Tensor:
        rows: Tensor = self.sample_table(n, seed, label=label, given=given)[0]
        return rows

    def _moved(self: Any, name: str) -> Any:
        if name in IN_THE_SAMPLER:
            return getattr(self.sampler, name)
        if name in IN_THE_CODEC:
            return getattr(self.codec, IN_THE_CODEC[name])
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


# Set from outside the class, so that a type checker still refuses names that a model does not have.
ReleasedModelNames.__getattr__ = ReleasedModelNames._moved  # type: ignore[attr-defined]


def are_bare_codes(x: Tensor) -> bool:
    """Whether `x` is like what a table's `codec.encode` gives, which `Model.decode` has always made a tensor of.

    They are whole numbers in float32, and what `Model.encode` gives is in float64.
    """
    return x.dtype == torch.float32 and torch.equal(x, x.floor())


class ReleasedMonitorNames:
    """`metric_names` was called `figure_names`. A subclass may still set either."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for ours, theirs in (("metric_names", "figure_names"), ("figure_names", "metric_names")):
            if ours in vars(cls):
                setattr(cls, theirs, vars(cls)[ours])
