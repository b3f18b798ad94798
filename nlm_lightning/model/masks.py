"""The masks that users give to say what is to be filled in."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.errors import UserError
from nlm_lightning.readers.arrays.python_objects import as_numpy
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.tables.conversions import numeric_columns


def as_mask(given: Any) -> Tensor:
    """From a tensor, an array, nested lists, a DataFrame or a picture. It is true wherever those are not zero."""
    try:
        marks = as_numpy(given)
        if marks.dtype.kind in "US":  # Every word but the empty one would count as true, even "0" and "False".
            raise ValueError("it holds text")
        return torch.from_numpy(marks.astype(bool))
    except (TypeError, ValueError):
        raise UserError("The mask must hold true and false, or numbers, in rows of equal length.") from None


def masked_rows(values: Tensor, mask: Tensor, columns: Columns, names: Sequence[str] | None) -> Tensor:
    """Whole rows, with NaN where `mask` is true. Its columns are the `names`, or without them those of an array."""
    if names is None:
        names = [column.name for column in numeric_columns(columns).values()]
    if mask.shape not in ((len(names),), (len(values), len(names))):
        raise UserError(f"The mask has shape {tuple(mask.shape)}, but there are {len(values)} rows of {len(names)}.")
    values = values.clone()
    for name, marks in zip(names, mask.bool().expand(len(values), -1).T, strict=True):
        if name in columns.names:
            values[marks, columns.names.index(name)] = torch.nan
        elif marks.any():
            raise UserError(f"The mask marks cells of {name}, which the model does not have. Leave those unmarked.")
    return values
