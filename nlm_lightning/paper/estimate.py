"""How long a plan will take on this machine, from a moment's timing of its own steps."""

import math
import time
from functools import cache

import torch

from nlm_lightning.config.schema import Config
from nlm_lightning.core.network import Network
from nlm_lightning.core.sampling import langevin
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.paper.lab import Lab, Plan

SECONDS_PER_UPDATE = 2e-3  # Lightning and the optimiser
SECONDS_PER_RUN = 5
SECONDS_PER_AUTOENCODER = 35
MOST_CHAINS_TIMED = 256


def estimate_seconds(plan: Plan, lab: Lab) -> float:
    """The seconds that the plan's measuring and training will take. Training already on disk is not counted."""
    if not plan.runs:
        return 0.0
    seconds = plan.chain_steps * _step_seconds(plan.runs[0], lab.device)
    for config in plan.runs:
        updates_left = config.train.updates - _age(lab.run_folder(config))
        if updates_left > 0:
            seconds += updates_left * _update_seconds(config, lab.device)
            seconds += SECONDS_PER_RUN + (SECONDS_PER_AUTOENCODER if config.autoencoder.latents else 0)
    return seconds


def _update_seconds(config: Config, device: str) -> float:
    train = config.train
    dynamics = 0.0
    if train.protocol != "memory":
        dynamics = train.chains * train.steps * _step_seconds(config, device, train.chains)
    batch_size = min(train.batch_size, config.data.size or 10)
    rule = (batch_size + train.chains + 200) * _step_seconds(config, device)
    return dynamics + rule + SECONDS_PER_UPDATE


def _step_seconds(config: Config, device: str, chains: int = MOST_CHAINS_TIMED) -> float:
    """The time of one step of one chain, when `chains` of them run together."""
    return _chain_step_seconds(_neurons(config), min(chains, MOST_CHAINS_TIMED), config.dynamics.products, device)


def _neurons(config: Config) -> int:
    resize = config.data.resize or [28]
    return (config.autoencoder.latents or resize[0] * resize[-1]) + config.network.hidden


def _age(folder: RunFolder) -> int:
    return folder.model().age if folder.model_file.exists() else 0


@cache
def _chain_step_seconds(size: int, chains: int, products: str, device: str) -> float:
    net = Network(torch.full((size, size), 1 / size), torch.zeros(size)).to(device)
    steps = max(20, 8_000_000 // (size * max(chains, 16)))
    best = math.inf
    for _ in range(3):
        start = time.perf_counter()
        langevin(net, net.b.repeat(chains, 1), steps, products=products).cpu()
        best = min(best, time.perf_counter() - start)
    return best / (steps * chains)
