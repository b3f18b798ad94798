"""The held-out rows, ready to judge an ordered network while it trains."""

from torch import Tensor

from nlm_lightning.codecs.choosing import conforming
from nlm_lightning.codecs.codec import ReadoutCodec
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.families.ordered.inference import log_likelihood
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.readers.examples import Examples
from nlm_lightning.training.team import Team

DRAWS = 2


class HeldOutRows:
    def __init__(self, codec: ReadoutCodec, rows: Examples, team: Team) -> None:
        codes, self.log_shares, _ = codec.locate(conforming(codec, rows.values, rows.columns))
        self.codes, self.team = codes[team.own].T.long().contiguous().to(team.device), team

    def likelihoods(self, net: Network) -> Tensor:
        """In nats, the same on every process. All must call it."""
        assert isinstance(net, OrderedNetwork)
        own = log_likelihood(net, self.codes, DRAWS, Noise(0))
        return self.team.gather(own, len(self.log_shares)).cpu() + self.log_shares
