"""What the samplers of all ordered networks share: no chains, and a likelihood that needs no annealing."""

from collections.abc import Iterator

from torch import Tensor

from nlm_lightning.codecs.codec import ReadoutCodec
from nlm_lightning.core.noise import Noise
from nlm_lightning.errors import UserError
from nlm_lightning.families.ordered.inference import log_likelihood
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.families.sampler import LIKELIHOOD_DRAWS, Conditions, Sampler


class OrderedSampler(Sampler):
    """A sample is one sweep through the network, so `steps` mean nothing."""

    network: OrderedNetwork
    codec: ReadoutCodec

    def film(self, ids: range, seed: int, given: Conditions) -> Iterator[Tensor]:
        raise UserError(
            "An ordered network draws a sample in one sweep, so there are no steps to show in a GIF. "
            "Write a .png or .npy file, or train a recurrent network, such as --config pixels."
        )

    def denoise(self, values: Tensor, steps: int | None = None) -> Tensor:
        raise UserError("Nothing is missing, and an ordered network does not denoise. Give a mask.")

    def encode(self, values: Tensor) -> Tensor:
        return self.codec.positions(values)

    @property
    def state_widths(self) -> list[int]:
        return [len(self.codec.readouts)]

    def log_likelihood(self, values: Tensor, draws: int = LIKELIHOOD_DRAWS, seed: int = 0) -> Tensor:
        logs, _ = self.score(values, draws, seed)
        return logs

    def score(self, values: Tensor, draws: int = LIKELIHOOD_DRAWS, seed: int = 0) -> tuple[Tensor, Tensor]:
        """The log-likelihood of whole examples, and which of them have a value that samples never have."""
        codes, log_shares, is_unseen = self.codec.locate(values)
        by_group = codes.T.long().to(self.network.b.device)
        of_codes = log_likelihood(self.network, by_group, draws, Noise(seed))
        return of_codes.cpu() + log_shares, is_unseen.any(1)
