"""The log-likelihood of training and held-out examples under a model."""

from typing import Any

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.analysis.likelihood import LEVELS, anneal, effective_samples, log_mean, summarise
from nlm_lightning.errors import UserError
from nlm_lightning.model.evaluation.gaussian_baselines import fitted_mixture
from nlm_lightning.model.evaluation.samples import subset
from nlm_lightning.model.model import Model
from nlm_lightning.plots import charts
from nlm_lightning.plots.study import Study
from nlm_lightning.readers.examples import Examples

CHAINS = 512
CHAINS_PER_EXAMPLE = 8
LEAST_EFFECTIVE_PER_EXAMPLE = 3
RIVALS = {"one_gaussian": 1, "thirty_gaussians": 30}
SPACES = {
    "pixels": "atanh of the clipped pixels",
    "latents": "the autoencoder's latents",
    "table": "the columns' z-scores",
}


def headline(summary: dict[str, Any]) -> dict[str, Any]:
    """The held-out figure, or failing that the training one."""
    side = summary.get("held_out") or summary["train"]
    return {"nats_per_example": side["nats"], "stderr": side["stderr"]}


def likelihood(
    model: Model, train: Examples | None, held_out: Examples, n: int = 100, levels: int | None = None, seed: int = 0
) -> Study:
    """In nats for each example. Hidden neurons, label neurons and empty cells are integrated out.

    Without `levels`, log Z and the examples each get as many as they need.
    """
    net, temperature = model.network, model.dynamics.temperature
    if not temperature:
        raise UserError("A model at temperature 0, such as a memory, has no likelihood.")
    sides = {
        name: subset(part.values, n)
        for name, part in (("train", train), ("held_out", held_out))
        if part and len(part) > 1
    }
    if not sides:
        raise UserError("A likelihood with its standard error needs at least two examples.")
    currents = model.codec.encode_all(torch.cat(list(sides.values())))
    known = torch.nn.functional.pad(currents, (0, net.size - model.codec.size), value=torch.nan).to(net.b)
    nothing = net.b.new_full((1, net.size), torch.nan)
    levels_of_total, weights = anneal(
        net, nothing, CHAINS, temperature, seed, levels, lambda _, found: summarise(found[0]).is_trustworthy
    )
    total = summarise(weights[0])
    levels_of_own, own = anneal(
        net, known, CHAINS_PER_EXAMPLE, temperature, seed + 1, levels, lambda _, found: _are_even(found)
    )

    values = dict(zip(sides, (log_mean(own) - total.value).split([len(side) for side in sides.values()]), strict=True))
    per_example = float(effective_samples(own).median())
    summary: dict[str, Any] = {
        name: {
            "nats": float(logs.mean()),
            "stderr": (float(logs.var()) / len(logs) + total.stderr**2) ** 0.5,
            "n": len(logs),
        }
        for name, logs in values.items()
    }
    summary |= {
        "density_of": f"{model.codec.size} currents: {SPACES[model.codec.kind]}",
        "log_partition": {"value": total.value, "stderr": total.stderr},
        "effective_samples": {"log_partition": total.effective_samples, "median_example": per_example},
        "levels": {"log_partition": levels_of_total, "examples": levels_of_own},
        "is_trustworthy": total.is_trustworthy and _are_even(own),
    }
    if model.codec.kind == "latents" and train and "held_out" in sides:
        unseen = currents[-len(sides["held_out"]) :]
        summary |= _rivals(model.codec.encode_all(train.values), unseen, values["held_out"], total.stderr, seed)
    if not summary["is_trustworthy"]:
        remedy = "Leave out --steps." if levels and levels < LEVELS[-1] else "Give --steps more levels than these."
        progress.log.warning(f"A few weights dominate, so these figures cannot be trusted. {remedy}")
    return Study(
        charts.likelihoods(values), headline(summary) | summary, {**headline(summary), "log_likelihoods": values}
    )


def _rivals(seen: Tensor, unseen: Tensor, own: Tensor, own_stderr: float, seed: int) -> dict[str, Any]:
    """Mixtures on the same held-out latents. The lead is taken example by example, which cancels most scatter."""
    found = {}
    for name, components in RIVALS.items():
        if len(seen) > components * seen.shape[1]:  # With fewer, covariances are singular and any model wins.
            theirs = torch.from_numpy(fitted_mixture(seen, components, seed).score_samples(unseen.double().numpy()))
            lead = own - theirs
            found[name] = {
                "held_out_nats": float(theirs.mean()),
                "lead_of_the_network": float(lead.mean()),
                "stderr_of_the_lead": (float(lead.var()) / len(lead) + own_stderr**2) ** 0.5,
            }
    return found


def _are_even(weights: Tensor) -> bool:
    return float(effective_samples(weights).median()) >= LEAST_EFFECTIVE_PER_EXAMPLE
