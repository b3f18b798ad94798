"""What all models with an ordered network share: no chains, and a likelihood that needs no annealing."""

from dataclasses import dataclass
from typing import Any, NoReturn

from torch import Tensor

from nlm_lightning.codecs.codec import ReadoutCodec
from nlm_lightning.core.noise import Noise
from nlm_lightning.families.ordered.inference import log_likelihood
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.model.model import Model

LIKELIHOOD_DRAWS = 32


@dataclass(frozen=True)
class OrderedModel(Model):
    """It is sampled in one sweep, so `steps` mean nothing."""

    network: OrderedNetwork
    codec: ReadoutCodec

    def evolve(self, *_: Any, **__: Any) -> NoReturn:
        self.network.field(self.network.b)

    def log_likelihood(self, rows: Any, draws: int = LIKELIHOOD_DRAWS, seed: int = 0) -> Tensor:
        """Of each row of a DataFrame, or each example in an array like those of `sample`, in nats. Low ones are odd."""
        return self.score(self.whole_examples(rows), draws, seed)[0]

    def whole_examples(self, rows: Any) -> Tensor:
        """What the user gave, as the codec takes it."""
        raise NotImplementedError

    def score(self, values: Tensor, draws: int = LIKELIHOOD_DRAWS, seed: int = 0) -> tuple[Tensor, Tensor]:
        """The log-likelihood of whole examples, and which of them have a value that samples never have."""
        codes, log_shares, is_unseen = self.codec.locate(values)
        of_codes = log_likelihood(self.network, codes.T.long().to(self.network.J.device), draws, Noise(seed))
        return of_codes.cpu() + log_shares, is_unseen.any(1)
