"""Filling the user's own array or DataFrame with a model of whole rows, and giving it back in the same form."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import torch
from torch import Tensor

from nlm_lightning.codecs.cells.codec import CellCodec
from nlm_lightning.codecs.frames import as_frame, as_pandas, completed, names_in
from nlm_lightning.families.sampler import Restoration
from nlm_lightning.model.masks import as_mask, masked_rows
from nlm_lightning.model.model import Model
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.tables.conversions import numeric_columns
from nlm_lightning.readers.tables.frames import is_frame

if TYPE_CHECKING:
    import pandas as pd


def restore_rows(
    model: Model, rows: Any, mask: Any, labels: Sequence[str] | None, draws: int, seed: int
) -> Restoration:
    """From an array of numbers it gives tensors. From a DataFrame it gives two pandas frames and a list of them."""
    codec = cast(CellCodec, model.codec)
    frame = as_pandas(rows) if is_frame(rows) else None
    label_names = None if labels is None else list(map(str, labels))
    values = codec.read_rows(rows, label_names, may_lack=True)
    if mask is not None:
        values = masked_rows(values, as_mask(mask), codec.columns, _masks_columns(mask, frame, codec.columns))
    missing = values.isnan()
    filled = model.sampler.fill(values, missing, draws, seed)
    if frame is None:
        return _as_arrays(filled, missing, codec.as_tensor(rows), codec)
    return _as_frames(filled, missing, frame, codec.columns)


def _masks_columns(mask: Any, frame: "pd.DataFrame | None", columns: Columns) -> list[str] | None:
    """A mask that is a frame names its own. Any other is laid out as the rows are."""
    if frame is None:
        return None
    if is_frame(mask) and len(mask.shape) == 2:
        frame = as_pandas(mask)
    return names_in(frame, columns)[-frame.shape[1] :]


def _as_arrays(filled: Restoration, missing: Tensor, given: Tensor, codec: CellCodec) -> Restoration:
    numeric = list(numeric_columns(codec.columns))
    best = torch.where(missing[:, numeric], codec.as_array(filled.best), given)
    draws = torch.where(missing[:, numeric], codec.as_array(filled.draws), given)
    return Restoration(best, filled.spread[:, numeric], draws)


def _as_frames(filled: Restoration, missing: Tensor, given: "pd.DataFrame", columns: Columns) -> Restoration:
    best = completed(given, columns, missing, filled.best)
    spread = as_frame(replace(columns, kinds=None), filled.spread).set_index(given.index)
    draws: Any = [completed(given, columns, missing, draw) for draw in filled.draws]
    return Restoration(best, spread, draws)
