"""The log-likelihood of training and held-out examples under a recurrent network, by annealing."""

from typing import Any

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.analysis.gaussians import fitted_mixture
from nlm_lightning.analysis.likelihood import LEVELS, RUNAWAY, anneal, effective_samples, log_mean, summarise
from nlm_lightning.analysis.runaway import can_run_away
from nlm_lightning.analysis.subsets import subset
from nlm_lightning.errors import UserError
from nlm_lightning.families.likelihood_study import likelihood_study
from nlm_lightning.families.sampler import Sampler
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


def likelihood(
    sampler: Sampler, train: Examples | None, held_out: Examples, n: int, levels: int | None, seed: int
) -> Study:
    """In nats for each example. Hidden neurons, label neurons and empty cells are integrated out.

    Without `levels`, log Z and the examples each get as many as they need.
    """
    net = sampler.network
    codec = sampler.codec
    temperature = sampler.dynamics.temperature
    if not temperature:
        raise UserError("A model at temperature 0, such as a memory, has no likelihood.")
    sampler.dynamics.require_equilibrium("The likelihood")
    sides = _sides(train, held_out, n)
    currents = codec.encode_all(torch.cat(list(sides.values())))

    # Z is the integral over all neurons, and an example's weight is the integral over those that it leaves free.
    all_free = net.b.new_full((1, net.size), torch.nan)
    levels_of_z, weights_of_z = anneal(net, all_free, CHAINS, temperature, seed, levels, _is_z_trustworthy)
    log_z = summarise(weights_of_z[0])
    known = torch.nn.functional.pad(currents, (0, net.size - codec.size), value=torch.nan).to(net.b)
    levels_of_examples, weights = anneal(net, known, CHAINS_PER_EXAMPLE, temperature, seed + 1, levels, _are_even)

    by_side = (log_mean(weights) - log_z.value).split([len(side) for side in sides.values()])
    logs = dict(zip(sides, by_side, strict=True))
    summary: dict[str, Any] = {
        name: {"nats": float(own.mean()), "stderr": _stderr(own, log_z.stderr), "n": len(own)}
        for name, own in logs.items()
    }
    summary |= {
        "density_of": f"{codec.size} currents: {SPACES[codec.kind]}",
        "log_partition": {"value": log_z.value, "stderr": log_z.stderr},
        "effective_samples": {
            "log_partition": log_z.effective_samples,
            "median_example": float(effective_samples(weights).median()),
        },
        "levels": {"log_partition": levels_of_z, "examples": levels_of_examples},
        "is_trustworthy": log_z.is_trustworthy and _are_even(levels_of_examples, weights),
    }
    if codec.kind == "latents" and train and "held_out" in sides:
        unseen = currents[-len(sides["held_out"]) :]
        summary |= _rivals(codec.encode_all(train.values), unseen, logs["held_out"], log_z.stderr, seed)
    if can_run_away(net):
        summary["is_trustworthy"] = False
        progress.log.warning(f"These figures cannot be trusted: {RUNAWAY}.")
    elif not summary["is_trustworthy"]:
        remedy = "Leave out --steps." if levels and levels < LEVELS[-1] else "Give --steps more levels than these."
        progress.log.warning(f"A few weights dominate, so these figures cannot be trusted. {remedy}")
    return likelihood_study(logs, summary)


def _sides(train: Examples | None, held_out: Examples, n: int) -> dict[str, Tensor]:
    sides = {}
    for name, side in (("train", train), ("held_out", held_out)):
        if side is not None and len(side) > 1:
            sides[name] = subset(side.values, n)
    if not sides:
        raise UserError("A likelihood with its standard error needs at least two examples.")
    return sides


def _rivals(seen: Tensor, unseen: Tensor, own: Tensor, stderr_of_z: float, seed: int) -> dict[str, Any]:
    """Mixtures on the same held-out latents. The lead is taken example by example, which cancels most scatter."""
    found = {}
    for name, components in RIVALS.items():
        if len(seen) > components * seen.shape[1]:  # With fewer, covariances are singular and any model wins.
            mixture = fitted_mixture(seen, components, seed)
            theirs = torch.from_numpy(mixture.score_samples(unseen.double().numpy()))
            lead = own - theirs
            found[name] = {
                "held_out_nats": float(theirs.mean()),
                "lead_of_the_network": float(lead.mean()),
                "stderr_of_the_lead": _stderr(lead, stderr_of_z),
            }
    return found


def _stderr(logs: Tensor, stderr_of_z: float) -> float:
    return float((float(logs.var()) / len(logs) + stderr_of_z**2) ** 0.5)


def _is_z_trustworthy(levels: int, weights: Tensor) -> bool:
    return summarise(weights[0]).is_trustworthy


def _are_even(levels: int, weights: Tensor) -> bool:
    return float(effective_samples(weights).median()) >= LEAST_EFFECTIVE_PER_EXAMPLE
