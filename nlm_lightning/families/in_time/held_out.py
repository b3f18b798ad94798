"""Some held-out bins of a recording, ready to judge a network while it trains."""

from collections.abc import Callable

from torch import Tensor

from nlm_lightning.analysis.subsets import fixed_order
from nlm_lightning.codecs.recordings.codec import RecordingCodec
from nlm_lightning.core.network import Network
from nlm_lightning.core.team import Team
from nlm_lightning.readers.examples import Examples

MOST_BINS = 4096

# From a network that has been given the inputs of some bins, their states and their numbers, to a score for each.
Score = Callable[[Network, Tensor, Tensor], Tensor]


def spread_bins(bins: int, most: int) -> Tensor:
    """The numbers of at most `most` bins, in order. They are drawn at random, as a stride could meet a rhythm."""
    return fixed_order(bins)[:most].sort().values


class HeldOutBins:
    """They are encoded once, and each process scores its share."""

    def __init__(self, codec: RecordingCodec, held_out: Examples, team: Team, score: Score) -> None:
        rows = spread_bins(len(held_out), MOST_BINS)
        own = rows[team.own]
        self.count = len(rows)
        self.ids = own.int().to(team.device)
        self.states = codec.encode_examples(held_out)[own].to(team.device)
        self.inputs = codec.inputs_of(held_out)(own).to(team.device)
        self.team = team
        self.score = score

    def __call__(self, net: Network) -> Tensor:
        """Their log-likelihoods in nats, the same on every process. All must call it."""
        own = self.score(net.given(self.inputs), self.states, self.ids)
        return self.team.gather(own, self.count).cpu()
