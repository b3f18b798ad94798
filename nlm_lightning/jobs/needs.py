"""Estimating what a run needs before it starts: how much memory, and how many GPUs it can keep busy."""

import torch

from nlm_lightning import ram
from nlm_lightning.config.schema import Config
from nlm_lightning.errors import UserError
from nlm_lightning.families.registry import family_of
from nlm_lightning.jobs.launching.launchers import Launch, find_launch
from nlm_lightning.jobs.launching.placement import Placement, place
from nlm_lightning.jobs.memory_needs import Need, memory_needs
from nlm_lightning.readers.examples import Examples

# What Python, torch and Lightning take in a new process, beside the libraries' pages, which all processes share.
BYTES_OF_A_WORKER = 4e8
# About a millisecond of a GPU, which is what an update's Python and its all-reduce take in any case.
FLOPS_FOR_A_GPU = 1e10
CHAINS_FOR_A_GPU = 64


def useful_gpus(config: Config, data: Examples) -> int:
    """A step has two products of J with each state, and so has a phase of the rule."""
    train = config.train
    cost = family_of(config).cost(config, data)
    batch = min(train.batch_size, len(data))
    hidden_steps = train.hidden_steps if config.network.has_hidden_neurons else 0
    steps = cost.chains * (train.steps + 1) + batch * (hidden_steps + 1)
    by_work = int(4 * cost.couplings * steps / FLOPS_FOR_A_GPU)
    by_chains = (cost.chains or batch) // CHAINS_FOR_A_GPU
    return max(1, min(by_work, by_chains))


def check_ram(config: Config, data: Examples) -> None:
    """Refuse a run that cannot fit in RAM or on its GPU, with the remedy for its largest need."""
    placement = place(config.trainer, find_launch(config.trainer), useful_gpus(config, data))
    needs = memory_needs(config, data)
    if placement.accelerator == "cuda":
        _check_gpu(needs, placement)
    workers = len(placement.indices) - placement.launch.per_node
    for_workers = workers * (BYTES_OF_A_WORKER + data.values.nbytes)
    needs.append(Need(f"Starting {workers:,} more processes", "Lower trainer.devices.", ram_of_first=for_workers))
    sizes = {need: _in_ram(need, placement) for need in needs}
    largest = max(needs, key=sizes.__getitem__)
    ram.require(sum(sizes.values()), largest.purpose, largest.remedy)


def ram_of_a_new_job(config: Config, data: Examples) -> float:
    """The bytes of RAM that a run would take in processes of its own, on one node."""
    placement = place(config.trainer, Launch(), useful_gpus=1)
    processes = len(placement.indices) * (BYTES_OF_A_WORKER + data.values.nbytes)
    return processes + sum(_in_ram(need, placement) for need in memory_needs(config, data))


def _check_gpu(needs: list[Need], placement: Placement) -> None:
    """A process asks only its own GPU, since asking would take some of another's memory."""
    device = placement.device
    free, _ = torch.cuda.mem_get_info(device)
    free += torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)  # Left by an earlier fit.
    sizes = {need: _on_devices(need, 1, placement) for need in needs}
    size = sum(sizes.values())
    if size > free:
        largest = max(needs, key=sizes.__getitem__)
        more_gpus = " More GPUs would share it." if largest.split_over_devices else ""
        raise UserError(
            f"{largest.purpose} needs about {size / 1e9:,.1f} GB on {device}, but only {free / 1e9:,.1f} GB is free "
            f"there. {largest.remedy}{more_gpus}"
        )


def _on_devices(need: Need, devices: int, placement: Placement) -> float:
    """The bytes on that many devices, starting with this process's own."""
    size = devices * (need.on_each_device + need.split_over_devices / placement.world_size)
    return size + need.on_first_device if placement.rank == 0 else size


def _in_ram(need: Need, placement: Placement) -> float:
    """The bytes in this node's RAM, which is also the memory of its devices if they are CPU processes."""
    processes = len(placement.indices)
    size = processes * need.ram_of_each
    if placement.launch.node_rank == 0:
        size += need.ram_of_first
    if placement.accelerator == "cpu":
        size += _on_devices(need, processes, placement)
    return size
