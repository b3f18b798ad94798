"""Comparing integrators: how soon they give good samples, and how far they are from exact."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from nlm_lightning.bench.timing import Row
from nlm_lightning.core.dynamics import PRODUCTS, Chains, Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.sampling import advance
from nlm_lightning.evaluation.samples import score
from nlm_lightning.families.recurrent.chains import chains_of
from nlm_lightning.jobs.folder.opening import open_run

RACERS = {
    Dynamics("euler", 0.01): (500, 1000, 2000, 3000, 5000, 7000, 10_000),
    Dynamics("baoab", 0.3, friction=0.15): (50, 75, 100, 150, 200, 300, 400),
}
BURN_IN = 1000
RECORDS = 100
STEPS_BETWEEN_RECORDS = 20


def sampling_race(device: str, run: Path, n: int = 500) -> Iterator[Row]:
    """AAI error against training data, by seconds of sampling from noise."""
    folder = open_run(run)
    trained = folder.model().to(device)
    real = folder.data(trained).train.values
    for dynamics, stops in RACERS.items():
        taken, start = 0.0, time.perf_counter()
        for steps, chains in zip(stops, replace(trained, dynamics=dynamics).evolve(range(n), stops), strict=True):
            samples = trained.decode(chains.x)
            taken += time.perf_counter() - start
            error = score(trained.codec, real, samples).error
            yield {"integrator": dynamics.integrator, "steps": steps, "seconds": taken, "AAI error": error}
            start = time.perf_counter()


def bias(device: str, run: Path, n: int = 128) -> Iterator[Row]:
    """Mean energy under each integrator, against MALA's from the same settled chains."""
    model = open_run(run).model().to(device)
    usual = {"euler": Dynamics("euler", 0.01, masses=model.dynamics.masses), "baoab": Dynamics("baoab", 0.3)}
    usual[model.dynamics.integrator] = model.dynamics
    model = replace(model, dynamics=usual["baoab"])
    (settled,) = model.evolve(range(n), [BURN_IN])
    usual["baoab"] = chains_of(model.sampler).pace(BURN_IN)[-1][1]
    exact = replace(usual["euler"], integrator="mala", dt=0.3 / model.network.size ** (1 / 2))
    clamped = chains_of(model.sampler).clamped
    reference, acceptance = _mean_energies(model.network, settled, exact, clamped)
    yield {
        "integrator": "mala",
        "products": "32-bit",
        "dt": exact.dt,
        "accepted": acceptance,
        "mean energy": float(reference.mean()),
        "bias (%)": None,
        "± (%)": None,
    }
    for products, name in itertools.product(PRODUCTS, ("euler", "baoab")):
        energies, _ = _mean_energies(model.network, settled, replace(usual[name], products=products), clamped)
        excess = 100 * (energies - reference) / reference.mean()
        yield {
            "integrator": name,
            "products": products,
            "dt": usual[name].dt,
            "accepted": None,
            "mean energy": float(energies.mean()),
            "bias (%)": float(excess.mean()),
            "± (%)": float(excess.std()) / n**0.5,
        }


def triangular_bias(device: str, size: int = 784, n: int = 128) -> Iterator[Row]:
    """A triangular J makes the errors independent Gaussians, so the mean energy is exactly N·T/2."""
    J = torch.randn(size, size, generator=torch.Generator().manual_seed(0)).tril() / size**0.5
    net = Network(J, torch.zeros(size)).to(device)
    for products, usual in itertools.product(PRODUCTS, RACERS):
        dynamics = replace(usual, products=products)
        chains = Chains.fresh(net, range(n), Noise(0), dynamics)
        advance(net, chains, dynamics, Noise(0), range(BURN_IN))
        excess = 100 * (_mean_energies(net, chains, dynamics, None)[0] / (size / 2) - 1)
        row: Row = {"integrator": dynamics.integrator, "products": products, "dt": dynamics.dt}
        yield row | {"bias (%)": float(excess.mean()), "± (%)": float(excess.std()) / n**0.5}


def _mean_energies(net: Network, start: Chains, dynamics: Dynamics, clamped: Tensor | None) -> tuple[Tensor, float]:
    """Each chain's average over time, and the share of accepted steps."""
    chains, energies, accepted = start.clone(), [], 0
    steps = range(BURN_IN, BURN_IN + RECORDS * STEPS_BETWEEN_RECORDS)
    for first in range(0, len(steps), STEPS_BETWEEN_RECORDS):
        count = advance(net, chains, dynamics, Noise(0), steps[first : first + STEPS_BETWEEN_RECORDS], clamped)
        accepted += 0 if count is None else int(count)
        energies.append(net.energy(chains.x))
    return torch.stack(energies[RECORDS // 5 :]).mean(0), accepted / (len(steps) * len(chains.x))
