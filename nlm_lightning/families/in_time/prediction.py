"""Predicting some neurons of a recording from the others, with a particle filter."""

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.families.in_time.running import Runs, stimulus_for
from nlm_lightning.families.in_time.sampler import RecordingSampler
from nlm_lightning.families.sampler import Restoration, require_room_for_draws

LEAST_PARTICLES = 16
# `expected_states` is costly, and is asked of this many particles.
PARTICLES_CONSULTED = 4
PARTICLES_AT_ONCE = 1024


@torch.no_grad()
def predict(sampler: RecordingSampler, trials: Tensor, stimulus: Tensor | None, draws: int, seed: int) -> Restoration:
    """Fill the NaNs of (trials, bins, neurons). `best` is each one's mean, given the others up to and in its bin."""
    require_room_for_draws(draws, trials)
    particles = max(LEAST_PARTICLES, draws)
    stimulus = stimulus_for(sampler.codec, stimulus, len(trials), trials.shape[1])
    best = trials.clone()
    drawn = trials.repeat(draws, 1, 1, 1)
    at_once = max(1, PARTICLES_AT_ONCE // particles)
    for first in range(0, len(trials), at_once):
        own = slice(first, first + at_once)
        own_stimulus = stimulus
        if stimulus is not None and len(stimulus) > 1:
            own_stimulus = stimulus[own].repeat_interleave(particles, 0)
        followed = _Filter(sampler, trials[own], own_stimulus, first, particles, Noise(seed))
        means, paths = followed.run()
        best[own][..., followed.unknown.cpu()] = means
        drawn[:, own][..., followed.unknown.cpu()] = paths[:draws]
    is_missing = trials.isnan()
    spread = drawn.std(0, correction=0) * is_missing
    return Restoration(torch.where(is_missing, best, trials), spread, drawn)


class _Filter:
    """Each trial has a run of particles, which differ in what the unknown neurons have done so far."""

    def __init__(
        self,
        sampler: RecordingSampler,
        trials: Tensor,
        stimulus: Tensor | None,
        first: int,
        particles: int,
        noise: Noise,
    ) -> None:
        device = sampler.network.b.device
        self.sampler = sampler
        self.trials = trials.to(device)
        self.particles = particles
        self.noise = noise
        self.runs = Runs(sampler.codec, len(trials) * particles, stimulus)
        self.ids = chain_numbers(range(first * particles, (first + len(trials)) * particles), device)
        (self.unknown,) = self.trials.isnan().flatten(0, 1).any(0).nonzero(as_tuple=True)
        self.run_starts = torch.arange(0, len(self.ids), particles, device=device)[:, None]

    def run(self) -> tuple[Tensor, Tensor]:
        """The unknown neurons' means, (trials, bins, unknown), and a whole path for each particle before those axes."""
        bins = self.trials.shape[1]
        means = []
        steps = []
        with progress.task("Predicting", bins) as task:
            for known in self.trials.unbind(1):
                mean, values, parents = self._step(known.repeat_interleave(self.particles, 0))
                means.append(mean[:, self.unknown])
                steps.append((values[:, self.unknown], parents))
                task.advance(1)
        paths = _traced_back(steps).unflatten(0, (-1, self.particles)).transpose(0, 1)
        return torch.stack(means, 1).cpu(), paths.cpu()

    def _step(self, known: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Draw the unknown neurons, and keep each particle in proportion to how well it explains the known ones."""
        sampler = self.sampler
        codec = sampler.codec
        runs = self.runs
        net = sampler.network.given(runs.inputs())
        states, log_weights = sampler.draw_bin(net, self.ids, self.noise, runs.time, codec.encode_bin(known, runs.past))
        parents = self._resampled(log_weights)

        stride = self.particles // PARTICLES_CONSULTED
        consulted = parents.view(-1, self.particles)[:, ::stride].flatten()
        expected = sampler.expected_states(net.for_chains(consulted), states[consulted], self.unknown)
        guesses = codec.decode_bin(expected, runs.past.rows(consulted)).float()
        mean = guesses.unflatten(0, (len(self.trials), -1)).mean(1)

        runs.past = runs.past.rows(parents)
        values = torch.where(known.isnan(), codec.decode_bin(states[parents], runs.past).to(known), known)
        runs.append(values)
        return mean, values, parents

    def _resampled(self, log_weights: Tensor) -> Tensor:
        """Systematic resampling: the parent of each particle."""
        cumulative = log_weights.view(-1, self.particles).double().softmax(1).cumsum(1)
        normals = self.noise.draw(Stream.ACCEPTANCE, self.ids[:: self.particles].contiguous(), 1, self.runs.time)
        places = torch.arange(self.particles, device=normals.device)
        quantiles = (places + torch.special.ndtr(normals.double())) / self.particles
        parents = torch.searchsorted(cumulative, quantiles).clamp_(max=self.particles - 1)
        return (self.run_starts + parents).flatten()


def _traced_back(steps: list[tuple[Tensor, Tensor]]) -> Tensor:
    """Follow the last particles back through their ancestors. Returns (particles, bins, unknown)."""
    _, last_parents = steps[-1]
    line = torch.arange(len(last_parents), device=last_parents.device)
    path = []
    for values, parents in reversed(steps):
        path.append(values[line])
        line = parents[line]
    return torch.stack(path[::-1], 1)
