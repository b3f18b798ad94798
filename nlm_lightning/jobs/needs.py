"""Estimating what a run needs before it starts: how much memory, and how many GPUs it can keep busy."""

from nlm_lightning.codecs import shades
from nlm_lightning.codecs.cells.codec import most_neurons
from nlm_lightning.config.schema import Config
from nlm_lightning.config.trainer_settings import bits_of
from nlm_lightning.ram import require
from nlm_lightning.readers.examples import Examples

# Live at once: J, its gradient's parts, Adam's moments, the kernel's panels, a checkpoint, eigenvalues.
COPIES_OF_J = 20
COPIES_OF_A_STATE = 8
COPIES_OF_THE_AUTOENCODER = 8
# About a millisecond of a GPU, which is what an update's Python and its all-reduce take in any case.
FLOPS_FOR_A_GPU = 1e10
CHAINS_FOR_A_GPU = 64


def neuron_count(config: Config, data: Examples) -> int:
    network = config.network
    if network.ordered and data.columns:
        return network.hidden + most_neurons(data.columns)
    if network.ordered:
        return network.hidden + shades.most_neurons(data.values[0].numel(), network.levels, network.outline)
    coded = (not data.columns and config.autoencoder.latents) or data.values[0].numel()
    return coded + network.hidden + (len(data.class_shares()) if network.labels else 0)


def useful_gpus(config: Config, data: Examples) -> int:
    """A step has two products of J with each state, and so has a phase of the rule."""
    train, batch = config.train, min(config.train.batch_size, len(data))
    chains = 0 if config.network.ordered or train.protocol == "memory" else train.chains
    steps = chains * (train.steps + 1) + batch * (train.hidden_steps * bool(config.network.hidden) + 1)
    by_work = int(4 * neuron_count(config, data) ** 2 * steps / FLOPS_FOR_A_GPU)
    return max(1, min(by_work, (chains or batch) // CHAINS_FOR_A_GPU))


def check_ram(config: Config, data: Examples) -> None:
    examples, size, is_table = len(data), neuron_count(config, data), bool(data.columns)
    values, train, hidden = data.values[0].numel(), config.train, config.network.hidden
    latent = bool(config.autoencoder.latents) and not is_table
    kept = 2 * values if config.network.ordered else size + 5 * hidden
    smaller = "Keep fewer columns with data.keep." if is_table else "Shrink the images with data.resize=32."
    states = train.chains * (train.steps // train.spacing if train.protocol.endswith("-average") else 1)
    # With convolutions, the widest layer has a quarter of the pixels in each of `channels` planes.
    planes = config.autoencoder.channels * values // 4
    weights = 2 * (max(values, planes // 2) + config.autoencoder.latents) * config.autoencoder.width
    floats = {
        (f"J, for {size:,} neurons,", "Lower network.hidden." if hidden > size / 2 else smaller): COPIES_OF_J * size**2,
        (f"Running {train.chains:,} chains", "Lower train.chains."): COPIES_OF_A_STATE * states * size,
        ("One batch", "Lower train.batch_size."): COPIES_OF_A_STATE * min(train.batch_size, examples) * size,
        (f"Keeping currents for {examples:,} examples", "Lower data.size."): examples * kept,
        (f"The autoencoder, for {values:,} pixels,", smaller): (
            latent * COPIES_OF_THE_AUTOENCODER * (weights + planes * config.autoencoder.batch_size)
        ),
        ("Monitoring", f"Lower monitor.samples. {smaller}"): COPIES_OF_A_STATE * config.monitor.samples * values,
    }
    bytes_each = bits_of(config.trainer.get("precision", 32)) // 8
    require(bytes_each * sum(floats.values()), *max(floats, key=floats.__getitem__))
