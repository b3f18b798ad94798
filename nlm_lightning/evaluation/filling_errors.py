"""How well a model fills gaps in held-out data, beside two ways that need no model."""

import torch
from torch import Tensor

from nlm_lightning.analysis.neighbours import misfit_where_known
from nlm_lightning.data.split import Split
from nlm_lightning.errors import UserError
from nlm_lightning.evaluation.samples import some_of
from nlm_lightning.model.model import Model
from nlm_lightning.model.restoration import restore
from nlm_lightning.readers.column_kinds.base import Column

HIDDEN_CELLS = 0.2
MOST_CANDIDATES = 20_000


def filling_errors(model: Model, split: Split, n: int, seed: int = 0, steps: int | None = None) -> dict[str, float]:
    """Mean squared error where values were hidden: an image's lower half, or a fifth of a table's cells.

    Pixels run from 0 to 1, and a table's columns are in standard deviations.
    """
    codec = model.codec
    if split.train.timeline is not None:
        raise UserError("--filling is not for a recording. To predict some neurons, use `restore --neurons A,B`.")
    truth = some_of(split.held_out.values, n, codec)
    if not len(truth):
        raise UserError("This run has no held-out examples to fill in. Lower data.size, and train again.")
    hidden = _cells_to_hide(truth, seed) if codec.columns else _lower_half(truth)
    gaps = truth.masked_fill(hidden, torch.nan)
    train = some_of(split.train.values, MOST_CANDIDATES, codec)
    if codec.columns and codec.columns.kinds:
        filled = model.sampler.fill(gaps, gaps.isnan(), draws=1, seed=seed).best
        return _cell_errors(codec.columns.kinds, filled, truth, gaps, train)

    def vectors(values: Tensor) -> Tensor:
        return codec.encode(values) if codec.columns else values.flatten(1)

    candidates = codec.features(train)
    seen = vectors(gaps)
    guesses = {
        "model": vectors(restore(model, gaps, hidden, steps=steps, seed=seed).best),
        "mean": candidates.mean(0),
        "nearest_neighbour": candidates[misfit_where_known(seen, candidates).argmin(1)],
    }
    return {name: float((guess - vectors(truth))[seen.isnan()].square().nanmean()) for name, guess in guesses.items()}


def _cells_to_hide(rows: Tensor, seed: int) -> Tensor:
    return torch.rand(rows.shape, generator=torch.Generator().manual_seed(seed)) < HIDDEN_CELLS


def _lower_half(images: Tensor) -> Tensor:
    hidden = torch.zeros_like(images, dtype=torch.bool)
    hidden[:, images.shape[1] // 2 :] = True
    return hidden


def _cell_errors(kinds: list[Column], filled: Tensor, truth: Tensor, gaps: Tensor, train: Tensor) -> dict[str, float]:
    """A wrong category counts 1, and a category's mean is its commonest."""
    is_named = torch.tensor([bool(column.categories) for column in kinds])
    mean = train.nanmean(0)
    spread = (train - mean).square().nanmean(0).sqrt()
    for at in is_named.nonzero()[:, 0]:
        known = train[:, at][~train[:, at].isnan()]
        mean[at] = known.mode().values if len(known) else torch.nan

    def squares(guess: Tensor, actual: Tensor) -> Tensor:
        return torch.where(is_named, (guess - actual).abs().clamp(max=1), ((guess - actual) / spread).square())

    candidates = torch.where(train.isnan(), mean, train)
    nearest = [int(squares(row, candidates).nansum(1).argmin()) for row in gaps]
    guesses = {"model": filled, "mean": mean, "nearest_neighbour": candidates[nearest]}
    is_scored = gaps.isnan() & (is_named | (spread > 0))
    return {name: float(squares(guess, truth)[is_scored].nanmean()) for name, guess in guesses.items()}
