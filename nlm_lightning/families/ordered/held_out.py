"""The held-out examples, ready to judge an ordered network while it trains."""

from torch import Tensor

from nlm_lightning.codecs.codec import ReadoutCodec
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.team import Team
from nlm_lightning.families.ordered.inference import log_likelihood
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.readers.examples import Examples

DRAWS = 2


class HeldOutRows:
    """They are encoded once, and each process scores its share."""

    def __init__(self, codec: ReadoutCodec, rows: Examples, team: Team) -> None:
        codes, self.log_shares, _ = codec.locate(codec.conforming(rows.values, rows.columns))
        self.codes = codes[team.own].T.long().contiguous().to(team.device)
        self.team = team

    def __call__(self, net: Network) -> Tensor:
        """Their log-likelihoods in nats, the same on every process. All must call it."""
        assert isinstance(net, OrderedNetwork)
        own = log_likelihood(net, self.codes, DRAWS, Noise(0))
        return self.team.gather(own, len(self.log_shares)).cpu() + self.log_shares
