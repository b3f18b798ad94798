"""The ordered family's answers to all that the rest of the package asks."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, cast

import torch

from nlm_lightning.codecs import shades
from nlm_lightning.codecs.cells import codec as cells
from nlm_lightning.codecs.codec import Codec, ReadoutCodec
from nlm_lightning.codecs.recordings.codec import SpikeCodec
from nlm_lightning.codecs.recordings.inputs import most_inputs
from nlm_lightning.config.ignored import Unused
from nlm_lightning.config.schema import Config, NetworkConfig
from nlm_lightning.core.activations import find_activation
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise, Owner, Stream
from nlm_lightning.core.readouts.readouts import Readouts
from nlm_lightning.core.team import Team
from nlm_lightning.core.wiring import Wiring
from nlm_lightning.errors import UserError
from nlm_lightning.families.family import Cost, Family, HeldOutLikelihood, NetworkParts, StudyRequest, TrainingData
from nlm_lightning.families.in_time.held_out import HeldOutBins
from nlm_lightning.families.ordered.data_phase import OrderedDataPhase
from nlm_lightning.families.ordered.held_out import HeldOutRows
from nlm_lightning.families.ordered.homeostasis import Homeostasis
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.families.ordered.picture_sampler import PictureSampler
from nlm_lightning.families.ordered.row_sampler import RowSampler
from nlm_lightning.families.ordered.spike_sampler import SpikeSampler, bin_log_likelihood
from nlm_lightning.families.ordered.wiring import wire_in_order
from nlm_lightning.families.phase import ModelPhase, NoModelPhase, Phase, PhaseSetup
from nlm_lightning.families.sampler import Sampler, SamplingSettings
from nlm_lightning.families.starting import Start
from nlm_lightning.progress import log
from nlm_lightning.readers.examples import Examples

if TYPE_CHECKING:
    from nlm_lightning.plots.study import Study

HIDDEN_BIAS_SPREAD = 0.5
# Settling keeps fields, errors and noise, and the readouts have their own work to keep.
COPIES_OF_A_BATCH = 16
# A pixel that is further than this from black and from white is grey.
GREY = 0.01
NO_LATENTS = "An ordered network draws pixels itself, with no autoencoder. Use --config pure or binary."


class Ordered(Family):
    """Each readout hears only those before it, so Z is 1 and a sample is one sweep. It is a relative of NADE."""

    name = "ordered"
    reads_all_columns = True

    def wiring(self, config: NetworkConfig, codec: Codec, classes: int) -> Wiring:
        _check_wiring(config)
        return wire_in_order(config, _readouts(codec), codec.input_populations)

    def phases(self, setup: PhaseSetup) -> tuple[Phase, ModelPhase]:
        if setup.train.homeostasis and setup.net.inputs:
            return OrderedDataPhase(setup), Homeostasis(setup)
        return OrderedDataPhase(setup), NoModelPhase(setup.net)

    def sampler(self, net: Network, codec: Codec, settings: SamplingSettings, classes: dict[str, float]) -> Sampler:
        if isinstance(codec, SpikeCodec):
            return SpikeSampler(net, codec, settings, classes)
        if codec.columns:
            return RowSampler(net, codec, settings, classes)
        return PictureSampler(net, codec, settings, classes)

    def check(self, config: Config, train: Examples) -> None:
        _check_wiring(config.network)
        if config.autoencoder.latents and not train.columns:
            raise UserError(NO_LATENTS)
        _check_counts(train)

    def unused_settings(self, config: Config, is_table: bool) -> Unused:
        """All that is about chains, label neurons and clipped currents."""
        no_chains = "an ordered network has no model phase, and is sampled in one sweep"
        if is_table:
            no_chains += "; see --config table-recurrent"
        unused = {
            no_chains: ["train.chains", "train.steps", "train.warmup_steps", "sample.", "monitor.steps"],
            "an ordered network has no label neurons, and the couplings into its readouts start at 0": [
                "network.gain",
                "network.labels",
                "network.least_precision",
                "network.log_precision_limit",
            ],
            "it is for a recurrent network": [
                "dynamics.products",
                "train.hidden_error",
                "train.renew_every",
                "train.settle_steps",
            ],
            "readouts are not clipped": ["data.clip"],
            "it is for --config denoising": ["network.channels"],
        }
        if config.train.homeostasis and config.data.is_recording:
            unused[no_chains].remove("train.chains")
        if not config.network.hidden:
            unused["an ordered network uses it only for hidden neurons"] = ["network.activation", "dynamics.onsager"]
        if is_table:
            unused["it is for an ordered network's pictures"] = ["network.levels", "network.outline"]
        else:
            unused["it is for an ordered network's tables"] = ["network.relations"]
        return unused

    def cost(self, config: Config, train: Examples) -> Cost:
        values = train.values[0].numel()
        if train.timeline is not None:
            neurons = values * (1 if train.values.max() <= 1 else 2) + config.network.hidden
            inputs = most_inputs(train, config.network.history)
            return Cost(neurons, floats_per_example=0, copies_of_a_batch=COPIES_OF_A_BATCH, inputs=inputs)
        if train.columns:
            readouts = cells.most_neurons(train.columns)
        else:
            readouts = shades.most_neurons(values, config.network.levels, config.network.outline)
        return Cost(
            readouts + config.network.hidden, floats_per_example=2 * values, copies_of_a_batch=COPIES_OF_A_BATCH
        )

    def fit_codec(self, config: NetworkConfig, data: TrainingData) -> Codec:
        """A table brings its own. The readouts of pictures depend on the settings."""
        train = data.split.train
        if train.timeline is not None:
            _check_counts(train)
            return SpikeCodec.fitted(train, config.history)
        if train.columns:
            codec = data.codec
            if config.relations and isinstance(codec, cells.CellCodec):
                return codec.with_relations(codec.conforming_examples(train).values, train.people)
            return codec
        if data.has_autoencoder:
            raise UserError(NO_LATENTS)
        if data.classes:
            raise UserError("An ordered network draws pictures without labels. Give the DataModule labels=False.")
        if config.levels == 2 and ((train.values > GREY) & (train.values < 1 - GREY)).any():
            log.warning("These pictures have greys. With network.levels=2, each pixel is rounded to black or white.")
        return shades.ShadeCodec.fitted(train.values, config.levels, config.outline)

    def start(self, config: Config, codec: Codec, data: TrainingData, hidden: int) -> Start:
        """The columns start independent, each with its own distribution, and the hidden biases are scattered."""
        readouts = _readouts(codec)
        first_chain = torch.zeros(1, dtype=torch.int32)
        normals = Noise(config.seed, Owner.PARAMETERS).draw(Stream.START, first_chain, hidden + 1, step=2)[0]
        b = torch.cat([readouts.resting_field().float(), HIDDEN_BIAS_SPREAD * normals[:hidden]])
        if not config.train.centre_rates:
            return Start(b)
        hidden_rate = find_activation(config.network.activation).typical_rate
        return Start(b, torch.nn.functional.pad(readouts.mean_rates(), (0, hidden), value=hidden_rate))

    def network(self, parts: NetworkParts, codec: Codec | None) -> Network:
        assert isinstance(parts.J, torch.Tensor)
        return OrderedNetwork(
            parts.J,
            parts.b,
            parts.precision,
            _readouts(codec),
            mask=parts.mask,
            signs=parts.signs,
            activation=parts.activation,
        )

    def held_out_likelihood(self, codec: Codec, held_out: Examples, team: Team) -> HeldOutLikelihood | None:
        if not len(held_out):
            return None
        if isinstance(codec, SpikeCodec):
            return HeldOutBins(codec, held_out, team, bin_log_likelihood)
        return HeldOutRows(cast(ReadoutCodec, codec), held_out, team)

    @property
    def studies(self) -> Mapping[str, Callable[[StudyRequest], "Study"]]:
        from nlm_lightning.families.ordered.likelihood_study import likelihood  # matplotlib is slow to import.

        return {"likelihood": likelihood}

    def why_no_study(self, what: str, codec: Codec) -> str:
        reason = "J is triangular, so its eigenvalues are all 0" if what == "spectrum" else "it has no chains to follow"
        preset = "table-recurrent" if codec.columns else "default"
        return f"{what} makes no sense for an ordered network: {reason}. Try likelihood, or --config {preset}."


def _readouts(codec: Codec | None) -> Readouts:
    if not isinstance(codec, ReadoutCodec):
        raise UserError("These weights are not ordered.")
    return codec.readouts


def _check_counts(train: Examples) -> None:
    if train.timeline is not None and train.values.is_floating_point():
        raise UserError(
            "An ordered network takes a recording of spikes, but this one is a continuous signal. "
            "Use --config recording-recurrent."
        )


def _check_wiring(config: NetworkConfig) -> None:
    if config.radius is not None:
        raise UserError("network.radius is for a recurrent network on pixels, such as --config local.")
    if config.synapses not in ("auto", "dense"):
        raise UserError(f"network.synapses={config.synapses} is for a recurrent network, such as --config local.")
