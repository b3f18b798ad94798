"""All of a model but its couplings, as tensors and JSON. Model files and checkpoints both hold this."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import torch
from torch import Tensor

from nlm_lightning.codecs.choosing import CODECS
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.readouts.readouts import Readouts
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.model.model import Model
from nlm_lightning.model.ordered.picture_model import PictureModel
from nlm_lightning.model.ordered.row_model import RowModel
from nlm_lightning.model.parts import History, Sampler

Tensors = dict[str, Tensor]
Settings = dict[str, Any]
STATE_KEY = "description"


def pack_codec(codec: Codec) -> tuple[Tensors, Settings]:
    tensors = {f"codec.{name}": part for name, part in codec.state_dict().items()}
    return tensors, {"codec": codec.kind, "codec_arguments": codec.arguments()}


def unpack_codec(tensors: Tensors, settings: Settings) -> Codec:
    with torch.random.fork_rng(devices=[]):
        codec = CODECS[settings["codec"]](**settings["codec_arguments"])
    codec.load_state_dict({name: tensors[f"codec.{name}"] for name in codec.state_dict()})
    return codec.requires_grad_(False)


class Description(NamedTuple):
    codec: Codec
    sampler: Sampler
    history: History
    hidden: int
    self_couplings: bool = False

    def pack(self) -> tuple[Tensors, Settings]:
        tensors, settings = pack_codec(self.codec)
        sampler = {**self.sampler._asdict(), "dynamics": asdict(self.sampler.dynamics)}
        return tensors, {
            "hidden": self.hidden,
            "self_couplings": self.self_couplings,
            **sampler,
            **self.history._asdict(),
            **settings,
        }

    @classmethod
    def unpack(cls, tensors: Tensors, settings: Settings) -> "Description":
        known = {name: settings[name] for name in Sampler._fields if name in settings}
        sampler = Sampler(**known)._replace(dynamics=Dynamics(**settings["dynamics"]))
        history = History(**{name: settings[name] for name in History._fields if name in settings})
        return cls(
            unpack_codec(tensors, settings), sampler, history, settings["hidden"], settings.get("self_couplings", False)
        )

    def to_state(self) -> Tensors:
        """For a `state_dict`, whose users expect nothing but tensors, and nothing that depends on where files are."""
        tensors, settings = self._replace(history=self.history._replace(data_settings=None)).pack()
        return {**tensors, STATE_KEY: bytes_as_tensor(json.dumps(settings, default=str).encode())}

    @classmethod
    def from_state(cls, state: Tensors, training: Settings) -> "Description | None":
        """`training` is the machine's entry in a checkpoint, which says where the data was."""
        if STATE_KEY not in state:
            return None
        settings = json.loads(tensor_as_bytes(state[STATE_KEY]))
        if training.get("data_fingerprint") == settings["data_fingerprint"]:
            settings["data_settings"] = training.get("data_settings")
        return cls.unpack(state, settings)

    def model(self, network: Network) -> Model:
        if network.visible != self.codec.size + len(self.history.classes):
            raise ValueError("its network and its codec differ in size")
        kind = Model if not self.codec.readouts else RowModel if self.codec.columns else PictureModel
        return kind.from_parts(network, self.codec, self.sampler, self.history)


def assemble(parts: Mapping[str, Any], hidden: int, readouts: Readouts | None, self_couplings: bool) -> Network:
    weights = parts["J"], parts["b"], parts.get("precision")
    mask, signs = parts.get("mask"), parts.get("signs")
    if readouts:
        return OrderedNetwork(*weights, readouts, mask=mask, signs=signs)
    return Network(*weights, mask=mask, signs=signs, hidden=hidden, self_couplings=self_couplings)


def bytes_as_tensor(content: bytes) -> Tensor:
    return torch.frombuffer(bytearray(content), dtype=torch.uint8).clone()


def tensor_as_bytes(tensor: Tensor) -> bytes:
    return tensor.cpu().numpy().tobytes()
