"""What a run keeps in memory, part by part. The numbers of copies are rounded up from peaks measured on a CPU."""

from pathlib import Path
from typing import NamedTuple

from nlm_lightning.analysis.mixing import GROUPS, RECORDS, followed_count
from nlm_lightning.codecs.codec import BLOCK
from nlm_lightning.config.schema import TRIAL_UPDATES, AutoencoderConfig, Config
from nlm_lightning.config.trainer_settings import bits_of
from nlm_lightning.core.sampling import CURRENTS_PER_LEG
from nlm_lightning.data.currents import are_too_large_to_keep
from nlm_lightning.evaluation.samples import most_samples
from nlm_lightning.families.family import Cost
from nlm_lightning.families.registry import family_of
from nlm_lightning.plots.pictures import GRID
from nlm_lightning.readers.arrays.array_formats import array_format
from nlm_lightning.readers.examples import Examples

FLOAT32_BYTES = 4
KERNEL_AREA = 16
# J, its gradient's parts, Adam's moments, its mask and the kernel's panels.
WORKING_COPIES_OF_J = 12
# Those of a checkpoint, and what finding the eigenvalues takes.
SAVED_COPIES_OF_J = 8
COPIES_OF_AN_AVERAGE = 3
# A current and a velocity. Every process gathers them for a checkpoint, and the first also serialises them.
COPIES_OF_A_CHAIN = 2
SERIALISED_COPIES_OF_A_CHAIN = 3
# A state, and the rates, errors and feedback from which the rule is taken.
COPIES_FOR_THE_RULE = 4
# While samples are judged. Rows are compared with real ones, with independent columns and by boosted trees.
COPIES_OF_A_PICTURE = 8
COPIES_OF_A_ROW = 14
# Large pictures are judged in blocks, so only the samples and a baseline's are held.
COPIES_OF_A_LARGE_PICTURE = 2
# The weights, their gradient and Adam's moments. A checkpoint has as much again.
COPIES_OF_THE_AUTOENCODER = 4
# A layer's output before and after its activation. Training has that in both halves, and gradients too.
COPIES_OF_A_LAYER = 2
COPIES_OF_A_LAYER_IN_TRAINING = 6


class Need(NamedTuple):
    """The bytes that one part of a run takes, by where they are. The first process does what is done only once."""

    purpose: str
    remedy: str
    on_each_device: float = 0
    split_over_devices: float = 0
    on_first_device: float = 0
    ram_of_each: float = 0
    ram_of_first: float = 0


def memory_needs(config: Config, data: Examples) -> list[Need]:
    """All that grows with a setting or with the data, beside the examples that have been read already."""
    cost = family_of(config).cost(config, data)
    float_bytes = bits_of(config.trainer.get("precision", 32)) // 8
    state = float_bytes * (cost.neurons + cost.inputs)
    batch = min(config.train.batch_size, len(data))
    needs = [
        _couplings(config, data, cost, float_bytes),
        _chains(config, cost, state),
        Need("One batch", "Lower train.batch_size.", split_over_devices=cost.copies_of_a_batch * batch * state),
        _examples(config, data, cost, float_bytes),
        _monitoring(config, data, cost, state),
    ]
    if config.autoencoder.latents and not data.columns:
        needs += _autoencoder(config, data)
    return needs


def _couplings(config: Config, data: Examples, cost: Cost, float_bytes: int) -> Need:
    J = cost.couplings * float_bytes
    copies = WORKING_COPIES_OF_J
    if config.train.average or config.train.patience:
        copies += COPIES_OF_AN_AVERAGE
    if config.train.protocol == "exponential-average":
        copies += COPIES_OF_AN_AVERAGE
    if cost.synapses is not None:
        remedy = cost.fewer_synapses
    elif cost.inputs > cost.neurons:
        remedy = "Keep fewer neurons with data.keep, give the stimulus fewer channels, or lower network.history."
    elif config.network.hidden > cost.neurons / 2:
        remedy = "Lower network.hidden."
    elif config.autoencoder.latents and not data.columns:
        remedy = "Lower autoencoder.latents."
    else:
        remedy = _smaller_data(config, data)
    purpose = f"J, for {cost.neurons:,} neurons,"
    return Need(purpose, remedy, on_each_device=copies * J, ram_of_first=SAVED_COPIES_OF_J * J)


def _chains(config: Config, cost: Cost, state: int) -> Need:
    train = config.train
    replicas = config.dynamics.replicas
    purpose = f"Running {cost.chains:,} chains"
    remedy = "Lower train.chains."
    if replicas > 1:
        purpose += f" with {replicas:,} replicas each"
        remedy = "Lower train.chains or dynamics.replicas."
    visits = 1
    if train.protocol.endswith("-average"):
        visits = max(1, (train.steps - train.settle_steps) // train.spacing)
        remedy += " A larger train.spacing keeps fewer states."
    states = cost.chains * state
    kept = COPIES_OF_A_CHAIN * replicas * states
    return Need(
        purpose,
        remedy,
        split_over_devices=kept + COPIES_FOR_THE_RULE * visits * states,
        ram_of_each=kept,
        ram_of_first=SERIALISED_COPIES_OF_A_CHAIN * replicas * states,
    )


def _examples(config: Config, data: Examples, cost: Cost, float_bytes: int) -> Need:
    """Every process has all the currents that are kept. The free neurons' states are kept and saved as chains are."""
    kept_floats = 0 if _has_large_pictures(config, data) else cost.floats_per_example
    free_states = len(data) * cost.free_neurons * float_bytes
    return Need(
        f"Keeping currents for {len(data):,} examples",
        "Lower data.size.",
        split_over_devices=COPIES_OF_A_CHAIN * free_states,
        ram_of_each=len(data) * kept_floats * float_bytes + COPIES_OF_A_CHAIN * free_states,
        ram_of_first=SERIALISED_COPIES_OF_A_CHAIN * free_states,
    )


def _monitoring(config: Config, data: Examples, cost: Cost, state: int) -> Need:
    """Samples are drawn a block at a time, and judged all together."""
    samples = _samples_drawn(config, data)
    remedy = f"Lower monitor.samples. {_smaller_data(config, data)}"
    chains = 0
    if family_of(config).samples_in_steps:
        block = min(min(samples, BLOCK) * state, CURRENTS_PER_LEG * FLOAT32_BYTES)
        chains = (COPIES_OF_A_CHAIN * config.dynamics.replicas + COPIES_FOR_THE_RULE) * block
        visible = cost.neurons - config.network.hidden
        recorded = state if followed_count(visible) == visible else followed_count(visible) * FLOAT32_BYTES
        chains += COPIES_FOR_THE_RULE * min(RECORDS, config.monitor.steps) * GROUPS * recorded
        if config.dynamics.replicas > 1:
            remedy = f"Lower dynamics.replicas. {remedy}"
    copies = COPIES_OF_A_ROW if data.columns else COPIES_OF_A_PICTURE
    if _has_large_pictures(config, data):
        copies = COPIES_OF_A_LARGE_PICTURE
    judged = copies * samples * data.values[0].nbytes
    return Need("Monitoring", remedy, on_first_device=chains, ram_of_first=judged)


def _has_large_pictures(config: Config, data: Examples) -> bool:
    """Whether each pixel has a current, and they are too many to keep."""
    return family_of(config).samples_in_steps and not config.autoencoder.latents and are_too_large_to_keep(data)


def _samples_drawn(config: Config, data: Examples) -> int:
    """The most that the monitors or the report take."""
    samples = config.monitor.samples
    if config.train.updates < TRIAL_UPDATES or samples <= GRID:
        return min(samples, GRID)
    return max(samples, min(len(data), most_samples(family_of(config).reads_all_columns, data.columns)))


def _autoencoder(config: Config, data: Examples) -> list[Need]:
    """It is trained in batches on a device, and then encodes and decodes larger blocks on the CPU."""
    autoencoder = config.autoencoder
    pixels = data.values[0].numel()
    planes = _widest_planes(autoencoder, data)
    into_dense = planes // 2 if autoencoder.channels else pixels
    convolution = KERNEL_AREA * 2 * autoencoder.channels**2
    weights = 2 * ((into_dense + autoencoder.latents) * autoencoder.width + convolution)
    kept = COPIES_OF_THE_AUTOENCODER * weights * FLOAT32_BYTES
    layers = (pixels + planes + autoencoder.width) * FLOAT32_BYTES
    batch = min(autoencoder.batch_size, len(data))
    block = min(BLOCK, max(len(data), _samples_drawn(config, data)))
    smaller = f"Lower autoencoder.{'channels' if autoencoder.channels else 'width'}. {_smaller_data(config, data)}"
    return [
        Need(f"The autoencoder, for {pixels:,} pixels,", smaller, on_first_device=kept, ram_of_first=kept),
        Need(
            "One batch of the autoencoder",
            "Lower autoencoder.batch_size.",
            on_first_device=COPIES_OF_A_LAYER_IN_TRAINING * batch * layers,
        ),
        Need(f"Encoding {block:,} pictures at once", smaller, ram_of_each=COPIES_OF_A_LAYER * block * layers),
    ]


def _widest_planes(autoencoder: AutoencoderConfig, data: Examples) -> int:
    """The first convolution halves each side, and has `channels` planes however many colours there are."""
    height, width = data.values.shape[1:3]
    return autoencoder.channels * height * width // 4


def _is_wide_array(config: Config, data: Examples) -> bool:
    if not data.columns or data.timeline or config.data.neuron_axis is not None or data.values.shape[1] <= len(data):
        return False
    path = Path(config.data.path or "")
    return path.is_file() and array_format(path) is not None


def _smaller_data(config: Config, data: Examples) -> str:
    if _is_wide_array(config, data):
        return "If each row of the array is a neuron, set data.neuron_axis=0. Otherwise, save fewer columns."
    return "Keep fewer columns with data.keep." if data.columns else "Shrink the images with data.resize=32."
