"""Comparing integrators: how soon they give good samples, and how far they are from exact."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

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

EULER = Dynamics("euler", dt=0.01)
BAOAB = Dynamics("baoab", dt=0.3, friction=0.15)
# The step counts at which each integrator's samples are scored.
RACE_STOPS = {
    EULER: (500, 1000, 2000, 3000, 5000, 7000, 10_000),
    BAOAB: (50, 75, 100, 150, 200, 300, 400),
}
BURN_IN = 1000
RECORDS = 100
DISCARDED_RECORDS = 20
STEPS_BETWEEN_RECORDS = 20


class _Averages(NamedTuple):
    """Each chain's energy averaged over time, and the share of MALA's proposals that were accepted."""

    energies: Tensor
    acceptance: float


def sampling_race(device: str, run: Path, n: int = 500) -> Iterator[Row]:
    """Sample from noise with each integrator, and give the seconds so far and the AAI error at each stop.

    The error is against training data. The clock is stopped while it is computed.
    """
    folder = open_run(run)
    trained = folder.model().to(device)
    real = folder.data(trained).train.values
    for dynamics, stops in RACE_STOPS.items():
        taken = 0.0
        start = time.perf_counter()
        evolving = replace(trained, dynamics=dynamics).evolve(range(n), stops)
        for steps, chains in zip(stops, evolving, strict=True):
            samples = trained.decode(chains.x)
            taken += time.perf_counter() - start
            error = score(trained.codec, real, samples).error
            yield {"integrator": dynamics.integrator, "steps": steps, "seconds": taken, "AAI error": error}
            start = time.perf_counter()


def bias(device: str, run: Path, n: int = 128) -> Iterator[Row]:
    """Compare the mean energy under each integrator with MALA's, from the same settled chains."""
    model = open_run(run).model().to(device)
    net = model.network
    # The integrator that the run was trained with keeps the run's settings.
    own = model.dynamics
    euler = own if own.integrator == "euler" else replace(EULER, masses=own.masses)
    baoab = own if own.integrator == "baoab" else BAOAB
    mala = replace(euler, integrator="mala", dt=0.3 / net.size**0.5)

    sampler = chains_of(replace(model, dynamics=baoab).sampler)
    (settled,) = sampler.evolve(range(n), [BURN_IN])
    _, stable_baoab = sampler.pace(BURN_IN)[-1]  # Its step may have been shortened on the way.

    reference = _time_averages(net, settled, mala, sampler.clamped)
    yield {
        "integrator": "mala",
        "products": "32-bit",
        "dt": mala.dt,
        "accepted": reference.acceptance,
        "mean energy": float(reference.energies.mean()),
        "bias (%)": None,
        "± (%)": None,
    }
    for dynamics in _with_each_product_width(euler, stable_baoab):
        energies = _time_averages(net, settled, dynamics, sampler.clamped).energies
        excess_percent = 100 * (energies - reference.energies) / reference.energies.mean()
        yield {
            "integrator": dynamics.integrator,
            "products": dynamics.products,
            "dt": dynamics.dt,
            "accepted": None,
            "mean energy": float(energies.mean()),
            "bias (%)": float(excess_percent.mean()),
            "± (%)": _standard_error(excess_percent),
        }


def triangular_bias(device: str, size: int = 784, n: int = 128) -> Iterator[Row]:
    """Compare the mean energy under each integrator with the exact one, N·T/2, of a triangular network.

    A triangular J makes the neurons' errors independent Gaussians.
    """
    generator = torch.Generator().manual_seed(0)
    J = torch.randn(size, size, generator=generator).tril() / size**0.5
    net = Network(J, torch.zeros(size)).to(device)
    exact_energy = size / 2
    for dynamics in _with_each_product_width(EULER, BAOAB):
        chains = Chains.fresh(net, range(n), Noise(0), dynamics)
        advance(net, chains, dynamics, Noise(0), range(BURN_IN))
        energies = _time_averages(net, chains, dynamics, clamped=None).energies
        excess_percent = 100 * (energies / exact_energy - 1)
        yield {
            "integrator": dynamics.integrator,
            "products": dynamics.products,
            "dt": dynamics.dt,
            "bias (%)": float(excess_percent.mean()),
            "± (%)": _standard_error(excess_percent),
        }


def _with_each_product_width(*integrators: Dynamics) -> Iterator[Dynamics]:
    for products in PRODUCTS:
        for dynamics in integrators:
            yield replace(dynamics, products=products)


def _time_averages(net: Network, settled: Chains, dynamics: Dynamics, clamped: Tensor | None) -> _Averages:
    """Run a copy of the chains on from the burn-in, and record their energies as they go."""
    chains = settled.clone()
    records = []
    accepted = 0
    for record in range(RECORDS):
        first = BURN_IN + record * STEPS_BETWEEN_RECORDS
        steps = range(first, first + STEPS_BETWEEN_RECORDS)
        newly_accepted = advance(net, chains, dynamics, Noise(0), steps, clamped)
        if newly_accepted is not None:
            accepted += int(newly_accepted)
        records.append(net.energy(chains.x))
    energies = torch.stack(records[DISCARDED_RECORDS:]).mean(0)
    proposed = RECORDS * STEPS_BETWEEN_RECORDS * len(chains.x)
    return _Averages(energies, accepted / proposed)


def _standard_error(values: Tensor) -> float:
    return float(values.std()) / len(values) ** 0.5
