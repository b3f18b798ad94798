"""One neuron for each of a table's columns."""

import math
from dataclasses import asdict
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.codecs.codec import Codec
from nlm_lightning.readers.examples import Columns, column_extremes
from nlm_lightning.readers.tables.conversions import with_labels

# In nats: about as rare as one row in a billion.
MISFIT_OF_A_CHANGED_CONSTANT = 20.0


class TableCodec(Codec):
    """A current is a column's z-score. Constant columns get no neuron, and come back unchanged."""

    kind = "table"
    columns: Columns
    mean: Tensor
    spread: Tensor

    def __init__(self, columns: dict[str, Any], varying: list[int]) -> None:
        super().__init__()
        self.columns = Columns.from_json(columns)
        self.varying = varying
        self.shape = (len(self.columns.names),)
        self.size = len(varying)
        self.register_buffer("mean", torch.zeros(self.shape, dtype=torch.float64))
        self.register_buffer("spread", torch.ones(self.size, dtype=torch.float64))

    @classmethod
    def fitted(cls, values: Tensor, columns: Columns) -> "TableCodec":
        lowest, highest = column_extremes(values)
        varies = lowest < highest
        codec = cls(asdict(columns), varies.nonzero()[:, 0].tolist())
        codec.mean = torch.where(varies, values.nanmean(0), highest.nan_to_num(neginf=math.nan))
        codec.spread = (values - codec.mean).square_().nanmean(0).sqrt()[varies]
        return codec

    def encode(self, values: Tensor) -> Tensor:
        return ((values - self.mean)[:, self.varying] / self.spread).float()

    def decode(self, currents: Tensor) -> Tensor:
        values = self.mean.repeat(len(currents), 1)
        values[:, self.varying] += currents * self.spread
        return values

    def misfit(self, values: Tensor, currents: Tensor) -> Tensor:
        """A constant column has no neuron, so another value in it is counted here."""
        is_changed = ~values.isnan() & ~torch.isclose(values, self.mean, rtol=1e-6, atol=0)
        is_changed[:, self.varying] = False
        return MISFIT_OF_A_CHANGED_CONSTANT * is_changed.sum(1)

    def features(self, values: Tensor) -> Tensor:
        return self.encode(values).nan_to_num(0.0)

    def as_table(self, values: Tensor, labels: list[str]) -> tuple[Tensor, Columns]:
        return with_labels(values, self.columns, labels)

    def arguments(self) -> dict[str, Any]:
        return {"columns": asdict(self.columns), "varying": self.varying}
