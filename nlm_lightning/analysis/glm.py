"""A generalised linear model (GLM): each neuron's mean follows from one weighted sum of the inputs."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from nlm_lightning.core.functions import log_sigmoid, sigmoid
from nlm_lightning.core.products import product
from nlm_lightning.core.rule import shrinkage

BATCH = 512
MOST_UPDATES = 2000
FEWEST_UPDATES = 100
MOST_EPOCHS = 30
LEARNING_RATE = 0.02
# It has the same penalty on weak couplings as the preset `recording`, or it would lose by overfitting alone.
EVIDENCE = 1.3
CHECKS = 20
# The fit ends once the held-out score has not risen at this many checks.
PATIENCE = 8


class Law(Protocol):
    """How a neuron's value is spread, given its weighted sum u. The link is the canonical one."""

    def mean(self, u: Tensor) -> Tensor: ...

    def link(self, mean: Tensor) -> Tensor: ...

    def log_likelihood(self, u: Tensor, y: Tensor) -> Tensor: ...

    def draw(self, u: Tensor, generator: torch.Generator) -> Tensor: ...


class Bernoulli:
    def mean(self, u: Tensor) -> Tensor:
        return sigmoid(u)

    def link(self, mean: Tensor) -> Tensor:
        return mean.logit()

    def log_likelihood(self, u: Tensor, y: Tensor) -> Tensor:
        return log_sigmoid(u * (2 * y - 1))

    def draw(self, u: Tensor, generator: torch.Generator) -> Tensor:
        return torch.bernoulli(self.mean(u), generator=generator)


class Poisson(NamedTuple):
    """Rates and draws stop at the `highest` count, or a run that excites itself would overflow."""

    highest: int

    def mean(self, u: Tensor) -> Tensor:
        return u.clamp(-30, math.log(self.highest)).exp()

    def link(self, mean: Tensor) -> Tensor:
        return mean.log()

    def log_likelihood(self, u: Tensor, y: Tensor) -> Tensor:
        rate = self.mean(u)
        return y * rate.log() - rate - (y + 1).lgamma()

    def draw(self, u: Tensor, generator: torch.Generator) -> Tensor:
        return torch.poisson(self.mean(u), generator).clamp_(max=self.highest)


class Gaussian(NamedTuple):
    """The likelihood has unit variance. Draws have the covariance `factor @ factor.T`."""

    factor: Tensor

    def mean(self, u: Tensor) -> Tensor:
        return u

    def link(self, mean: Tensor) -> Tensor:
        return mean

    def log_likelihood(self, u: Tensor, y: Tensor) -> Tensor:
        return -0.5 * ((y - u).square() + math.log(2 * math.pi))

    def draw(self, u: Tensor, generator: torch.Generator) -> Tensor:
        return u + torch.randn(u.shape, generator=generator) @ self.factor.T


class GLM(NamedTuple):
    """`weights` are (inputs, neurons)."""

    law: Law
    weights: Tensor
    bias: Tensor

    def __call__(self, inputs: Tensor) -> Tensor:
        return product(inputs, self.weights, self.bias)


def fit_glm(
    law: Law,
    inputs_of: Callable[[Tensor], Tensor],
    targets: Tensor,
    means: Tensor,
    paces: Tensor,
    held_out: tuple[Tensor, Tensor],
) -> GLM:
    """Climb the likelihood with Adam, and return the weights that did best on the `held_out` inputs and targets.

    It starts from the neurons' `means`. The weights from input j learn at `paces[j]` times the rate.
    """
    updates = min(MOST_UPDATES, max(FEWEST_UPDATES, MOST_EPOCHS * len(targets) // BATCH))
    unpaced = torch.zeros(len(paces), targets.shape[1])
    bias = law.link(means).float()
    optimizer = torch.optim.Adam([unpaced, bias], LEARNING_RATE, fused=True)
    average = GLM(law, unpaced.clone(), bias.clone())
    best = _Best(held_out)
    best.consider(average)
    generator = torch.Generator().manual_seed(0)
    for update in range(1, updates + 1):
        rows = torch.randint(len(targets), (BATCH,), generator=generator)
        inputs = inputs_of(rows)
        weights = unpaced * paces[:, None]
        errors = law.mean(GLM(law, weights, bias)(inputs)) - targets[rows]
        penalty = shrinkage(weights, _typical(inputs), _typical(errors), len(targets), EVIDENCE)
        unpaced.grad = penalty.add_(product(inputs.T, errors), alpha=1 / BATCH)
        bias.grad = errors.mean(0)
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * min(1.0, 1.5 * (1 - update / updates))
        optimizer.step()

        share = 1 / (1 + update / 10)
        average.weights.lerp_(unpaced * paces[:, None], share)
        average.bias.lerp_(bias, share)
        if update % (updates // CHECKS) == 0 and not best.consider(average):
            break
    return best.model


def _typical(values: Tensor) -> Tensor:
    return values.square().mean(0).sqrt()


class _Best:
    model: GLM

    def __init__(self, held_out: tuple[Tensor, Tensor]) -> None:
        self.inputs, self.targets = held_out
        self.score = -math.inf
        self.checks_since = 0

    def consider(self, model: GLM) -> bool:
        """Keep a copy of the model if it is the best so far. Returns whether to go on."""
        score = float(model.law.log_likelihood(model(self.inputs), self.targets.float()).sum())
        self.checks_since += 1
        if score > self.score:
            self.model = GLM(model.law, model.weights.clone(), model.bias.clone())
            self.score = score
            self.checks_since = 0
        return self.checks_since < PATIENCE
