"""All that a model of a recording does, whichever family draws its bins."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from torch import Tensor

from nlm_lightning import ram
from nlm_lightning.codecs.recordings.codec import RecordingCodec
from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.errors import UserError
from nlm_lightning.families.in_time.running import run_free, stimulus_for
from nlm_lightning.families.sampler import Conditions, Sampler, Samples
from nlm_lightning.progress import log

TRIALS_AT_ONCE = 256


class Bin(NamedTuple):
    """The states of the data's neurons in one bin, and the log-probability of those that were known."""

    states: Tensor
    log_weights: Tensor


class Forecast(NamedTuple):
    """What a model says of real bins. For spikes it has log-likelihoods, and for a signal the states' `means`.

    `from_past` takes each neuron by itself, so that it gains nothing from the others in its bin.
    """

    log_likelihood: Tensor | None = None
    from_past: Tensor | None = None
    means: Tensor | None = None


class RecordingSampler(Sampler):
    """A sample is a whole trial, (bins, neurons). In the methods for one bin, `net` has been given its inputs."""

    codec: RecordingCodec

    @abstractmethod
    def draw_bin(self, net: Network, ids: Tensor, noise: Noise, time: int, known: Tensor | None = None) -> Bin:
        """One bin for each chain number. `known` holds the states that are given, and NaN for the others."""

    @abstractmethod
    def forecast(self, net: Network, states: Tensor, ids: Tensor) -> Forecast:
        """Score real bins. `ids` number any chains that this takes."""

    @abstractmethod
    def input_couplings(self, inputs: Tensor, states: Tensor) -> Tensor:
        """How each neuron answers each input, (neurons, inputs), by all paths and on average over these bins."""

    @abstractmethod
    def expected_states(self, net: Network, states: Tensor, unknown: Tensor) -> Tensor:
        """For each drawn bin, a less noisy guess at the neurons numbered in `unknown`."""

    def draw(self, ids: range, seed: int, given: Conditions) -> Samples:
        return Samples.gathered(self.blocks(ids, seed, given), len(ids), (self.bins_for(given), *self.codec.shape))

    def blocks(self, ids: range, seed: int, given: Conditions) -> Iterator[Samples]:
        """Run the trials free, some of them side by side at a time."""
        if given.columns or given.label is not None:
            raise UserError("A recording takes no label or column. Give it --start or --inputs.")
        bins = self.bins_for(given)
        start = given.start
        if start is not None and len(start) not in (1, len(ids)):
            raise UserError(f"The start has {len(start):,} trials. Give one, or ask for as many samples.")
        stimulus = stimulus_for(self.codec, given.stimulus, len(ids), _length(start) + bins)
        trial_bytes = bins * self.codec.shape[0] * self.codec.value_type.itemsize
        ram.require(
            2 * min(len(ids), TRIALS_AT_ONCE) * trial_bytes, f"Running for {bins:,} bins", "Lower --bins or --n."
        )
        for first in range(0, len(ids), TRIALS_AT_ONCE):
            own = slice(first, first + TRIALS_AT_ONCE)
            yield Samples(self._run(ids[own], Noise(seed), bins, _share(stimulus, own), _share(start, own)), [])

    def bins_for(self, given: Conditions) -> int:
        """As many as were asked for, or as the stimulus has after the start, or as a training trial had."""
        if given.bins is not None:
            bins = given.bins
        elif given.stimulus is not None:
            bins = _length(given.stimulus) - _length(given.start)
        else:
            bins = self.codec.usual_bins
        if bins < 1:
            raise UserError(f"Cannot run for {bins} bins. A stimulus must cover the start and the bins after it.")
        return bins

    def _run(self, ids: range, noise: Noise, bins: int, stimulus: Tensor | None, start: Tensor | None) -> Tensor:
        numbers = chain_numbers(ids, self.network.b.device)

        def draw_bin(inputs: Tensor, time: int) -> Tensor:
            return self.draw_bin(self.network.given(inputs), numbers, noise, time).states

        trials, resets = run_free(self.codec, draw_bin, len(ids), bins, stimulus, start)
        if resets:
            log.warning(
                f"In {resets:,} of {len(ids) * bins:,} bins a trial went beyond all the training data, "
                "and started again from the mean."
            )
        return trials

    def film(self, ids: range, seed: int, given: Conditions) -> Iterator[Tensor]:
        raise UserError("A recording has no GIF. Write a .npy, .csv or .png file.")


def _length(trials: Tensor | None) -> int:
    return 0 if trials is None else trials.shape[1]


def _share(trials: Tensor | None, own: slice) -> Tensor | None:
    """One trial stands for all."""
    return trials if trials is None or len(trials) == 1 else trials[own]
