"""The network and its baselines, behind one interface: each scores a bin from its inputs, and draws one."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from nlm_lightning.analysis.glm import GLM, Bernoulli, Gaussian, Law, Poisson, fit_glm
from nlm_lightning.codecs.recordings.codec import RecordingCodec, SpikeCodec
from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.noise import Noise
from nlm_lightning.families.in_time.held_out import MOST_BINS, spread_bins
from nlm_lightning.families.in_time.sampler import Forecast, RecordingSampler
from nlm_lightning.readers.examples import Examples

NETWORK = "network"
COUPLED = "coupled GLM"
INDEPENDENT = "independent bins"


class Predictor(ABC):
    """Tensors come and go on the CPU. `states` are as the codec encodes them."""

    @abstractmethod
    def forecast(self, inputs: Tensor, states: Tensor, rows: Tensor) -> Forecast:
        """Score some held-out bins, whose numbers are `rows`."""

    @abstractmethod
    def draw(self, inputs: Tensor, time: int) -> Tensor:
        """The states of one bin of a free run."""


class NetworkPredictor(Predictor):
    def __init__(self, sampler: RecordingSampler, seed: int) -> None:
        self.sampler = sampler
        self.device = sampler.network.b.device
        self.noise = Noise(seed)

    def forecast(self, inputs: Tensor, states: Tensor, rows: Tensor) -> Forecast:
        net = self.sampler.network.given(inputs)
        found = self.sampler.forecast(net, states.to(self.device), rows.int().to(self.device))
        return Forecast(*(None if part is None else part.cpu() for part in found))

    def draw(self, inputs: Tensor, time: int) -> Tensor:
        ids = chain_numbers(range(len(inputs)), self.device)
        return self.sampler.draw_bin(self.sampler.network.given(inputs), ids, self.noise, time).states.cpu()


class LinearPredictor(Predictor):
    """A GLM has no couplings within a bin, so its likelihood is the same with them and without."""

    def __init__(self, glm: GLM, seed: int) -> None:
        self.glm = glm
        self.generator = torch.Generator().manual_seed(seed)

    def forecast(self, inputs: Tensor, states: Tensor, rows: Tensor) -> Forecast:
        u = self.glm(inputs)
        if isinstance(self.glm.law, Gaussian):
            return Forecast(means=u)
        log_likelihood = self.glm.law.log_likelihood(u, states.float()).sum(1, dtype=torch.float64)
        return Forecast(log_likelihood, log_likelihood)

    def draw(self, inputs: Tensor, time: int) -> Tensor:
        return self.glm.law.draw(self.glm(inputs), self.generator)


class IndependentCounts(Predictor):
    """Each neuron draws its count from its own histogram, whatever came before."""

    def __init__(self, codec: SpikeCodec, seed: int) -> None:
        self.shares = codec.shares.cpu()
        self.generator = torch.Generator().manual_seed(seed)

    def forecast(self, inputs: Tensor, states: Tensor, rows: Tensor) -> Forecast:
        log_likelihood = self.shares.log().gather(1, states.T.long()).sum(0, dtype=torch.float64)
        return Forecast(log_likelihood, log_likelihood)

    def draw(self, inputs: Tensor, time: int) -> Tensor:
        return torch.multinomial(self.shares, len(inputs), replacement=True, generator=self.generator).T


def mean_rates(codec: SpikeCodec) -> LinearPredictor:
    """What bits per spike are counted from: each neuron fires at its mean rate, as a coin or as a Poisson count."""
    law = _law_of_spikes(codec)
    return _uncoupled(codec, law, law.link(_mean_counts(codec)), seed=0)


def coupled_glm(codec: RecordingCodec, train: Examples, held_out: Examples, seed: int) -> LinearPredictor:
    """It has the network's inputs, and is stopped by the same held-out bins. For a signal it is an autoregression."""
    inputs_of = codec.inputs_of(train)
    targets = codec.encode_examples(train)
    checked = spread_bins(len(held_out), MOST_BINS)
    checks = codec.inputs_of(held_out)(checked), codec.encode_examples(held_out)[checked]
    paces = torch.cat([torch.full((one.size,), one.pace) for one in codec.input_populations])
    if isinstance(codec, SpikeCodec):
        glm = fit_glm(_law_of_spikes(codec), inputs_of, targets, _mean_counts(codec), paces, checks)
        return LinearPredictor(glm, seed)
    glm = fit_glm(Gaussian(torch.eye(codec.size)), inputs_of, targets, torch.zeros(codec.size), paces, checks)
    rows = spread_bins(len(train), MOST_BINS)
    residuals = targets[rows] - glm(inputs_of(rows))
    variances, directions = torch.linalg.eigh(residuals.T @ residuals / len(rows))
    return LinearPredictor(glm._replace(law=Gaussian(directions * variances.clamp(min=0).sqrt())), seed)


def independent(codec: RecordingCodec, seed: int) -> tuple[str, Predictor]:
    """The model with no couplings, and its name. A signal's codec already has each channel follow its last value."""
    if isinstance(codec, SpikeCodec):
        return INDEPENDENT, IndependentCounts(codec, seed)
    return "independent AR(1)", _uncoupled(codec, Gaussian(torch.eye(codec.size)), torch.zeros(codec.size), seed)


def _uncoupled(codec: RecordingCodec, law: Law, bias: Tensor, seed: int) -> LinearPredictor:
    """A GLM that ignores its inputs."""
    inputs = sum(population.size for population in codec.input_populations)
    return LinearPredictor(GLM(law, torch.zeros(inputs, len(bias)), bias), seed)


def _law_of_spikes(codec: SpikeCodec) -> Law:
    return Bernoulli() if codec.levels == 2 else Poisson(codec.levels - 1)


def _mean_counts(codec: SpikeCodec) -> Tensor:
    return codec.shares.cpu() @ torch.arange(codec.levels, dtype=torch.float32)
