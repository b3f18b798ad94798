"""Going downhill at zero temperature, which denoises an example and recalls a memory."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from nlm_lightning.core.dynamics import Chains, Dynamics, chain_numbers, step_scale
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.sampling import advance
from nlm_lightning.core.stiffness import PROBES, SPIRALLING_STEP, stiffness
from nlm_lightning.families.recurrent.chains import ChainSampler
from nlm_lightning.ram import rows_at_once

EXAMPLES_AT_ONCE = 2048
SETTLING_STEPS = 100
LEAST_STEPS = 10
# Descending for a time σ² undoes noise of variance σ² (Tweedie's formula), in each codec's currents.
DENOISING_TIME = {"pixels": 2.0, "latents": 0.1, "table": 0.1}


def denoise(sampler: ChainSampler, values: Tensor, steps: int | None) -> Tensor:
    parts = []
    for part in values.split(rows_at_once(sampler.network.size, EXAMPLES_AT_ONCE)):
        chains = settled_states(sampler, part)
        relax(sampler, chains, steps)
        sampler.check_finite(chains.x)
        parts.append(sampler.decode(chains.x))
    return torch.cat(parts)


def settled_states(sampler: ChainSampler, values: Tensor) -> Chains:
    """Whole states for examples: the codec's currents, with labels and hidden neurons at rest around them."""
    net = sampler.network
    given = sampler.codec.size
    x = sampler.codec.encode_all(values).nan_to_num(0.0).to(net.b)
    x = torch.nn.functional.pad(x, (0, net.size - given))
    chains = Chains.at(x, chain_numbers(range(len(x)), x.device), Noise(0), Dynamics())
    if net.size > given:
        chains.x[:, given:] = net.field(chains.x)[:, given:]
        clamped = torch.arange(net.size, device=net.b.device) < given
        advance(net, chains, _descent(sampler, chains.x, masses=True), Noise(0), range(SETTLING_STEPS), clamped)
    return chains


def relax(sampler: ChainSampler, chains: Chains, steps: int | None) -> None:
    """Descend in place: as a memory recalls, or for just long enough to undo some noise."""
    if not sampler.dynamics.temperature:
        recall(sampler, chains, range(sampler.steps if steps is None else steps))
        return
    time = DENOISING_TIME[sampler.codec.kind]
    usual_steps = max(LEAST_STEPS, math.ceil(time / _descent(sampler, chains.x, masses=False).dt))
    dynamics = Dynamics(dt=time / usual_steps, temperature=0.0, onsager=sampler.dynamics.onsager)
    advance(sampler.network, chains, dynamics, Noise(0), range(usual_steps if steps is None else steps))


def recall(sampler: ChainSampler, chains: Chains, steps: range) -> None:
    """The Onsager term pushes a faint cue away from its pattern, so the warm-up follows the field alone."""
    warm = max(0, sampler.warmup_steps - steps.start)
    advance(sampler.network, chains, replace(sampler.dynamics, onsager=False), Noise(0), steps[:warm])
    advance(sampler.network, chains, sampler.dynamics, Noise(0), steps[warm:])


def _descent(sampler: ChainSampler, x: Tensor, masses: bool) -> Dynamics:
    """Euler at zero temperature, with half the longest stable step, or less if the flow can spiral."""
    net = sampler.network
    onsager = sampler.dynamics.onsager
    dynamics = Dynamics(temperature=0.0, masses=masses, onsager=onsager)
    largest = stiffness(net, x[:PROBES], step_scale(net, dynamics, None), onsager=onsager).max()
    step = 1 if onsager else SPIRALLING_STEP
    return replace(dynamics, dt=step / float(largest))
