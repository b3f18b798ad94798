"""How the time and the memory of large networks follow their synapses."""

import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import functional

from nlm_lightning.bench import commands
from nlm_lightning.bench.timing import ROUNDS, Row, Work, interleaved, repeated
from nlm_lightning.bench.updates import timed_training
from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.sampling import advance
from nlm_lightning.core.synapses.blocks import Blocks
from nlm_lightning.core.synapses.shared import Filtering, Shared
from nlm_lightning.core.synapses.sparse import Sparse
from nlm_lightning.families.recurrent.shared_wiring import wire_shared
from nlm_lightning.families.recurrent.wiring import wire
from nlm_lightning.files import CACHE_VARIABLE
from nlm_lightning.training.divergence import UPDATES_BETWEEN_CHECKS
from nlm_lightning.training.initial_weights import initial_network

CHAINS = 64
LOCAL = {"network.radius": 3, "train.chains": CHAINS}
DYNAMICS = Dynamics("baoab", dt=0.05)
DENSE_SIDE = 64


def growth(device: str, sides: Sequence[int] = (32, 64, 128, 256), rounds: int = 3) -> Iterator[Row]:
    """Time an update of `local` at each size. A turn is long enough to hold one check of the step's stability."""
    cases = [(side, "sparse") for side in sides]
    if DENSE_SIDE in sides:
        cases.append((DENSE_SIDE, "dense"))
    for side, kind in cases:
        settings = {**LOCAL, "data.resize": side, "data.size": 512, "data.held_out": 2, "network.synapses": kind}
        per_turn = UPDATES_BETWEEN_CHECKS if kind == "sparse" else 3
        machine, whole_ms, steps_ms = timed_training("local", settings, device, per_turn, rounds)
        yield {
            "`local`, radius 3, 64 chains": f"{side} × {side}, {kind}",
            "weights": machine.J.numel(),
            "an update (ms)": whole_ms,
            "its steps (ms)": steps_ms,
        }


def large_fit(device: str, overrides: Sequence[str] = ()) -> Iterator[Row]:
    """Run the whole of `fit` at 128 × 128 pixels, with its report."""
    words = [f"{key}={value}" for key, value in LOCAL.items()]
    words += ["data.resize=128", f"trainer.accelerator={torch.device(device).type}", "trainer.devices=1", *overrides]
    with tempfile.TemporaryDirectory() as folder:
        fit = commands.measure(("fit", "--config", "local", *words, f"out={folder}/run"), {CACHE_VARIABLE: folder})
    yield {"work": "`fit` of `local` at 128 × 128", "seconds": fit.seconds, "peak (GB)": fit.peak_gigabytes}


def million(device: str, side: int = 1024) -> Iterator[Row]:
    """Take a few updates with a neuron for each of a million pixels. The peak is that of this whole process."""
    settings = {**LOCAL, "data.resize": side, "data.size": CHAINS, "data.held_out": 2, "network.synapses": "sparse"}
    machine, whole_ms, _ = timed_training("local", settings, device, updates_per_turn=1, rounds=3)
    yield {
        "work": f"`local` at {side:,} × {side:,}, 64 chains and 64 pictures",
        "weights": machine.J.numel(),
        "an update (s)": whole_ms / 1e3,
        "peak (GB)": _own_peak_gigabytes(),
    }


def _own_peak_gigabytes() -> float | None:
    if sys.platform == "win32":
        return None
    import resource

    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e9


def step_times(device: str, neurons: int = 20_000, side: int = 32, rounds: int = ROUNDS) -> Iterator[Row]:
    """Time a step with sparse synapses against plain torch, and one with shared synapses against its convolutions."""
    config = NetworkConfig(gain=1, density=min(1.0, 100 / neurons))
    net = initial_network(replace(wire(config, neurons), is_sparse=True), config, seed=0).to(device)
    yield _race(f"{neurons:,} neurons with 100 random synapses each", net, "plain torch, CSR", _csr_steps(net), rounds)
    for channels, lateral in ((64, True), (32, True), (32, False)):
        config = NetworkConfig(gain=1, hidden_gain=1, hidden=channels * side**2, hidden_to_hidden=lateral, radius=1.5)
        net = initial_network(wire_shared(config, (side, side, 3), classes=0), config, seed=0).to(device)
        name = f"{side} × {side} × 3 ⇄ {channels} channels{' that drive each other' if lateral else ''}, 3 × 3 filters"
        yield _race(name, net, "bare convolutions", _convolutions(net), rounds)


def _race(name: str, net: Network, rival: str, theirs: Work, rounds: int) -> Row:
    chains = Chains.fresh(net, range(CHAINS), Noise(0), DYNAMICS)

    def ours(steps: int) -> None:
        advance(net, chains, DYNAMICS, Noise(0), range(steps))

    times = interleaved({"ours": ours, "theirs": theirs}, rounds)
    return {
        "a step of 64 chains": name,
        "ours (ms)": times["ours"],
        "rival": rival,
        "its time (ms)": times["theirs"],
        "ratio": times["ours"] / times["theirs"],
    }


def _csr_steps(net: Network) -> Work:
    """BAOAB as a script would have it, with the transpose made ahead and a neuron's chains side by side."""
    synapses = net.synapses
    assert isinstance(synapses, Sparse)
    shape = (net.size, net.size)
    with warnings.catch_warnings(action="ignore"):
        J = torch.sparse_csr_tensor(*synapses.graph.incoming, synapses.weights, shape)
        transposed = torch.sparse_csr_tensor(*synapses.graph.outgoing, synapses.outgoing_weights, shape)
    x, velocity = torch.randn(2, net.size, CHAINS).to(net.b)

    def step() -> None:
        """Move all the chains once."""
        rates = x.tanh()
        error = (J @ rates).add_(net.b[:, None]).sub_(x)
        force = error - (1 - rates.square()) * (transposed @ error)
        velocity.add_(force, alpha=DYNAMICS.dt)
        x.add_(velocity, alpha=DYNAMICS.dt / 2)
        velocity.mul_(DYNAMICS.damping).add_(torch.randn_like(x), alpha=DYNAMICS.kick)
        x.add_(velocity, alpha=DYNAMICS.dt / 2)

    return repeated(step)


def _convolutions(net: Network) -> Work:
    """Each filter once forward and once transposed, on maps that are ready in torch's fastest layout."""
    assert isinstance(net.synapses, Blocks)
    shared = [block.synapses for block in net.synapses.blocks if isinstance(block.synapses, Shared)]
    parts = [(one.filtering, one.weights.permute(0, 3, 1, 2), _maps(one.filtering, net.b)) for one in shared]

    def step() -> None:
        for filtering, filters, (fine, coarse) in parts:
            functional.conv2d(fine, filters, None, filtering.stride, filtering.side // 2)
            functional.conv_transpose2d(coarse, filters, None, filtering.stride, filtering.side // 2)

    return repeated(step)


def _maps(filtering: Filtering, like: Tensor) -> list[Tensor]:
    return [torch.randn(CHAINS, *shape).to(like).permute(0, 3, 1, 2) for shape in (filtering.fine, filtering.coarse)]
