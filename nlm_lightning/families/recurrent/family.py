"""The recurrent family's answers to all that the rest of the package asks."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from nlm_lightning.activation_names import BUILT_IN
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.codecs.recordings.codec import SignalCodec
from nlm_lightning.codecs.recordings.inputs import most_inputs
from nlm_lightning.config.ignored import Unused
from nlm_lightning.config.schema import Config, NetworkConfig
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.team import Team
from nlm_lightning.core.wiring import Wiring
from nlm_lightning.errors import UserError
from nlm_lightning.families.family import Cost, Family, HeldOutLikelihood, StudyRequest
from nlm_lightning.families.in_time.held_out import HeldOutBins
from nlm_lightning.families.phase import Energies, ModelPhase, Phase, PhaseSetup
from nlm_lightning.families.recurrent import divergence
from nlm_lightning.families.recurrent.data_phase import DataPhase
from nlm_lightning.families.recurrent.from_data import ClampedAfresh, Released
from nlm_lightning.families.recurrent.model_phase import PROTOCOLS
from nlm_lightning.families.recurrent.sampler import RecurrentSampler
from nlm_lightning.families.recurrent.shared_wiring import wire_shared
from nlm_lightning.families.recurrent.signal_sampler import SignalSampler, bin_score
from nlm_lightning.families.recurrent.storage import is_sparse, synapse_count
from nlm_lightning.families.recurrent.wiring import wire
from nlm_lightning.families.sampler import Sampler, SamplingSettings
from nlm_lightning.readers.examples import Examples

if TYPE_CHECKING:
    from nlm_lightning.plots.study import Study


class Recurrent(Family):
    """Any neuron may drive any other. The model phase and the samples are Langevin chains."""

    name = "recurrent"
    has_label_neurons = True
    samples_in_steps = True

    def wiring(self, config: NetworkConfig, codec: Codec, classes: int) -> Wiring:
        _check_radius(config, has_pixel_neurons=codec.kind == "pixels")
        if config.synapses == "shared":
            return wire_shared(config, codec.shape, classes)
        wiring = wire(config, codec.size, classes, codec.input_populations)
        sparse = is_sparse(config, wiring.populations.size, codec.shape, has_inputs=bool(wiring.inputs))
        return replace(wiring, is_sparse=sparse)

    def phases(self, setup: PhaseSetup) -> tuple[Phase, ModelPhase]:
        if setup.train.protocol == "cd":
            data_phase = ClampedAfresh(setup)
            return data_phase, Released(setup, data_phase)
        _check_protocol(setup.train.protocol, has_inputs=bool(setup.net.inputs))
        protocol = PROTOCOLS[setup.train.protocol]
        return DataPhase(setup), protocol(setup.net, setup.dynamics, setup.train, setup.seed, setup.team)

    def sampler(self, net: Network, codec: Codec, settings: SamplingSettings, classes: dict[str, float]) -> Sampler:
        if isinstance(codec, SignalCodec):
            return SignalSampler(net, codec, settings, classes)
        return RecurrentSampler(net, codec, settings, classes)

    def check(self, config: Config, train: Examples) -> None:
        _check_radius(config.network, has_pixel_neurons=not (train.columns or config.autoencoder.latents))
        if config.network.synapses == "shared":
            wire_shared(config.network, tuple(train.values.shape[1:]), classes=0)
        _check_protocol(config.train.protocol, has_inputs=train.timeline is not None)

    def unused_settings(self, config: Config, is_table: bool) -> Unused:
        ordered_only = ["train.evidence", "train.homeostasis"]
        if not config.data.is_recording:
            ordered_only.append("train.patience")
        return {
            "it is for an ordered network's pictures": ("network.levels", "network.outline"),
            "it is for network.ordered": ordered_only,
            "it is for --config denoising": ["network.channels"],
        }

    def cost(self, config: Config, train: Examples) -> Cost:
        """A memory has no chains, and MALA, the stale field and a user's own activation have no kernel."""
        neurons = super().cost(config, train).neurons
        if train.timeline is not None:
            return Cost(neurons, train.values.shape[1], inputs=most_inputs(train, config.network.history))
        if config.network.labels:
            neurons += len(train.class_shares())
        has_gaps = bool(train.columns and train.values.sum().isnan())
        has_fused_step = config.dynamics.integrator != "mala" and not config.dynamics.stale_field
        return Cost(
            neurons,
            floats_per_example=neurons - config.network.hidden,
            free_neurons=neurons if has_gaps else config.network.hidden,
            synapses=synapse_count(config.network, neurons, tuple(train.values.shape[1:])),
            chains=0 if config.train.protocol == "memory" else config.train.chains,
            uses_kernel=has_fused_step and config.network.activation in BUILT_IN,
        )

    def held_out_likelihood(self, codec: Codec, held_out: Examples, team: Team) -> HeldOutLikelihood | None:
        if isinstance(codec, SignalCodec) and len(held_out):
            return HeldOutBins(codec, held_out, team, bin_score)
        return None

    def longest_step(self, net: Network, dynamics: Dynamics) -> float | None:
        return divergence.longest_step(net, dynamics)

    def divergence_cause(self, net: Network, dynamics: Dynamics, energies: Energies, update: int, rate: str) -> str:
        return divergence.cause(net, dynamics, energies, update, rate)

    @property
    def studies(self) -> Mapping[str, Callable[[StudyRequest], "Study"]]:
        from nlm_lightning.families.recurrent.studies.by_name import STUDIES  # matplotlib is slow to import.

        return STUDIES


def _check_protocol(protocol: str, has_inputs: bool) -> None:
    if has_inputs and protocol != "cd":
        raise UserError(
            f"The chains of train.protocol={protocol} have no past, so they cannot learn a recording in time. "
            "Use --config recording, or set train.protocol=cd."
        )


def _check_radius(config: NetworkConfig, has_pixel_neurons: bool) -> None:
    if config.radius is not None and not has_pixel_neurons:
        raise UserError("network.radius needs a neuron for each pixel. Give images, and autoencoder.latents=0.")
