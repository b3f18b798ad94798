"""`restore`: denoising examples, or filling their gaps."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.errors import UserError
from nlm_lightning.families.in_time.sampler import RecordingSampler
from nlm_lightning.families.sampler import Restoration
from nlm_lightning.model.masks import as_mask
from nlm_lightning.model.model import Model
from nlm_lightning.model.recordings import restore_trials
from nlm_lightning.model.row_restoration import restore_rows


@torch.no_grad()
def restore(
    model: Model,
    values: Any,
    mask: Any = None,
    *,
    labels: Sequence[str] | None = None,
    draws: int = 8,
    steps: int | None = None,
    seed: int = 0,
    inputs: Any = None,
) -> Restoration:
    """Fill in `values` where `mask` is true or they are NaN. If nothing is missing, denoise them.

    `values` is a stack of examples in the units that `Model.sample` gives. What is known comes back
    unchanged from filling. Denoising, and anything a memory does, has no noise and so one draw. Filling
    a table or pixels also clamps those of the `labels` that the model knows.

    An ordered model does not denoise. A table's also takes a DataFrame, fills its categories too, and gives frames.
    A recording's takes trials × bins × neurons, with their stimulus as `inputs`, and predicts the missing neurons.
    """
    if draws < 1:
        raise UserError(f"draws must be at least 1, not {draws}.")
    sampler = model.with_steps(steps).sampler
    if isinstance(sampler, RecordingSampler):
        return restore_trials(sampler, values, mask, inputs, draws, seed)
    if inputs is not None:
        raise UserError("inputs are for a model of a recording in time.")
    if model.codec.keeps_all_columns:
        return restore_rows(model, values, mask, labels, draws, seed)
    values = model.codec.as_tensor(values)
    if values.shape[1:] != model.codec.shape or not len(values):
        raise UserError(f"The model takes a stack of examples of shape {model.codec.shape}, not {tuple(values.shape)}.")
    missing = _missing(values, mask)
    if mask is None and not missing.any():
        return Restoration.of_draws(model.sampler.denoise(values, steps)[None], missing)
    return sampler.fill(values, missing, draws, seed, labels)


def _missing(values: Tensor, mask: Any) -> Tensor:
    if mask is None:
        return values.isnan()
    marks = as_mask(mask)
    if marks.shape not in (values.shape, values.shape[1:]):
        raise UserError(f"The mask has shape {tuple(marks.shape)}, but the examples have {tuple(values.shape[1:])}.")
    return values.isnan() | marks
