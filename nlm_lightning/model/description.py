"""All of a model but its weights, as tensors and JSON. Model files and checkpoints both hold this."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import torch
from torch import Tensor

from nlm_lightning.codecs.choosing import CODECS
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.compat.formats import upgraded_description
from nlm_lightning.core.activations import NAMED, Activation, find_activation
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.synapses.base import Synapses
from nlm_lightning.core.synapses.layouts import from_layout, under
from nlm_lightning.families.family import Family
from nlm_lightning.families.registry import family_named
from nlm_lightning.families.sampler import SamplingSettings
from nlm_lightning.model.history import History
from nlm_lightning.tensor_files import Settings, Tensors, settings_as_tensor, tensor_as_bytes

STATE_KEY = "description"
CODEC_PREFIX = "codec."
SYNAPSES_PREFIX = "synapses."


class Description(NamedTuple):
    family: Family
    codec: Codec
    sampling: SamplingSettings
    history: History
    hidden: int
    self_couplings: bool
    activation: Activation
    # Which synapses exist, unless they are dense. Their weights mean nothing here.
    synapses: Synapses | None = None

    def pack(self) -> tuple[Tensors, Settings]:
        """The codec's tensors, and everything else as JSON."""
        tensors, codec_settings = pack_codec(self.codec)
        settings = {
            "family": self.family.name,
            "hidden": self.hidden,
            "self_couplings": self.self_couplings,
            "activation": self.activation.name,
            **self.sampling._asdict(),
            "dynamics": asdict(self.sampling.dynamics),
            **self.history._asdict(),
            **codec_settings,
        }
        if self.activation.name not in NAMED:
            settings["activation_fingerprint"] = self.activation.fingerprint
        if self.synapses is not None:
            layout_tensors, layout = self.synapses.layout()
            tensors |= {SYNAPSES_PREFIX + name: part for name, part in layout_tensors.items()}
            settings["synapses"] = {"kind": self.synapses.kind, "layout": layout}
        return tensors, settings

    @classmethod
    def unpack(cls, tensors: Tensors, settings: Settings) -> "Description":
        """The inverse of `pack`. Fields that an older file lacks get their defaults."""
        settings = upgraded_description(settings)
        settings["dynamics"] = Dynamics(**settings["dynamics"])
        return cls(
            family_named(settings["family"]),
            unpack_codec(tensors, settings),
            SamplingSettings(**_only(SamplingSettings._fields, settings)),
            History(**_only(History._fields, settings)),
            settings["hidden"],
            settings["self_couplings"],
            find_activation(settings["activation"], settings.get("activation_fingerprint")),
            _unpack_synapses(tensors, settings.get("synapses")),
        )

    def couplings(self, weights: Tensor) -> Tensor | Synapses:
        """The weights as a network takes them."""
        if self.synapses is None:
            return weights
        if weights.shape != self.synapses.weights.shape:
            raise ValueError("its weights and its synapses differ in number")
        return self.synapses.with_weights(weights)

    def to_state(self) -> Tensors:
        """Entries for a `state_dict`. They leave out where the data's files are."""
        tensors, settings = self.pack()
        return {**tensors, STATE_KEY: settings_as_tensor(settings | {"data_settings": None})}

    @classmethod
    def from_state(cls, state: Tensors, fingerprint: str | None, data_settings: Any) -> "Description | None":
        """The description in a `state_dict`, if it has one. A checkpoint also says where data of a fingerprint is."""
        if STATE_KEY not in state:
            return None
        settings = json.loads(tensor_as_bytes(state[STATE_KEY]))
        if fingerprint == settings["data_fingerprint"]:
            settings["data_settings"] = data_settings
        return cls.unpack(state, settings)


def pack_codec(codec: Codec) -> tuple[Tensors, Settings]:
    tensors = {CODEC_PREFIX + name: part for name, part in codec.state_dict().items()}
    return tensors, {"codec": codec.kind, "codec_arguments": codec.arguments()}


def unpack_codec(tensors: Tensors, settings: Settings) -> Codec:
    with torch.random.fork_rng(devices=[]):
        codec = CODECS[settings["codec"]](**settings["codec_arguments"])
    codec.load_state_dict({name: tensors[CODEC_PREFIX + name] for name in codec.state_dict()})
    return codec.requires_grad_(False)


def _unpack_synapses(tensors: Tensors, stored: Settings | None) -> Synapses | None:
    if stored is None:
        return None
    return from_layout(stored["kind"], under(SYNAPSES_PREFIX, tensors), stored["layout"])


def _only(names: tuple[str, ...], settings: Mapping[str, Any]) -> Settings:
    return {name: settings[name] for name in names if name in settings}
