"""The denoising family's answers to all that the rest of the package asks."""

import math
from functools import cache

from nlm_lightning.codecs.centred_pixels import CentredPixelCodec
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.config.checks import needing_recurrence
from nlm_lightning.config.ignored import Unused
from nlm_lightning.config.schema import SETTINGS, Config, NetworkConfig
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.synapses.blocks import Blocks
from nlm_lightning.core.wiring import Wiring
from nlm_lightning.errors import UserError
from nlm_lightning.families.denoising.data_phase import DenoisingPhase
from nlm_lightning.families.denoising.sampler import DenoisingSampler
from nlm_lightning.families.denoising.wiring import wire
from nlm_lightning.families.family import Cost, Family, TrainingData
from nlm_lightning.families.phase import Energies, ModelPhase, NoModelPhase, Phase, PhaseSetup
from nlm_lightning.families.sampler import Sampler, SamplingSettings
from nlm_lightning.families.starting import Start
from nlm_lightning.readers.examples import Examples

# Beside those that only a recurrent network can follow, these must keep their defaults.
NOT_FOLLOWED = (
    "autoencoder.latents",
    "dynamics.onsager",
    "network.density",
    "network.hidden",
    "network.inhibitory",
    "network.radius",
    "network.synapses",
    "train.centre_rates",
)
# Currents, rates and errors, and what a convolution takes while it works.
COPIES_OF_A_BATCH = 5
FEWER_SYNAPSES = "Lower network.channels, or shrink the images with data.resize=32."


class Denoising(Family):
    """The network learns to take noise out of pictures. Each layer hears only earlier ones, so Z is constant."""

    name = "denoising"
    has_label_neurons = True
    labels_are_inputs = True
    samples_in_steps = True
    samples_by_dynamics = False
    size_setting = "channels"

    def wiring(self, config: NetworkConfig, codec: Codec, classes: int) -> Wiring:
        _check_channels(config)
        return wire(config, codec.shape, classes)

    def phases(self, setup: PhaseSetup) -> tuple[Phase, ModelPhase]:
        return DenoisingPhase(setup, _centred(setup.codec)), NoModelPhase(setup.net)

    def sampler(self, net: Network, codec: Codec, settings: SamplingSettings, classes: dict[str, float]) -> Sampler:
        return DenoisingSampler(net, _centred(codec), settings, classes)

    def hidden_neurons(self, config: NetworkConfig, codec: Codec | None) -> int:
        _check_channels(config)
        return _hidden_neurons(config.channels, _centred(codec).shape)

    def size_of(self, net: Network) -> int:
        """The first synapses are the filters of the first hidden layer, one for each channel."""
        assert isinstance(net.synapses, Blocks)
        return len(net.synapses.blocks[0].synapses.weights)

    def check(self, config: Config, train: Examples) -> None:
        _check_pictures(train)
        _check_channels(config.network)
        refused = needing_recurrence(config) + [key for key in NOT_FOLLOWED if not _is_default(config, key)]
        if refused:
            raise UserError(
                f"A denoising network does not go with these: {', '.join(refused)}. "
                "Start from --config denoising, and leave them out. Its size is set by network.channels."
            )

    def unused_settings(self, config: Config, is_table: bool) -> Unused:
        return {
            "a denoising network has no model phase": [
                *("train.chains", "train.steps", "train.warmup_steps", "train.renew_every", "train.settle_steps"),
            ],
            "it is for a recurrent network": [
                *("dynamics.masses", "dynamics.products", "train.hidden_error"),
                *("network.gain", "network.least_precision", "network.log_precision_limit"),
            ],
            "it is for network.ordered": ["network.levels", "network.outline", "train.evidence", "train.patience"],
            "a denoising network's pixels are not clipped": ["data.clip"],
        }

    def cost(self, config: Config, train: Examples) -> Cost:
        self.check(config, train)
        shape = tuple(train.values.shape[1:])
        classes = len(train.class_shares()) if config.network.labels else 0
        wiring = wire(config.network, shape, classes)
        return Cost(
            wiring.populations.size,
            floats_per_example=math.prod(shape) + classes,
            copies_of_a_batch=COPIES_OF_A_BATCH,
            inputs=sum(population.size for population in wiring.inputs),
            synapses=sum(projection.weight_count for projection in wiring.projections),
            fewer_synapses=FEWER_SYNAPSES,
        )

    def fit_codec(self, config: NetworkConfig, data: TrainingData) -> Codec:
        _check_pictures(data.split.train)
        if data.has_autoencoder:
            raise UserError("A denoising network draws pixels itself. Give it a DataModule with no autoencoder.")
        return CentredPixelCodec.fitted(data.split.train.values)

    def start(self, config: Config, codec: Codec, data: TrainingData, hidden: int) -> Start:
        """The biases start at 0. In the user's own Trainer, this is the first sight of all the settings."""
        self.check(config, data.split.train)
        return Start()

    def divergence_cause(self, net: Network, dynamics: Dynamics, energies: Energies, update: int, rate: str) -> str:
        return (
            "The hidden neurons overshot as they relaxed, or the couplings grew too fast. "
            f"Raise network.hidden_precision, lower dynamics.dt (now {dynamics.dt:g}), or lower {rate}."
        )


@cache
def _hidden_neurons(channels: int, shape: tuple[int, ...]) -> int:
    """Every update asks."""
    return wire(NetworkConfig(channels=channels), shape, classes=0).populations.hidden


def _centred(codec: Codec | None) -> CentredPixelCodec:
    if not isinstance(codec, CentredPixelCodec):
        raise UserError("These weights are not those of a denoising network.")
    return codec


def _is_default(config: Config, key: str) -> bool:
    section, name = config.locate(key)
    return bool(getattr(section, name) == SETTINGS[key].default)


def _check_pictures(train: Examples) -> None:
    if train.timeline is not None:
        raise UserError("A denoising network is for pictures, but this data is a recording. Use --config recording.")
    if train.columns:
        raise UserError("A denoising network is for pictures, but this data is a table. Use --config table.")


def _check_channels(config: NetworkConfig) -> None:
    if not config.channels:
        raise UserError("A denoising network needs network.channels above 0. Start from --config denoising.")
