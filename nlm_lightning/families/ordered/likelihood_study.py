"""The log-likelihood of each example under an ordered network, which needs no annealing."""

from typing import Any, cast

import torch

from nlm_lightning.codecs.shades import ShadeCodec
from nlm_lightning.errors import UserError
from nlm_lightning.families.family import StudyRequest
from nlm_lightning.families.likelihood_study import likelihood_study
from nlm_lightning.families.ordered.sampler import OrderedSampler
from nlm_lightning.families.sampler import LIKELIHOOD_DRAWS
from nlm_lightning.plots.study import Study

ODDEST_SHOWN = 10
TRAINING_ROWS = 10_000


def likelihood(asked: StudyRequest) -> Study:
    """Of all the held-out rows and many training rows, or of the first `n` of each."""
    sampler = cast(OrderedSampler, asked.sampler)
    train, held_out = asked.training_and_held_out()
    sides = {}
    if train:
        sides["train"] = train.take(slice(asked.n or TRAINING_ROWS))
    if held_out:
        sides["held_out"] = held_out.take(slice(asked.n))
    if not sides:
        raise UserError("There are no rows to take the likelihood of. Give some with --against.")

    summary: dict[str, Any] = {}
    logs = {}
    rows = {}
    for name, side in sides.items():
        logs[name], is_unseen = sampler.score(side.values, seed=asked.seed)
        rows[name] = torch.arange(len(side)) if side.row_numbers is None else side.row_numbers
        summary[name] = {
            "nats": float(logs[name].mean()),
            "stderr": float(logs[name].std() / len(side) ** 0.5) if len(side) > 1 else None,
            "n": len(side),
            "with_unseen_values": int(is_unseen.sum()),
        }
        summary["oddest_rows"] = rows[name][logs[name].argsort(stable=True)[:ODDEST_SHOWN]].tolist()
    return likelihood_study(logs, summary | _what_it_is(sampler), rows=rows)


def _what_it_is(sampler: OrderedSampler) -> dict[str, str]:
    words = {"it_is": "exact"}
    if sampler.network.hidden:
        words["it_is"] = f"a lower bound on average, from {LIKELIHOOD_DRAWS} draws of the hidden neurons"
    if isinstance(sampler.codec, ShadeCodec):
        words["of"] = f"pictures rounded to {sampler.codec.levels} levels"
        if sampler.codec.outline:
            words["it_is"] = "a loose lower bound, since each picture pays for its outline too"
    return words
