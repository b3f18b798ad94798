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


def estimate_seconds(plan: Plan, lab: Lab) -> float:
    """Training that is already on disk is not counted."""

    def step(config: Config, chains: int = 256) -> float:
        return _chain_step_seconds(_neurons(config), min(chains, 256), config.dynamics.products, lab.device)

    seconds = plan.chain_steps * step(plan.runs[0]) if plan.runs else 0.0
    for config in plan.runs:
        train = config.train
        if (updates := train.updates - _age(lab.run_folder(config))) > 0:
            dynamics = 0 if train.protocol == "memory" else train.chains * train.steps * step(config, train.chains)
            rule = (min(train.batch_size, config.data.size or 10) + train.chains + 200) * step(config)
            seconds += updates * (dynamics + rule + SECONDS_PER_UPDATE)
            seconds += SECONDS_PER_RUN + SECONDS_PER_AUTOENCODER * bool(config.autoencoder.latents)
    return seconds


def _neurons(config: Config) -> int:
    resize = config.data.resize or [28]
    return (config.autoencoder.latents or resize[0] * resize[-1]) + config.network.hidden


def _age(folder: RunFolder) -> int:
    return folder.model().age if folder.model_file.exists() else 0


@cache
def _chain_step_seconds(size: int, chains: int, products: str, device: str) -> float:
    net = Network(torch.full((size, size), 1 / size), torch.zeros(size)).to(device)
    steps, best = max(20, 8_000_000 // (size * max(chains, 16))), math.inf
    for _ in range(3):
        start = time.perf_counter()
        langevin(net, net.b.repeat(chains, 1), steps, products=products).cpu()
        best = min(best, time.perf_counter() - start)
    return best / (steps * chains)
