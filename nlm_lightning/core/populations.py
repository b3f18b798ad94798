"""A network's neurons as named groups: where each group sits in a state, and when it is clamped."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import torch
from torch import Tensor


class Clamped(IntEnum):
    """When a population's currents are given to it. Each includes the one before."""

    NEVER = 0
    IN_DATA_PHASE = 1
    IN_SAMPLING = 2
    ALWAYS = 3


class LogPrecision(NamedTuple):
    """Where log w starts, and the lowest and highest that it may learn."""

    start: float = 0.0
    lowest: float = 0.0
    highest: float = 0.0

    @classmethod
    def fixed(cls, precision: float) -> "LogPrecision":
        value = math.log(precision)
        return cls(value, value, value)


UNIT_PRECISION = LogPrecision()


@dataclass(frozen=True)
class Population:
    name: str
    size: int
    log_precision: LogPrecision = UNIT_PRECISION
    clamped: Clamped = Clamped.NEVER


@dataclass(frozen=True)
class InputPopulation(Population):
    """Neurons that are always clamped and have no energy. Their synapses learn at `pace` times the learning rate."""

    clamped: Clamped = Clamped.ALWAYS
    pace: float = 1.0
    drives_hidden: bool = True


class Map(NamedTuple):
    """A population whose neurons lie in a grid of (height, width, channels)."""

    population: Population
    shape: tuple[int, int, int]


def data_population(size: int, log_precision: LogPrecision = UNIT_PRECISION) -> Population:
    return Population("data", size, log_precision, Clamped.IN_DATA_PHASE)


def label_population(classes: int, log_precision: LogPrecision = UNIT_PRECISION) -> Population:
    """Left free while sampling, many chains from noise would settle between classes."""
    return Population("labels", classes, log_precision, Clamped.IN_SAMPLING)


class Populations(tuple[Population, ...]):
    """All of a network's neurons, in order. Those that are never clamped come last."""

    @property
    def size(self) -> int:
        return sum(population.size for population in self)

    @property
    def hidden(self) -> int:
        return sum(population.size for population in self if population.clamped is Clamped.NEVER)

    def neurons(self, name: str) -> slice:
        position = [population.name for population in self].index(name)
        first = Populations(self[:position]).size
        return slice(first, first + self[position].size)

    def clamped(self, when: Clamped) -> Tensor:
        return self._for_each_neuron([population.clamped >= when for population in self])

    def log_precisions(self) -> Tensor:
        """One row for each field of `LogPrecision`."""
        return self._for_each_neuron([population.log_precision for population in self]).T.contiguous()

    def _for_each_neuron(self, values: list[bool] | list[LogPrecision]) -> Tensor:
        return torch.tensor(values).repeat_interleave(torch.tensor([population.size for population in self]), 0)
