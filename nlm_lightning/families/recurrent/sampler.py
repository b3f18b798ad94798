"""All that a trained recurrent network does: its chains draw samples, fill gaps and denoise."""

from collections.abc import Sequence

import torch
from torch import Tensor

from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.noise import Noise
from nlm_lightning.errors import UserError
from nlm_lightning.families.recurrent import assessing, descent, filling
from nlm_lightning.families.recurrent.chains import ChainSampler
from nlm_lightning.families.sampler import LIKELIHOOD_DRAWS, Assessment, Restoration


class RecurrentSampler(ChainSampler):
    def fill(
        self, values: Tensor, missing: Tensor, draws: int, seed: int, labels: Sequence[str] | None = None
    ) -> Restoration:
        return filling.fill(self, values, missing, draws, seed, labels)

    def denoise(self, values: Tensor, steps: int | None = None) -> Tensor:
        return descent.denoise(self, values, steps)

    def encode(self, values: Tensor) -> Tensor:
        return assessing.encode(self, values)

    def assess(self, values: Tensor) -> Assessment:
        return assessing.assess(self, values)

    def why_no_classes(self) -> str | None:
        if self.classes and not self.dynamics.onsager:
            return "Classifying does not apply with dynamics.onsager=false: energies then give no probabilities."
        return super().why_no_classes()

    def log_likelihood(self, values: Tensor, draws: int = LIKELIHOOD_DRAWS, seed: int = 0) -> Tensor:
        self.dynamics.require_equilibrium("The likelihood")
        raise UserError("A recurrent network's likelihood needs annealing. Use analyze(run, 'likelihood').")

    def energies(self, values: Tensor, ids: range) -> Tensor:
        """With each example clamped, while the labels, the hidden neurons and the empty cells run free."""
        net = self.network
        x = torch.nn.functional.pad(self.codec.encode_all(values), (0, len(self.classes)), value=torch.nan)
        if net.hidden or x.isnan().any():
            x = filling.clamped_run(self, x, chain_numbers(ids, net.b.device), Noise(0))
        return net.energy(x.to(net.b))
