"""A machine's parameters, and what its neurons mean."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from nlm_lightning.codecs.codec import Codec
from nlm_lightning.compat.formats import NO_CODEC
from nlm_lightning.compat.tables import earlier_split_with_columns
from nlm_lightning.config.schema import Config
from nlm_lightning.core.activations import Activation, find_activation
from nlm_lightning.core.network import Network, obey_signs
from nlm_lightning.core.populations import Populations
from nlm_lightning.core.rule import Gradient
from nlm_lightning.core.synapses.base import Synapses
from nlm_lightning.core.synapses.dense import Dense
from nlm_lightning.core.team import Team
from nlm_lightning.data.currents import Currents
from nlm_lightning.data.datamodules import ArrayDataModule, CurrentsDataModule
from nlm_lightning.errors import UserError, listed
from nlm_lightning.families.family import Family
from nlm_lightning.families.registry import family_of
from nlm_lightning.families.sampler import SamplingSettings
from nlm_lightning.model.description import Description
from nlm_lightning.model.history import History
from nlm_lightning.model.model import Model
from nlm_lightning.model.parameters import AVERAGED, BUFFERS, PARAMETERS, network_parts, with_averages
from nlm_lightning.training.inherited_weights import inherited_weights
from nlm_lightning.training.initial_weights import initial_weights


class Meaning(NamedTuple):
    """What the weights were made for. It stays with them, whatever settings and data come later."""

    family: Family
    codec: Codec
    history: History
    activation: Activation


class Weights:
    """The tensors are registered on the machine itself, so that they are `machine.J` and `J` in its `state_dict`.

    The data decides their size, so they exist only after `build` or `load`.
    """

    def __init__(self, machine: Any) -> None:
        self.machine = machine
        self.meaning: Meaning | None = None
        # Which synapses the parameter J stands for. If they are dense, it is the matrix and the buffer `mask` says so.
        self.layout: Synapses | None = None
        self.has_precisions = False
        # Weights that were built only to validate an untrained machine give way to those for other data.
        self.are_provisional = False
        # It is false only during a fit in which none of the user's code runs, so that such a fit pays for no guard.
        self.may_be_edited = True

    # Reading them

    @property
    def config(self) -> Config:
        config: Config = self.machine.config
        return config

    @property
    def exist(self) -> bool:
        return hasattr(self.machine, "J")

    @property
    def are_blank(self) -> bool:
        return self.meaning is None and not self.exist

    @property
    def family(self) -> Family:
        return self.meaning.family if self.meaning else family_of(self.config)

    @property
    def activation(self) -> Activation:
        return self.meaning.activation if self.meaning else find_activation(self.config.network.activation)

    @property
    def codec(self) -> Codec:
        assert self.meaning is not None
        return self.meaning.codec

    @property
    def history(self) -> History:
        assert self.meaning is not None
        return self.meaning.history._replace(age=self.machine.age)

    def tensors(self) -> dict[str, Any]:
        """The parameters and the buffers by name. A buffer that is not needed is `None`."""
        if not self.exist:
            raise UserError("This machine has no network yet. Fit it, or use LangevinMachine.load_from_checkpoint.")
        return {name: getattr(self.machine, name) for name in (*PARAMETERS, *BUFFERS)}

    def network(self, tensors: Mapping[str, Any] | None = None) -> Network:
        """A copy of the network that the weights stand for, or that other `tensors` do."""
        config = self.config.network
        tensors = tensors or self.tensors()
        weights = tensors["J"].detach()
        if self.may_be_edited:  # With centred rates, a forbidden coupling would also shift the bias.
            weights = self.allowed(weights)
        J = weights if self.layout is None else self._synapses(weights)
        codec = self.meaning.codec if self.meaning else None
        hidden = self.family.hidden_neurons(config, codec)
        parts = network_parts(J, tensors, self.has_precisions, hidden, config.self_couplings, self.activation)
        return self.family.network(parts, codec)

    def allowed(self, J: Tensor) -> Tensor:
        """A copy of `J` with zeros where there is no synapse, and where Dale's law forbids the sign."""
        synapses = self._synapses(J.detach())
        return synapses.restrict(obey_signs(synapses, self.machine.signs))

    def _synapses(self, weights: Tensor) -> Synapses:
        if self.layout is None:
            return Dense(weights, self.machine.mask, self.config.network.self_couplings)
        self.layout = self.layout.with_weights(weights)  # It follows the weights to their device.
        return self.layout

    def description(self) -> Description | None:
        if self.meaning is None:
            return None
        config = self.config
        sampling = SamplingSettings.of(config.dynamics, config.sample, self.codec)
        network = config.network
        return Description(
            self.family,
            self.codec,
            sampling,
            self.history,
            self.family.hidden_neurons(network, self.codec),
            network.self_couplings,
            self.activation,
            self.layout,
        )

    def model(self) -> Model:
        network = self.network(with_averages(self.tensors()))
        description = self.description()
        if description is None:
            raise UserError(NO_CODEC)
        return Model.described(network, description)

    # Changing them

    def set_gradient(self, gradient: Gradient) -> None:
        """A parameter that is frozen, or is not learned, gets none."""
        learns = (True, True, self.config.network.learn_precision)
        for name, part, is_learned in zip(PARAMETERS, gradient, learns, strict=True):
            parameter = getattr(self.machine, name)
            parameter.grad = part if is_learned and parameter.requires_grad else None

    @contextlib.contextmanager
    def scaled_per_synapse(self) -> Iterator[None]:
        """Around the optimiser's step: each synapse keeps only the share of its change that the wiring gives it."""
        if self.paces is None:
            yield
            return
        J = self.machine.J.detach()
        before = J.clone()
        yield
        torch.lerp(before, J, self.paces, out=J)

    @torch.no_grad()
    def constrain(self) -> None:
        machine = self.machine
        machine.log_precision.clamp_(self.lowest_log_precision, self.highest_log_precision)
        if machine.signs is not None:
            machine.J.copy_(obey_signs(self._synapses(machine.J), machine.signs))

    def undo_forbidden_edits(self) -> None:
        """Whatever the user's code has done to J, bring it back within the wiring and Dale's law."""
        if self.may_be_edited:
            self.machine.J.detach().copy_(self.allowed(self.machine.J))

    def restrict_gradient(self) -> None:
        """Whatever the user's code has added to J's gradient, an absent synapse has none."""
        if self.may_be_edited and self.machine.J.grad is not None:
            gradient = self.machine.J.grad.detach()
            gradient.copy_(self._synapses(self.machine.J.detach()).restrict(gradient))

    def keep_averages(self, is_wanted: bool) -> None:
        """Make room for the running averages, or drop them. Those of an earlier fit stay until they are replaced."""
        for name, key in AVERAGED.items():
            if not is_wanted:
                setattr(self.machine, key, None)
            elif getattr(self.machine, key) is None:
                setattr(self.machine, key, getattr(self.machine, name).detach().clone())

    def set_averages(self, averages: Mapping[str, Tensor]) -> None:
        for name, key in AVERAGED.items():
            getattr(self.machine, key).copy_(averages[name])

    # Getting them

    def build(self, data: CurrentsDataModule, team: Team, dtype: torch.dtype, to_train: bool) -> None:
        """Take from `data` whatever is still missing: the codec, and then the starting weights."""
        family = family_of(self.config)
        data.read_for(family.reads_all_columns)
        if self.are_provisional and self.history.data_fingerprint != data.split.train.fingerprint:
            self.meaning = None
            self.layout = None
            del self.machine.J
        self.are_provisional = not to_train and (self.are_provisional or not self.exist)
        if self.meaning is not None and isinstance(data, ArrayDataModule):
            _read_as_trained(data, self.codec)
        if self.meaning is None:
            # An autoencoder that was trained on each process could differ by rounding.
            codec = team.leader_does(lambda: family.fit_codec(self.config.network, data))
            self.meaning = Meaning(
                family, codec, History.of(data.split, data.classes, self.machine.age), self.activation
            )
        if not self.exist:
            self._register(initial_weights(family, self.config, self.codec, data, dtype))
        self._check_size(len(self.machine.b))

    def inherit(self, model: Model, data: CurrentsDataModule, team: Team, dtype: torch.dtype) -> None:
        """Start at age 0 from another model's weights, with the codec and the label neurons that they belong to."""
        classes = model.classes if data.classes else {}
        history = History.of(data.split, classes, age=0)
        self.meaning = Meaning(model.family, model.codec, history, model.network.activation)
        self._register(inherited_weights(model, self.config, data, dtype, warns=team.leads))

    def load(self, state: Mapping[str, Tensor], description: Description | None) -> None:
        """Make room for the tensors of a `state_dict`, which torch then copies in."""
        if description is not None:
            if description.self_couplings and not self.config.network.self_couplings:
                raise UserError(
                    "These weights have self-couplings, which would be lost. Set network.self_couplings=true."
                )
            self._check_activation(description.activation)
            self.meaning = Meaning(description.family, description.codec, description.history, description.activation)
            self.machine.age = description.history.age
            self.layout = description.synapses
        if all(name in state for name in PARAMETERS):
            self._check_size(len(state["b"]))
            self.are_provisional = False
            if not self.exist or _shapes(state) != _shapes(self.tensors()):
                self._register(state)
        if "log_precision" in state:
            self._note_precisions(state["log_precision"])

    def learn_from(self, data: CurrentsDataModule) -> Currents:
        """The data as this network's currents. A trained machine keeps its own codec and its label neurons."""
        train = data.split.train
        self.codec.conforming_examples(train)
        ours = list(self.history.classes)
        theirs = data.classes
        if bool(ours) != bool(theirs) or not set(theirs) <= set(ours):
            raise UserError(
                f"This machine has {_classes(ours)}, but the DataModule gives {_classes(list(theirs))}. "
                "See its `labels` argument."
            )
        shares = {name: theirs.get(name, 0.0) for name in ours}
        self.meaning = Meaning(
            self.family, self.codec, History.of(data.split, shares, self.machine.age), self.activation
        )
        return data.currents_for(self.codec.on(self.machine.device), ours)

    def start_fit(self, may_be_edited: bool) -> Populations:
        """Work out from the wiring how the weights may change. Returns its populations."""
        self.undo_forbidden_edits()
        self.may_be_edited = may_be_edited
        wiring = self.family.wiring(self.config.network, self.codec, len(self.history.classes))
        J = self.machine.J
        paces = wiring.paces()
        self.paces = None if paces is None else paces.to(J)
        _, self.lowest_log_precision, self.highest_log_precision = wiring.populations.log_precisions().to(J)
        return wiring.populations

    def end_fit(self) -> None:
        self.undo_forbidden_edits()
        self.may_be_edited = True

    def check_family(self) -> None:
        """Weights can be trained only in the family, and with the activation, that they were made for."""
        asked = family_of(self.config)
        if self.family != asked:
            name = self.family.name
            raise UserError(f"These weights are {name}, not {asked.name}. Set network.family={name}.")
        self._check_activation(self.activation)

    def _check_activation(self, trained: Activation) -> None:
        asked = self.config.network.activation
        if trained.name != asked:
            raise UserError(
                f"These weights have the activation {trained.name}, not {asked}. Set network.activation={trained.name}."
            )
        if trained.is_superseded:
            raise UserError(f"These weights have an earlier activation of the name {asked!r}. Make that one again.")

    def _register(self, state: Mapping[str, Any]) -> None:
        """A new machine's J may be `Synapses`, whose weights then become the parameter."""
        machine = self.machine
        if isinstance(state["J"], Synapses):
            self.layout = state["J"]
            state = {**state, "J": self.layout.weights}
        for name in PARAMETERS:
            setattr(machine, name, nn.Parameter(state[name].detach().to(machine.device, copy=True)))
        for name in BUFFERS:
            buffer = state.get(name)
            machine.register_buffer(name, None if buffer is None else buffer.to(machine.device, copy=True))
        self._note_precisions(machine.log_precision)

    def _note_precisions(self, log_precision: Tensor) -> None:
        self.has_precisions = self.config.network.learn_precision or bool(log_precision.any())

    def _check_size(self, size: int) -> None:
        if self.meaning is None:
            return
        family = self.family
        network = self.config.network
        hidden = size - family.visible_neurons(self.codec, len(self.history.classes))
        if hidden != family.hidden_neurons(network, self.codec):
            raise UserError(
                f"These weights leave {hidden} neurons beside the data's, but network.{family.size_setting} is "
                f"{getattr(network, family.size_setting)}. Use the settings and the data that they were trained with."
            )


def _read_as_trained(data: ArrayDataModule, codec: Codec) -> None:
    """An earlier release may have taken other columns from the same frame."""
    columns = data.split.train.columns
    if columns and codec.columns and columns.names != codec.columns.names:
        earlier = earlier_split_with_columns(
            codec.columns.names, data.config, data.data, data.targets, data.all_columns
        )
        if earlier is not None:
            data.replace_split(earlier)


def _shapes(state: Mapping[str, Any]) -> list[torch.Size | None]:
    return [getattr(state.get(name), "shape", None) for name in (*PARAMETERS, *BUFFERS)]


def _classes(names: list[str]) -> str:
    return f"the classes {listed(names)}" if names else "no labels"
