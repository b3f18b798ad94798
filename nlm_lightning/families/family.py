"""The one interface behind which the families differ. Code outside this folder never asks which it holds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

from torch import Tensor

from nlm_lightning.codecs.codec import Codec
from nlm_lightning.codecs.recordings.codec import SignalCodec
from nlm_lightning.config.ignored import Unused
from nlm_lightning.config.schema import Config, NetworkConfig
from nlm_lightning.core.activations import TANH, Activation, find_activation
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.synapses.base import Synapses
from nlm_lightning.core.team import Team
from nlm_lightning.core.wiring import Wiring
from nlm_lightning.data.currents import Currents
from nlm_lightning.data.split import Split
from nlm_lightning.families.phase import Energies, ModelPhase, Phase, PhaseSetup
from nlm_lightning.families.sampler import Sampler, SamplingSettings
from nlm_lightning.families.starting import Start, centred_start
from nlm_lightning.readers.examples import Examples

if TYPE_CHECKING:
    from nlm_lightning.plots.study import Study


class TrainingData(Protocol):
    """What a family sees of a DataModule. Its `codec` is made when it is first asked for."""

    has_autoencoder: bool

    @property
    def split(self) -> Split: ...

    @property
    def codec(self) -> Codec: ...

    @property
    def classes(self) -> dict[str, float]: ...

    def currents_for(self, codec: Codec, classes: list[str]) -> Currents: ...


class Cost(NamedTuple):
    """The size of a training, from which its memory and its number of GPUs are estimated."""

    neurons: int
    floats_per_example: int
    chains: int = 0
    uses_kernel: bool = False
    # The neurons for which each example keeps a current and a velocity from one visit to the next.
    free_neurons: int = 0
    # How many arrays with a value for each neuron an example of the batch has, while the data phase runs.
    copies_of_a_batch: int = 8
    inputs: int = 0
    # How many synapses there are, unless they are dense.
    synapses: int | None = None
    # How to get fewer of those.
    fewer_synapses: str = "Lower network.radius or network.density."

    @property
    def couplings(self) -> int:
        """The number of weights that are kept, and of multiplications in a product."""
        return self.neurons * (self.neurons + self.inputs) if self.synapses is None else self.synapses


class NetworkParts(NamedTuple):
    """A network as it is trained and stored. `Network` says what the parts mean."""

    J: Tensor | Synapses
    b: Tensor
    precision: Tensor | None
    mask: Tensor | None
    signs: Tensor | None
    hidden: int
    self_couplings: bool
    activation: Activation = TANH


@dataclass(frozen=True)
class StudyRequest:
    """The arguments of `analyze`. The run's data and snapshots are read only if the study calls for them."""

    sampler: Sampler
    n: int | None
    steps: int | None
    seed: int
    examples: Sequence[int] | None
    training_examples: Callable[[], Examples]
    training_and_held_out: Callable[[], tuple[Examples | None, Examples]]
    networks_by_age: Callable[[], dict[int, Network]]


Studies = Mapping[str, Callable[[StudyRequest], "Study"]]
# The log-likelihood of each held-out example under a network, the same on every process. All must call it.
HeldOutLikelihood = Callable[[Network], Tensor]


@dataclass(frozen=True)
class Family(ABC):
    """A way to wire, train and sample the machine. A new one writes the first three methods."""

    # What `network.family` and a model's file call it.
    name = ""
    # Whether it takes every column of a table, or only the numbers and the label.
    reads_all_columns = False
    has_label_neurons = False
    # Whether the label neurons are inputs, which have no place in a state.
    labels_are_inputs = False
    # The setting under `network.` that makes its networks larger.
    size_setting = "hidden"
    # Whether a sample takes `sample.steps` steps.
    samples_in_steps = False
    # Whether the settings under `dynamics.` decide how those steps are taken.
    samples_by_dynamics = True

    @abstractmethod
    def wiring(self, config: NetworkConfig, codec: Codec, classes: int) -> Wiring:
        """The populations and the projections between them."""

    @abstractmethod
    def phases(self, setup: PhaseSetup) -> tuple[Phase, ModelPhase]:
        """The data phase and the model phase of one `fit`."""

    @abstractmethod
    def sampler(self, net: Network, codec: Codec, settings: SamplingSettings, classes: dict[str, float]) -> Sampler:
        """What draws from a trained network."""

    # The size of a network

    def visible_neurons(self, codec: Codec, classes: int) -> int:
        return codec.size if self.labels_are_inputs else codec.size + classes

    def hidden_neurons(self, config: NetworkConfig, codec: Codec | None) -> int:
        return config.hidden

    def size_of(self, net: Network) -> int:
        """The value of `size_setting` that a network was built with."""
        return net.hidden

    # Before training

    def check(self, config: Config, train: Examples) -> None:  # noqa: B027 (there may be nothing to refuse)
        """Raise `UserError` if the settings cannot work on this data. It is called before any work is done."""

    def unused_settings(self, config: Config, is_table: bool) -> Unused:
        """The settings that have no effect in this family, by the reason."""
        return {}

    def cost(self, config: Config, train: Examples) -> Cost:
        """By default there is a neuron for each latent, pixel or column, and then the hidden ones."""
        has_latents = config.autoencoder.latents and not train.columns
        visible = config.autoencoder.latents if has_latents else train.values[0].numel()
        return Cost(visible + config.network.hidden, floats_per_example=visible)

    def fit_codec(self, config: NetworkConfig, data: TrainingData) -> Codec:
        """What turns the examples into this family's neurons."""
        if data.split.train.timeline is not None:
            return SignalCodec.fitted(data.split.train, config.history)
        return data.codec

    def start(self, config: Config, codec: Codec, data: TrainingData, hidden: int) -> Start:
        """The biases before the first update, and the mean rates if the rule is centred."""
        if not config.train.centre_rates:
            return Start()
        currents = data.currents_for(codec, list(data.classes))
        return centred_start(currents, hidden, find_activation(config.network.activation))

    # While training

    def network(self, parts: NetworkParts, codec: Codec | None) -> Network:
        """The network that the weights stand for. An old checkpoint may come without its codec."""
        inputs = parts.J.shape[1] - len(parts.J) if isinstance(parts.J, Tensor) else 0
        return Network(**parts._asdict(), inputs=inputs)

    def held_out_likelihood(self, codec: Codec, held_out: Examples, team: Team) -> HeldOutLikelihood | None:
        """`None` unless it is cheap enough to follow during training. `train.patience` stops by it."""
        return None

    def longest_step(self, net: Network, dynamics: Dynamics) -> float | None:
        """The `dt` above which the dynamics are unstable, if there is one that the user has to keep to."""
        return None

    def divergence_cause(self, net: Network, dynamics: Dynamics, energies: Energies, update: int, rate: str) -> str:
        """Why the energies ran away, and what to change. `rate` names the learning rate for that sentence."""
        return f"The couplings grew too fast. Lower {rate}."

    # Afterwards

    @property
    def studies(self) -> Studies:
        """What `analyze` can do, by name. The monitors of the spectrum and of mixing follow these too."""
        return {}

    def why_no_study(self, what: str, codec: Codec) -> str:
        return f"{what} does not apply to a network of the {self.name} family."
