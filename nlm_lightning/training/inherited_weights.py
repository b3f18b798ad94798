"""A trained model's weights as the start of a new run, whose own settings decide the wiring."""

import copy
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.config.schema import Config
from nlm_lightning.core.network import Network, obey_signs
from nlm_lightning.core.synapses.base import Synapses
from nlm_lightning.core.synapses.dense import Dense
from nlm_lightning.core.wiring import Wiring
from nlm_lightning.data.datamodules import CurrentsDataModule
from nlm_lightning.errors import UserError
from nlm_lightning.model.model import Model
from nlm_lightning.progress import log
from nlm_lightning.training.initial_weights import initial_network, initial_weights

# A share of synapses that is within this many standard errors of `network.density` was drawn at that density.
STANDARD_ERRORS = 4


def inherited_weights(
    model: Model, config: Config, data: CurrentsDataModule, dtype: torch.dtype, warns: bool
) -> dict[str, Any]:
    """As `initial_weights`, but with the model's J, b and w wherever the new network allows them."""
    source = model.network.to(dtype=dtype)
    data = _with_classes_of(model, data)
    state = initial_weights(model.family, config, model.codec, data, dtype)
    wiring = model.family.wiring(config.network, model.codec, len(data.classes))
    J: Tensor | Synapses
    if isinstance(source.synapses, Dense) and isinstance(state["J"], Tensor):
        J = _within_wiring(source, state, wiring, config, model.codec.shape, warns)
    else:
        J = _same_synapses(source, state, config)
    mean_rates = state["mean_rates"]
    synapses = J if isinstance(J, Synapses) else Dense(J)
    b = source.b if mean_rates is None else synapses.drive_one(mean_rates, source.b)
    _, lowest, highest = wiring.populations.log_precisions().to(dtype)
    log_precision = torch.zeros_like(b) if source.precision is None else source.precision.log()
    return state | {"J": J, "b": b, "log_precision": log_precision.clamp(lowest, highest)}


def _same_synapses(source: Network, state: dict[str, Any], config: Config) -> Synapses:
    """Synapses that are not dense are taken over only if the new run would have drawn the very same."""
    drawn = state["J"] if isinstance(state["J"], Synapses) else Dense(state["J"])
    ours, our_settings = drawn.layout()
    theirs, their_settings = source.synapses.layout()
    is_same = (drawn.kind, our_settings, ours.keys()) == (source.synapses.kind, their_settings, theirs.keys())
    if not is_same or not all(torch.equal(ours[name], theirs[name].cpu()) for name in ours):
        raise UserError(
            f"The network in train.init_from={config.train.init_from} has other synapses than this run would. "
            "Use its settings under `network.`, and its seed if it is wired at random."
        )
    return drawn.with_weights(obey_signs(drawn.with_weights(source.weights), state["signs"]))


def _within_wiring(
    source: Network, state: dict[str, Any], wiring: Wiring, config: Config, shape: tuple[int, ...], warns: bool
) -> Tensor:
    """The source's J, less what the new network forbids. The state takes over a random wiring that suits it."""
    if config.network.density < 1:
        unthinned = initial_network(wiring, replace(config.network, density=1.0), config.seed, shape)
        if _has_density(source, unthinned, config.network.density):  # Another seed would draw other synapses.
            state["mask"] = _synapses_of(source)
            if config.network.self_couplings:
                state["mask"].fill_diagonal_(True)

    limits = {"mask": state["mask"], "signs": state["signs"], "self_couplings": config.network.self_couplings}
    J = Network(source.J, source.b, inputs=source.inputs, **limits).J
    lost = int((J != source.J).sum())
    if lost and warns:
        log.warning(
            f"{lost:,} of the {int(source.J.count_nonzero()):,} couplings in {config.train.init_from} are set to 0, "
            "because this run's wiring or Dale's law forbids them."
        )
    return J


def _with_classes_of(model: Model, data: CurrentsDataModule) -> CurrentsDataModule:
    """The network keeps all its label neurons, even if the new data lacks some of the classes."""
    if not data.classes:
        return data
    widened = copy.copy(data)
    widened.classes = {name: data.classes.get(name, 0.0) for name in model.classes}
    return widened


def _has_density(source: Network, unthinned: Network, density: float) -> bool:
    """Whether the source's synapses could have been drawn from the unthinned ones with this chance."""
    present = _synapses_of(source).fill_diagonal_(False)
    possible = _synapses_of(unthinned).fill_diagonal_(False)
    if (present & ~possible).any():
        return False
    count = int(possible.sum())
    spread = (count * density * (1 - density)) ** 0.5
    kept = int(present.sum())
    return kept < count and abs(kept - density * count) <= STANDARD_ERRORS * spread


def _synapses_of(net: Network) -> Tensor:
    return torch.ones_like(net.J, dtype=torch.bool) if net.mask is None else net.mask.clone()
