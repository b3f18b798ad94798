"""How fast a model's chains forget where they were."""

from dataclasses import asdict, replace

from nlm_lightning import progress
from nlm_lightning.analysis.mixing import Mixing, measure_mixing
from nlm_lightning.core.noise import Noise
from nlm_lightning.model.model import Model
from nlm_lightning.plots import charts
from nlm_lightning.plots.study import Study


def model_mixing(model: Model, chains: int, steps: int, transient: int | None = None, seed: int = 0) -> Mixing:
    """Mixing over `steps` steps of fresh chains, after a `transient` that is by default half as long.

    Chains with different labels could never mix, so all get the commonest.
    """
    label = max(model.classes, key=model.classes.__getitem__, default=None)
    steps = max(steps, 8)
    transient = steps // 2 if transient is None else transient
    with progress.task("Mixing", chains * (transient + steps)) as task:
        (settled,) = model.evolve(range(chains), [transient], seed, label, task.advance)
        _, dynamics = model.pace(transient + 1, label)[-1]
        measured = range(transient, transient + steps)
        found = measure_mixing(model.network, settled, dynamics, Noise(seed), measured, model.clamped, task.advance)
    return replace(found, exchange_rates=model.check_exchanges(settled))


def mixing(model: Model, chains: int = 128, steps: int | None = None, seed: int = 0) -> Study:
    result = asdict(
        measured := model_mixing(model, chains, 4 * model.steps if steps is None else steps, model.steps, seed)
    )
    curve = {name: result.pop(name) for name in ("lags", "rho", "rho_within")}
    if not measured.exchange_rates:
        del result["exchange_rates"]
    return Study(charts.mixing(measured), result, curve)
