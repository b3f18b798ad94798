"""How fast a model's chains forget where they were."""

from dataclasses import asdict, replace

from nlm_lightning import progress
from nlm_lightning.analysis.mixing import Mixing, measure_mixing
from nlm_lightning.core.noise import Noise
from nlm_lightning.families.recurrent.chains import ChainSampler
from nlm_lightning.plots import charts
from nlm_lightning.plots.study import Study

LEAST_STEPS = 8
# Chains are followed for this many times the steps of a sample.
FOLLOWED = 4


def chain_mixing(sampler: ChainSampler, chains: int, steps: int, transient: int | None = None, seed: int = 0) -> Mixing:
    """Mixing over `steps` steps of fresh chains, after a `transient` that is by default half as long.

    Chains with different labels could never mix, so all get the commonest.
    """
    label = max(sampler.classes, key=lambda name: sampler.classes[name], default=None)
    steps = max(steps, LEAST_STEPS)
    if transient is None:
        transient = steps // 2
    with progress.task("Mixing", chains * (transient + steps)) as task:
        (settled,) = sampler.evolve(range(chains), [transient], seed, label, task.advance)
        _, dynamics = sampler.pace(transient + 1, label)[-1]
        measured = range(transient, transient + steps)
        found = measure_mixing(sampler.network, settled, dynamics, Noise(seed), measured, sampler.clamped, task.advance)
    return replace(found, exchange_rates=sampler.check_exchanges(settled))


def mixing(sampler: ChainSampler, chains: int, steps: int | None, seed: int) -> Study:
    """The chains first run for as long as a sample takes, and by default are then followed for four times that."""
    if steps is None:
        steps = FOLLOWED * sampler.steps
    measured = chain_mixing(sampler, chains, steps, sampler.steps, seed)
    summary = asdict(measured)
    curve = {name: summary.pop(name) for name in ("lags", "rho", "rho_within")}
    if not measured.exchange_rates:
        del summary["exchange_rates"]
    if measured.neurons_followed is None:
        del summary["neurons_followed"]
    return Study(charts.mixing(measured), summary, curve)
