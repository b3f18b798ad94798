"""The time of one Langevin step at several shapes, and how it grows with the size of the job."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.bench import rivals
from nlm_lightning.bench.timing import ROUNDS, Row, Work, interleaved, repeated
from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.families.recurrent.wiring import wire
from nlm_lightning.training.initial_weights import initial_network


class Shape(NamedTuple):
    """The size of a problem. With hidden neurons, its dynamics are BAOAB with precision and masses."""

    visible: int
    chains: int
    hidden: int = 0
    masked: bool = True

    def __str__(self) -> str:
        neurons = str(self.visible)
        if self.hidden:
            neurons += f" + {self.hidden} hidden"
            if not self.masked:
                neurons += ", unmasked"
        return f"{neurons} × {self.chains:,}"

    def build(self, device: str) -> tuple[Network, Tensor, Dynamics]:
        """Return a random network of this shape, the states that its chains start from, and their dynamics."""
        config = NetworkConfig(gain=1, hidden=self.hidden, hidden_to_hidden=not self.masked)
        net = initial_network(wire(config, self.visible), config, seed=0)
        if self.hidden:
            net.precision = torch.ones(net.size)
            dynamics = Dynamics("baoab", dt=0.2, masses=True)
        else:
            net.precision = None
            dynamics = Dynamics()
        x = torch.randn(self.chains, net.size, generator=torch.Generator().manual_seed(0))
        return net.to(device), x.to(device), dynamics


SHAPES = (
    Shape(visible=784, chains=1000),
    Shape(visible=768, chains=999),
    Shape(visible=30, chains=1000),
    Shape(visible=28, chains=999),
    Shape(visible=100, chains=1000),
    Shape(visible=23, chains=256, hidden=96),
    Shape(visible=784, chains=1),
    Shape(visible=768, chains=1),
    Shape(visible=32, chains=256, hidden=736),
    Shape(visible=32, chains=256, hidden=736, masked=False),
)
# Each is a shape and a number of steps.
SCALING_JOBS = (
    (Shape(visible=784, chains=1000), 10),
    (Shape(visible=23, chains=256, hidden=64), 1000),
)
SCALING_ROUNDS = 3
RIVALS: dict[str, rivals.Rival] = {
    "ours": rivals.ours,
    "16-bit": rivals.ours_narrow,
    "plain torch": rivals.plain_torch,
    "TorchEBM": rivals.torchebm,
    "products": rivals.products,
}


def step_times(device: str, shapes: tuple[Shape, ...] = SHAPES, rounds: int = ROUNDS) -> Iterator[Row]:
    """Time one step of every rival at each shape. A rival that is not installed has empty cells."""
    for shape in shapes:
        net, x, dynamics = shape.build(device)
        works = {}
        for name, rival in RIVALS.items():
            work = rival(net, x, dynamics)
            if work is not None:
                works[name] = work
        ms = interleaved(works, rounds)
        yield {
            "neurons × chains": str(shape),
            **{f"{name} (ms)": ms.get(name) for name in RIVALS},
            "ours / 16-bit": ms["ours"] / ms["16-bit"],
            "ours / products": ms["ours"] / ms["products"],
            "plain / ours": ms["plain torch"] / ms["ours"],
            "TorchEBM / ours": ms["TorchEBM"] / ms["ours"] if "TorchEBM" in ms else None,
        }


def scaling(device: str, jobs: tuple[tuple[Shape, int], ...] = SCALING_JOBS) -> Iterator[Row]:
    """Time each job as it is, with ten times the chains, and with ten times the steps."""
    for shape, steps in jobs:
        net, x, dynamics = shape.build(device)
        works = {
            "usual": _whole_calls(net, x, dynamics, steps),
            "more chains": _whole_calls(net, x.repeat(10, 1), dynamics, steps),
            "more steps": _whole_calls(net, x, dynamics, 10 * steps),
        }
        ms = interleaved(works, SCALING_ROUNDS)
        yield {
            "job": f"{shape}, {steps:,} steps",
            "ms": ms["usual"],
            "10 × the chains takes": ms["more chains"] / ms["usual"],
            "10 × the steps takes": ms["more steps"] / ms["usual"],
        }


def _whole_calls(net: Network, x: Tensor, dynamics: Dynamics, steps: int) -> Work:
    """Return work in which a repeat is one call of `langevin` with all the steps."""
    take_steps = rivals.ours(net, x, dynamics)
    return repeated(partial(take_steps, steps))
