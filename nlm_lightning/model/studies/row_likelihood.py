"""The log-likelihood of each example under an ordered network, which needs no annealing."""

from typing import Any

import torch

from nlm_lightning.codecs.shades import ShadeCodec
from nlm_lightning.errors import UserError
from nlm_lightning.model.ordered.model import LIKELIHOOD_DRAWS, OrderedModel
from nlm_lightning.model.studies.likelihood import headline
from nlm_lightning.plots import charts
from nlm_lightning.plots.study import Study
from nlm_lightning.readers.examples import Examples

ODDEST_SHOWN = 10
TRAINING_ROWS = 10_000


def row_likelihood(model: OrderedModel, train: Examples | None, held_out: Examples, n: int | None, seed: int) -> Study:
    """Of all the held-out rows and many training rows, or of the first `n` of each."""
    sides = {"train": train and train.take(slice(n or TRAINING_ROWS)), "held_out": held_out.take(slice(n))}
    summary: dict[str, Any] = {}
    data: dict[str, Any] = {"log_likelihoods": {}, "rows": {}}
    for name, side in sides.items():
        if side:
            logs, is_unseen = model.score(side.values, seed=seed)
            rows = torch.arange(len(side)) if side.row_numbers is None else side.row_numbers
            stderr = float(logs.std() / len(logs) ** 0.5) if len(logs) > 1 else None
            summary[name] = {
                "nats": float(logs.mean()),
                "stderr": stderr,
                "n": len(logs),
                "with_unseen_values": int(is_unseen.sum()),
            }
            summary["oddest_rows"] = rows[logs.argsort(stable=True)[:ODDEST_SHOWN]].tolist()
            data["log_likelihoods"][name], data["rows"][name] = logs, rows
    if not summary:
        raise UserError("There are no rows to take the likelihood of. Give some with --against.")
    bound = f"a lower bound on average, from {LIKELIHOOD_DRAWS} draws of the hidden neurons"
    summary = {**headline(summary), **summary, "it_is": bound if model.network.hidden else "exact"}
    if isinstance(codec := model.codec, ShadeCodec):
        summary["of"] = f"pictures rounded to {codec.levels} levels"
        if codec.outline:
            summary["it_is"] = "a loose lower bound, since each picture pays for its outline too"
    return Study(charts.likelihoods(data["log_likelihoods"]), summary, {**headline(summary), **data})
