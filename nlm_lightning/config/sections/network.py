"""The settings under `network.`: the family, the neurons, and the synapses between them."""

import math
from dataclasses import dataclass

from nlm_lightning.config.section import Reasons, Section
from nlm_lightning.config.setting import Resume, setting
from nlm_lightning.errors import UserError


@dataclass
class NetworkConfig(Section):
    """The network's family, neurons and synapses."""

    ON_RESUME = Resume.FIXED

    gain: float = setting(2.0, least=0, most=100, built_in=True)
    """The gain g, which sets the size of the random starting couplings. Their variance is g²/N, for N neurons."""

    hidden: int = setting(0, least=0, common=True)
    """The number of hidden neurons, which are those that the data does not set."""

    hidden_gain: float = setting(3.0, least=0, most=100, built_in=True)
    """The gain g of the couplings into a hidden layer. They start with variance g²/N, where N is the size of the layer
    before."""

    hidden_to_hidden: bool = setting(False, built_in=True)
    """Connect the hidden neurons to each other."""

    layers: int = setting(1, least=1, built_in=True)
    """Divide the hidden neurons into this many equal layers, each wired only to the one before and the one after."""

    bottleneck: int = setting(0, least=0, built_in=True)
    """How many of the hidden neurons form a [bottleneck](model.md#the-bottleneck), which alone drives the pixels."""

    density: float = setting(1.0, above=0, most=1, built_in=True)
    """The share of the synapses that exist. They are chosen at random."""

    radius: float | None = setting(None, least=1, built_in=True)
    """The length of the longest synapse, in pixels. This gives local receptive fields, and needs a recurrent network
    with no autoencoder."""

    inhibitory: float | None = setting(None, least=0, most=1, built_in=True)
    """The share of neurons that are inhibitory. If it is set, all of a neuron's outgoing synapses have one sign, which
    is Dale's law."""

    learn_precision: bool = setting(False)
    """Learn each neuron's precision w, which is the weight of its term in the energy. It is learned as log w."""

    log_precision_limit: float = setting(3.0, above=0, most=20)
    """Keep the logarithm of each precision within plus or minus this limit."""

    least_precision: float | None = setting(None, above=0)
    """The starting and the lowest precision of the data's neurons. If there is a bottleneck, it applies to the
    bottleneck's neurons instead."""

    hidden_precision: float = setting(1.0, above=0, built_in=True)
    """The starting precision of the hidden neurons outside the bottleneck."""

    output_precision: float = setting(1.0, above=0)
    """The fixed precision of the data's neurons, when a bottleneck drives them."""

    labels: bool = setting(False)
    """Train with the class labels, by adding one neuron for each class. This needs 2 to 100 classes."""

    ordered: bool = setting(False)
    """Use an [ordered network](ordered.md), which is autoregressive. It suits tables, spikes and small pictures."""

    self_couplings: bool = setting(False)
    """Give each neuron a synapse onto itself, which starts at 0."""

    levels: int = setting(16, least=2, most=256)
    """In an ordered network, the number of values that a [pixel](ordered.md#pictures) is rounded to."""

    outline: int = setting(0, least=0)
    """In an ordered network, the number of principal components that are drawn before the pixels."""

    relations: bool = setting(False)
    """In an ordered network, look for a table's numbers that [nearly determine each other](ordered.md#tight-relations),
    and code them so that the relation is easy to learn."""

    synapses: str = setting("auto", choices=("auto", "dense", "sparse", "shared"), built_in=True)
    """How the [synapses](networks.md#kinds-of-synapses) are kept. With `auto`, they are sparse in a large network that
    has few of them, and otherwise dense."""

    stride: int = setting(1, least=1, built_in=True)
    """With shared synapses, the height and the width of each hidden layer are those before it, divided by this."""

    history: int = setting(64, least=1, most=100_000)
    """For a [recording](recordings.md), how many earlier time bins the network gets as input."""

    within_bin: bool = setting(True, built_in=True)
    """For a recording, let neurons drive each other within one time bin. A generalised linear model has no such
    couplings."""

    family: str | None = setting(None)
    """The network's family, by name. `ordered` means the same as `network.ordered=true`, and `recurrent` the same as
    `network.ordered=false`. If unset, `network.ordered` decides."""

    activation: str = setting("tanh")
    """The [activation](model.md#activations) φ: `tanh`, `sigmoid`, `softplus`, `relu`, `silu`, or the name of your own
    `nlm.Activation`."""

    channels: int = setting(0, least=0, most=4096)
    """In a [denoising network](denoising.md), the channels of the finest hidden layers. Each coarser size adds half as
    many again."""

    @property
    def has_hidden_neurons(self) -> bool:
        return bool(self.hidden or self.channels)

    @property
    def family_name(self) -> str:
        """The network's family, whether `family` names it or `ordered` implies it."""
        if self.family is not None:
            return self.family
        return "ordered" if self.ordered else "recurrent"

    def check_family(self, needing_recurrence: list[str]) -> None:
        """Raise a `UserError` if two families were asked for, or if the family cannot follow the given keys."""
        is_ordered = self.family_name == "ordered"
        if "ordered" in self.record.assigned and self.ordered != is_ordered:
            flag = f"network.ordered={str(self.ordered).lower()}"
            raise UserError(f"network.family={self.family} contradicts {flag}. Leave out one of them.")
        if is_ordered and needing_recurrence:
            keys = ", ".join(needing_recurrence)
            raise UserError(f"network.ordered does not go with these: {keys}. See `nlm presets`.")

    def check(self) -> None:
        """Raise a `UserError` if these settings are impossible together."""
        if self.bottleneck > self.hidden:
            raise UserError(
                f"network.bottleneck={self.bottleneck} is a part of network.hidden={self.hidden}. Lower it to fit."
            )
        if self.layers > max(1, self.hidden - self.bottleneck):
            raise UserError("network.layers cannot be more than network.hidden, less network.bottleneck.")
        if self.output_precision != 1 and not self.bottleneck:
            raise UserError("network.output_precision needs a bottleneck. Set it to 1, or set network.bottleneck.")
        if self.synapses == "shared":
            self._check_sharing()
        if self.family_name == "recurrent":
            self._check_precision("least_precision", self.least_precision)
            self._check_precision("hidden_precision", self.hidden_precision)
            self._check_precision("output_precision", self.output_precision)

    def _check_sharing(self) -> None:
        if self.radius is None:
            raise UserError("network.synapses=shared needs the filters' size. Set network.radius.")
        if self.bottleneck or self.density < 1 or self.inhibitory is not None or self.self_couplings:
            raise UserError(
                "network.synapses=shared goes with none of network.bottleneck, network.density, "
                "network.inhibitory and network.self_couplings. Start from --config local."
            )

    def _check_precision(self, name: str, precision: float | None) -> None:
        limit = self.log_precision_limit
        if precision is not None and abs(math.log(precision)) > limit:
            raise UserError(
                f"network.{name}={precision} is beyond exp(±{limit:g}). "
                "Change it, or raise network.log_precision_limit."
            )

    def unused(self) -> Reasons:
        """Yield the settings that have no effect, with the reason."""
        if self.hidden == self.bottleneck and not self.channels:
            keys = ["network.hidden_gain", "network.hidden_to_hidden", "network.hidden_precision"]
            yield "there is no hidden layer", [*keys, "network.stride"]
        if self.synapses != "shared":
            yield "it is for network.synapses=shared", ["network.stride"]
