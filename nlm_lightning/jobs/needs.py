"""Estimating what a run needs before it starts: how much memory, and how many GPUs it can keep busy."""

from typing import NamedTuple

from nlm_lightning.config.schema import AutoencoderConfig, Config
from nlm_lightning.config.trainer_settings import bits_of
from nlm_lightning.families.registry import family_of
from nlm_lightning.ram import require
from nlm_lightning.readers.examples import Examples

# Live at once: J, its gradient's parts, Adam's moments, the kernel's panels, a checkpoint, eigenvalues.
COPIES_OF_J = 20
COPIES_OF_A_STATE = 8
COPIES_OF_THE_AUTOENCODER = 8
# About a millisecond of a GPU, which is what an update's Python and its all-reduce take in any case.
FLOPS_FOR_A_GPU = 1e10
CHAINS_FOR_A_GPU = 64


class Need(NamedTuple):
    floats: int
    purpose: str
    remedy: str


def useful_gpus(config: Config, data: Examples) -> int:
    """A step has two products of J with each state, and so has a phase of the rule."""
    train = config.train
    cost = family_of(config).cost(config, data)
    batch = min(train.batch_size, len(data))
    hidden_steps = train.hidden_steps if config.network.hidden else 0
    steps = cost.chains * (train.steps + 1) + batch * (hidden_steps + 1)
    by_work = int(4 * cost.neurons**2 * steps / FLOPS_FOR_A_GPU)
    by_chains = (cost.chains or batch) // CHAINS_FOR_A_GPU
    return max(1, min(by_work, by_chains))


def check_ram(config: Config, data: Examples) -> None:
    """If the run cannot fit, refuse it with the remedy for its largest need."""
    needs = _needs(config, data)
    bytes_each = bits_of(config.trainer.get("precision", 32)) // 8
    largest = max(needs)
    require(bytes_each * sum(need.floats for need in needs), largest.purpose, largest.remedy)


def _needs(config: Config, data: Examples) -> list[Need]:
    train = config.train
    cost = family_of(config).cost(config, data)
    size = cost.neurons
    values = data.values[0].numel()
    smaller_data = "Keep fewer columns with data.keep." if data.columns else "Shrink the images with data.resize=32."
    smaller_network = "Lower network.hidden." if config.network.hidden > size / 2 else smaller_data
    states_per_chain = train.steps // train.spacing if train.protocol.endswith("-average") else 1
    states = cost.chains * states_per_chain
    monitored = config.monitor.samples * values
    needs = [
        Need(COPIES_OF_J * size**2, f"J, for {size:,} neurons,", smaller_network),
        Need(COPIES_OF_A_STATE * states * size, f"Running {cost.chains:,} chains", "Lower train.chains."),
        Need(COPIES_OF_A_STATE * min(train.batch_size, len(data)) * size, "One batch", "Lower train.batch_size."),
        Need(len(data) * cost.floats_per_example, f"Keeping currents for {len(data):,} examples", "Lower data.size."),
        Need(COPIES_OF_A_STATE * monitored, "Monitoring", f"Lower monitor.samples. {smaller_data}"),
    ]
    if config.autoencoder.latents and not data.columns:
        floats = COPIES_OF_THE_AUTOENCODER * _autoencoder_floats(config.autoencoder, values)
        needs.append(Need(floats, f"The autoencoder, for {values:,} pixels,", smaller_data))
    return needs


def _autoencoder_floats(autoencoder: AutoencoderConfig, pixels: int) -> int:
    """With convolutions, the widest layer has a quarter of the pixels in each of `channels` planes."""
    planes = autoencoder.channels * pixels // 4
    weights = 2 * (max(pixels, planes // 2) + autoencoder.latents) * autoencoder.width
    return weights + planes * autoencoder.batch_size
