"""How well a model fills gaps in held-out data, beside two ways that need no model."""

import torch
from torch import Tensor

from nlm_lightning.analysis.neighbours import misfit_where_known
from nlm_lightning.data.split import Split
from nlm_lightning.errors import UserError
from nlm_lightning.model.evaluation.samples import subset
from nlm_lightning.model.model import Model
from nlm_lightning.model.ordered.filling import fill
from nlm_lightning.model.ordered.row_model import RowModel
from nlm_lightning.model.restoration import restore

HIDDEN_CELLS = 0.2
MOST_CANDIDATES = 20_000


def filling_errors(model: Model, split: Split, n: int, seed: int = 0, steps: int | None = None) -> dict[str, float]:
    """Mean squared error where values were hidden: an image's lower half, or a fifth of a table's cells.

    Pixels run from 0 to 1, and a table's columns are in standard deviations.
    """
    codec, truth = model.codec, subset(split.held_out.values, n)
    if not len(truth):
        raise UserError("This run has no held-out examples to fill in. Lower data.size, and train again.")
    hidden = torch.zeros_like(truth, dtype=torch.bool)
    if codec.columns:
        hidden = torch.rand(truth.shape, generator=torch.Generator().manual_seed(seed)) < HIDDEN_CELLS
    else:
        hidden[:, truth.shape[1] // 2 :] = True
    gaps = truth.masked_fill(hidden, torch.nan)

    def vectors(values: Tensor) -> Tensor:
        return codec.encode(values) if codec.columns else values.flatten(1)

    if isinstance(model, RowModel):
        return _cell_errors(model, truth, gaps, subset(split.train.values, MOST_CANDIDATES), seed)
    train, seen = codec.features(subset(split.train.values, MOST_CANDIDATES)), vectors(gaps)
    guesses = {
        "model": vectors(restore(model, gaps, hidden, steps=steps, seed=seed).best),
        "mean": train.mean(0),
        "nearest_neighbour": train[misfit_where_known(seen, train).argmin(1)],
    }
    return {name: float((guess - vectors(truth))[seen.isnan()].square().nanmean()) for name, guess in guesses.items()}


def _cell_errors(model: RowModel, truth: Tensor, gaps: Tensor, train: Tensor, seed: int) -> dict[str, float]:
    """A wrong category counts 1, and a category's mean is its commonest."""
    is_named = torch.tensor([bool(column.categories) for column in model.codec.kinds])
    mean = train.nanmean(0)
    spread = (train - mean).square().nanmean(0).sqrt()
    for at in is_named.nonzero()[:, 0]:
        mean[at] = known.mode().values if len(known := train[:, at][~train[:, at].isnan()]) else torch.nan

    def squares(guess: Tensor, actual: Tensor) -> Tensor:
        return torch.where(is_named, (guess - actual).abs().clamp(max=1), ((guess - actual) / spread).square())

    whole = torch.where(train.isnan(), mean, train)
    guesses = {
        "model": fill(model, gaps, 1, seed).best,
        "mean": mean,
        "nearest_neighbour": whole[[int(squares(row, whole).nansum(1).argmin()) for row in gaps]],
    }
    is_scored = gaps.isnan() & (is_named | (spread > 0))
    return {name: float(squares(guess, truth)[is_scored].nanmean()) for name, guess in guesses.items()}
