"""All that a trained denoising network does. It works on a few pictures at a time, since each has many neurons."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.codecs.centred_pixels import CentredPixelCodec
from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.noise import Noise
from nlm_lightning.errors import DivergenceError, UserError
from nlm_lightning.families.denoising.annealing import Denoiser
from nlm_lightning.families.denoising.assessing import surprise
from nlm_lightning.families.denoising.cleaning import USUAL_ROUNDS, cleaned
from nlm_lightning.families.denoising.data_phase import with_noise
from nlm_lightning.families.filling import fill_in_batches, rows_with_gaps
from nlm_lightning.families.labelled import LabelledSampler
from nlm_lightning.families.sampler import (
    FRAMES,
    Assessment,
    Conditions,
    Restoration,
    Samples,
    require_room_for_draws,
)

# A CPU is fastest while its layers fit in its cache. A GPU needs more work at once.
CURRENTS_AT_ONCE = {"cpu": 1 << 22, "cuda": 1 << 26}
# What is filled in has to agree with what is known, and chains that trade their noise faster find that sooner.
FILLING_CHURN = 4.0


class DenoisingSampler(LabelledSampler):
    codec: CentredPixelCodec

    @cached_property
    def denoiser(self) -> Denoiser:
        return Denoiser(self.network, self.codec, len(self.classes), self.field_gain or 1.0)

    # Sampling

    def draw(self, ids: range, seed: int, given: Conditions) -> Samples:
        return Samples.gathered(self.blocks(ids, seed, given), len(ids), self.codec.shape)

    def blocks(self, ids: range, seed: int, given: Conditions) -> Iterator[Samples]:
        names = list(self.classes)
        with progress.task("Sampling", len(ids) * self.steps) as task:
            for numbers in chain_numbers(ids, self._device).split(self._block_size):
                labels = self._labels(numbers, seed, given)
                samples = self.denoiser.start(numbers, Noise(seed))
                for _, samples in self.denoiser.anneal(numbers, Noise(seed), self.steps, labels):  # noqa: B007
                    task.advance(len(numbers))
                yield Samples(self._pictures(samples), [names[label] for label in labels.tolist()] if names else [])

    def film(self, ids: range, seed: int, given: Conditions) -> Iterator[Tensor]:
        """It shows the noisy chains, and ends on the samples."""
        numbers = chain_numbers(ids, self._device)
        labels = self._labels(numbers, seed, given)
        shown = {self.steps * frame // FRAMES for frame in range(FRAMES)}
        samples = self.denoiser.start(numbers, Noise(seed))
        with progress.task("Sampling", self.steps) as task:
            for step, moment in enumerate(self.denoiser.anneal(numbers, Noise(seed), self.steps, labels)):
                chains, samples = moment
                task.advance()
                if step in shown:
                    yield self._pictures(chains)
        yield self._pictures(samples)

    def _labels(self, numbers: Tensor, seed: int, given: Conditions) -> Tensor:
        label = self.label_in(given)
        self.check_label(label)
        return self.classes_of(numbers, seed, label).to(self._device)

    # Restoring

    def fill(
        self, values: Tensor, missing: Tensor, draws: int, seed: int, labels: Sequence[str] | None = None
    ) -> Restoration:
        """Where a picture's class is not given, it is the one that best explains a first filling."""
        require_room_for_draws(draws, values)
        if self.steps < 1:
            raise UserError("Filling in takes at least one step.")
        given = self._given_labels(labels, len(values))
        with progress.task("Filling in", len(rows_with_gaps(missing)) * draws) as task:

            def guess(rows: Tensor, gaps: Tensor, ids: Tensor) -> Tensor:
                known = self.codec.encode_all(gaps)
                classes = self._classes_for_filling(known, given[rows], ids[::draws], seed)
                filled = []
                for guesses in torch.arange(len(ids)).split(self._block_size):
                    examples = guesses // draws
                    currents = self._filled(known[examples], classes[examples], ids[guesses], seed)
                    filled.append(self._pictures(currents))
                    task.advance(len(guesses))
                return torch.cat(filled)

            return fill_in_batches(values, missing, draws, guess)

    def _given_labels(self, labels: Sequence[str] | None, count: int) -> Tensor:
        """The number of each picture's class, or −1 if that is not known."""
        if labels is None:
            return torch.full((count,), -1)
        if len(labels) != count:
            raise UserError(f"There are {len(labels)} labels for {count} examples.")
        numbers = {name: number for number, name in enumerate(self.classes)}
        return torch.tensor([numbers.get(str(label), -1) for label in labels])

    def _classes_for_filling(self, known: Tensor, given: Tensor, ids: Tensor, seed: int) -> Tensor:
        classes = given.clamp(min=0)
        if not self.classes:
            return classes
        for rows in (given < 0).nonzero()[:, 0].split(self._block_size):
            if len(rows):
                classes[rows] = self._likeliest_classes(known[rows], ids[rows], seed)
        return classes

    def _likeliest_classes(self, known: Tensor, ids: Tensor, seed: int) -> Tensor:
        """Fill each picture in as each class in turn, and see which class is least surprised by the known pixels."""
        is_known = ~known.isnan().to(self._device)
        surprises = []
        for labels in self._each_label(len(known)):
            filled = self._filled(known, labels, ids, seed)
            surprises.append(surprise(self.denoiser, filled, labels, is_known))
        return self._log_weights(torch.stack(surprises, 1)).argmax(1)

    def _filled(self, known: Tensor, labels: Tensor, ids: Tensor, seed: int) -> Tensor:
        device = self._device
        known = known.to(self.network.b)
        moments = self.denoiser.anneal(ids.to(device), Noise(seed), self.steps, labels.to(device), known, FILLING_CHURN)
        for _, estimate in moments:
            filled = estimate
        return filled

    def denoise(self, values: Tensor, steps: int | None = None) -> Tensor:
        """With classes, each picture is cleaned as the class that is least surprised by the result."""
        rounds = USUAL_ROUNDS if steps is None else steps
        restored = []
        for noisy in self._currents_in_blocks(values):
            each_label = self._each_label(len(noisy))
            results = torch.stack([cleaned(self.denoiser, noisy, labels, rounds) for labels in each_label])
            restored.append(self._pictures(self._likeliest(results, each_label)))
        return torch.cat(restored)

    def _likeliest(self, results: Tensor, each_label: list[Tensor]) -> Tensor:
        if not self.classes:
            return results[0]
        surprises = [surprise(self.denoiser, *pair) for pair in zip(results, each_label, strict=True)]
        best = self._log_weights(torch.stack(surprises, 1)).argmax(1)
        return results[best, torch.arange(len(best))]

    # Judging given pictures

    def assess(self, values: Tensor) -> Assessment:
        surprises = []
        for clean in self._currents_in_blocks(values):
            by_label = [surprise(self.denoiser, clean, labels) for labels in self._each_label(len(clean))]
            surprises.append(torch.stack(by_label, 1))
        log_weights = self._log_weights(torch.cat(surprises))
        return Assessment(-log_weights.logsumexp(1), log_weights.softmax(1) if self.classes else None)

    def energies(self, values: Tensor, ids: range) -> Tensor:
        """Under noise as in training, with the label that gives the least, and before the hidden neurons relax."""
        denoiser = self.denoiser
        numbers = chain_numbers(ids, self._device).split(self._block_size)
        energies = [self.network.b.new_empty(0)]
        for clean, block in zip(self._currents_in_blocks(values), numbers, strict=False):
            by_label = []
            for labels in self._each_label(len(clean)):
                question = with_noise(denoiser.questioner, clean, labels, Noise(0), block, step=0)
                field = denoiser.layers.respond(question)
                mismatch = field - denoiser.questioner.answer(question, clean).nearest(field)
                by_label.append(mismatch.square().sum(1) / 2)
            energies.append(torch.stack(by_label).amin(0))
        return torch.cat(energies)

    def encode(self, values: Tensor) -> Tensor:
        return self.codec.encode_all(values)

    @property
    def state_widths(self) -> list[int]:
        return [self.codec.size]

    # What they all use

    @property
    def _device(self) -> torch.device:
        return self.network.b.device

    @property
    def _block_size(self) -> int:
        currents = CURRENTS_AT_ONCE["cpu" if self.network.b.is_cpu else "cuda"]
        return max(1, currents // self.network.size)

    def _currents_in_blocks(self, values: Tensor) -> Iterator[Tensor]:
        return (self.codec.encode(block).to(self.network.b) for block in values.split(self._block_size) if len(block))

    def _each_label(self, rows: int) -> list[Tensor]:
        """Each class in turn, for all the rows. A network without classes has one turn."""
        return [torch.full((rows,), label, device=self._device) for label in range(max(1, len(self.classes)))]

    def _log_weights(self, surprises: Tensor) -> Tensor:
        """The log-probability of each picture together with each class, up to a constant."""
        shares = torch.tensor(list(self.classes.values()) or [1.0], dtype=torch.float64)
        return shares.log() - surprises.cpu().double()

    def _pictures(self, currents: Tensor) -> Tensor:
        if not currents.sum().isfinite():
            raise DivergenceError("This network's estimates are not finite. Train it with a lower train.learning_rate.")
        return self.codec.decode(currents.cpu())
