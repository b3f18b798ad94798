"""What a sample of an ordered network costs, in forward passes."""

from collections.abc import Iterator
from pathlib import Path

from nlm_lightning.bench.timing import ROUNDS, Row, interleaved, repeated
from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.noise import Noise
from nlm_lightning.errors import UserError
from nlm_lightning.families.ordered.drawing import PARTICLES_AT_ONCE
from nlm_lightning.families.ordered.inference import log_likelihood
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.families.ordered.sweep import sweep
from nlm_lightning.jobs.folder.opening import load


def sweep_times(device: str, run: Path, n: int = PARTICLES_AT_ONCE, rounds: int = ROUNDS) -> Iterator[Row]:
    """Time drawing `n` rows, beside a forward pass that scores as many with one draw of the hidden neurons."""
    net = load(run).to(device).network
    if not isinstance(net, OrderedNetwork):
        raise UserError(f"{run} is a recurrent network. Give the run of a table or of spikes.")
    ids = chain_numbers(range(n), net.b.device)
    codes = sweep(net, ids, Noise(0)).positions.long()
    works = {
        "sweep": repeated(lambda: sweep(net, ids, Noise(0))),
        "pass": repeated(lambda: log_likelihood(net, codes, draws=1, noise=Noise(0))),
    }
    ms = interleaved(works, rounds)
    yield {
        "columns": len(net.readouts),
        "neurons": net.size,
        "rows": n,
        "sampling (ms)": ms["sweep"],
        "one forward pass (ms)": ms["pass"],
        "ratio": ms["sweep"] / ms["pass"],
    }
