"""The time of one Langevin step at several shapes, and how it grows with the size of the job."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.bench import rivals
from nlm_lightning.bench.timing import ROUNDS, Row, interleaved
from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.sampling import langevin
from nlm_lightning.families.recurrent.wiring import wire
from nlm_lightning.training.initial_weights import initial_network


class Shape(NamedTuple):
    """With hidden neurons, the dynamics are BAOAB with precision and masses."""

    visible: int
    chains: int
    hidden: int = 0
    masked: bool = True

    def __str__(self) -> str:
        hidden = f" + {self.hidden} hidden{'' if self.masked else ', unmasked'}" if self.hidden else ""
        return f"{self.visible}{hidden} × {self.chains:,}"

    def build(self, device: str) -> tuple[Network, Tensor, Dynamics]:
        config = NetworkConfig(gain=1, hidden=self.hidden, hidden_to_hidden=not self.masked)
        net = initial_network(wire(config, self.visible), config, seed=0)
        net.precision = torch.ones(net.size) if self.hidden else None
        x = torch.randn(self.chains, net.size, generator=torch.Generator().manual_seed(0))
        return net.to(device), x.to(device), Dynamics("baoab", 0.2, masses=True) if self.hidden else Dynamics()


SHAPES = (
    *(Shape(784, 1000), Shape(768, 999)),
    *(Shape(30, 1000), Shape(28, 999), Shape(100, 1000), Shape(23, 256, 96)),
    *(Shape(784, 1), Shape(768, 1)),
    *(Shape(32, 256, 736), Shape(32, 256, 736, masked=False)),
)
RIVALS = {
    "ours": rivals.ours,
    "16-bit": rivals.ours_narrow,
    "plain torch": rivals.plain_torch,
    "TorchEBM": rivals.torchebm,
    "products": rivals.products,
}


def step_times(device: str, shapes: tuple[Shape, ...] = SHAPES, rounds: int = ROUNDS) -> Iterator[Row]:
    for shape in shapes:
        problem = shape.build(device)
        ms = interleaved({name: work for name, make in RIVALS.items() if (work := make(*problem))}, rounds)
        yield {
            "neurons × chains": str(shape),
            **{f"{name} (ms)": ms.get(name) for name in RIVALS},
            "ours / 16-bit": ms["ours"] / ms["16-bit"],
            "ours / products": ms["ours"] / ms["products"],
            "plain / ours": ms["plain torch"] / ms["ours"],
            "TorchEBM / ours": ms["TorchEBM"] / ms["ours"] if "TorchEBM" in ms else None,
        }


def scaling(device: str) -> Iterator[Row]:
    yield from (_growth(shape, steps, device) for shape, steps in ((Shape(784, 1000), 10), (Shape(23, 256, 64), 1000)))


def _growth(shape: Shape, steps: int, device: str) -> Row:
    net, x, dynamics = shape.build(device)
    many = x.repeat(10, 1)

    def run(start: Tensor, length: int, times: int) -> None:
        for _ in range(times):
            langevin(net, start, length, dynamics.dt, integrator=dynamics.integrator, masses=dynamics.masses)

    jobs = {"usual": (x, steps), "chains": (many, steps), "steps": (x, 10 * steps)}
    ms = interleaved({name: partial(run, *job) for name, job in jobs.items()}, rounds=3)
    return {
        "job": f"{shape}, {steps:,} steps",
        "ms": ms["usual"],
        "10 × the chains takes": ms["chains"] / ms["usual"],
        "10 × the steps takes": ms["steps"] / ms["usual"],
    }
