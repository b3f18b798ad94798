"""What a machine has learned, and how that travels: through `state_dict`, checkpoints and spawned processes."""

import contextlib
import inspect
import io
import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import IO, Any, Self, cast

import fsspec
import lightning
import torch
from torch import Tensor, nn

from nlm_lightning.codecs.choosing import conforming
from nlm_lightning.codecs.codec import BLOCK, Codec
from nlm_lightning.config.checks import check
from nlm_lightning.config.ignored import warn
from nlm_lightning.config.loading import flat, from_flat
from nlm_lightning.config.recipes import for_a_table
from nlm_lightning.config.schema import Config
from nlm_lightning.config.values import SETTINGS, parse
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.data.datamodules import CurrentsDataModule
from nlm_lightning.data.trainer_modes import is_spawned
from nlm_lightning.errors import UserError, listed
from nlm_lightning.model.model import Model
from nlm_lightning.model.parts import History, Sampler
from nlm_lightning.model.storage.checkpoint_file import (
    FORMAT_VERSION,
    NO_CODEC,
    SHOWN,
    migrate,
    network_of,
    read_checkpoint,
    shown_weights,
)
from nlm_lightning.model.storage.description import STATE_KEY, Description, bytes_as_tensor, tensor_as_bytes
from nlm_lightning.readers.tables.frames import is_frame
from nlm_lightning.training.initial_network import check_grid, codec_for, initial_biases, initial_network, wiring_for
from nlm_lightning.training.team import Team

PARAMETERS = ("J", "b", "log_precision")
BUFFERS = ("mask", "signs", "mean_rates", *SHOWN.values())
HANDED_OVER = "training_state"


class MachineState(lightning.LightningModule):
    """The data decides the network's size, so the parameters exist only after `setup` or after loading.

    `carried` is where the last training left off: its chains, hidden currents and optimiser. With `train.average`
    or `train.patience`, the model has the `shown_` weights, and `network` those that are being trained.
    """

    J: nn.Parameter
    b: nn.Parameter
    log_precision: nn.Parameter
    mask: Tensor | None
    signs: Tensor | None
    mean_rates: Tensor | None
    shown_J: Tensor | None
    shown_b: Tensor | None
    shown_log_precision: Tensor | None

    def __init__(self, config: Config) -> None:
        super().__init__()
        if not isinstance(config, Config):
            raise UserError(f"LangevinMachine takes what nlm.configure returns, not a {type(config).__name__}.")
        self.config, self.age = config, 0
        self.carried: dict[str, Any] = {}
        self._meaning: tuple[Codec, History] | None = (
            None  # In a tuple, the codec is no submodule for a Trainer to move.
        )
        self._hands_over = self._is_provisional = False
        self._recorded: dict[str, Any] = {}
        self.record_settings()

    def __setattr__(self, name: str, value: Any) -> None:
        """Lightning notes each hook's name here, 40 times an update, and a Module searches its parameters each time."""
        if name == "_current_fx_name":
            vars(self)[name] = value
        else:
            super().__setattr__(name, value)

    @property
    def network(self) -> Network:
        return self.network_with({})

    def network_with(self, weights: Mapping[str, Tensor]) -> Network:
        readouts = self._meaning[0].readouts if self._meaning else None
        state, config = self._weights() | dict(weights), self.config.network
        return network_of(state, self._has_precisions, config.hidden, readouts, config.self_couplings)

    def _weights(self) -> dict[str, Any]:
        if not hasattr(self, "J"):
            raise UserError("This machine has no network yet. Fit it, or use LangevinMachine.load_from_checkpoint.")
        return {name: getattr(self, name) for name in (*PARAMETERS, *BUFFERS)}

    @property
    def model(self) -> Model:
        """A copy of the machine as it is now, ready to sample."""
        network = self.network_with(shown_weights(self._weights()))
        if (description := self._description()) is None:
            raise UserError(NO_CODEC)
        return description.model(network)

    @property
    def history(self) -> History:
        assert self._meaning is not None
        return self._meaning[1]._replace(age=self.age)

    def _description(self) -> Description | None:
        if self._meaning is None:
            return None
        codec = self._meaning[0]
        sampler = Sampler.of(Dynamics(**asdict(self.config.dynamics)), self.config.sample, codec)
        return Description(codec, sampler, self.history, self.config.network.hidden, self.config.network.self_couplings)

    def build(self, data: CurrentsDataModule, team: Team, dtype: torch.dtype, to_train: bool) -> None:
        """Take from `data` what is still missing: the neurons' meaning, and the starting couplings."""
        is_new = self._meaning is None and not hasattr(self, "J")
        if is_new and is_frame(getattr(data, "data", None)) and (train := data.split.train).columns:
            self.config = for_a_table(self.config, train.is_binary)
        data.read_for(self.config.network.ordered)
        if self._is_provisional and self.history.data_fingerprint != data.split.train.fingerprint:
            self._meaning = None  # It was only validated, untrained, and on other data.
            del self.J
        self._is_provisional = not to_train and (self._is_provisional or not hasattr(self, "J"))
        if self._meaning is None:
            # An autoencoder trained on each process could differ by rounding.
            self._meaning = (
                team.leader_does(lambda: codec_for(self.config.network, data)),
                History.of(data.split, data.classes, self.age),
            )
        (codec, history), config = self._meaning, self.config
        if not hasattr(self, "J"):
            check_grid(config.network, has_pixel_neurons=codec.kind == "pixels")
            wiring = wiring_for(config.network, codec, len(history.classes))
            start = initial_network(wiring, config.network, config.seed, codec.shape).to(dtype=dtype)
            state = {"J": start.J, "b": start.b, "mask": start.mask, "signs": start.signs}
            state["log_precision"] = wiring.populations.log_precisions()[0].to(dtype)
            if codec.readouts:
                state["b"] = initial_biases(codec.readouts, start.hidden, config.seed).to(dtype)
                if config.train.centre_rates:
                    state["mean_rates"] = nn.functional.pad(codec.readouts.mean_rates().to(dtype), (0, start.hidden))
            elif config.train.centre_rates:
                means = _means(data.currents_for(codec, list(history.classes)))
                state["b"], state["mean_rates"] = (
                    nn.functional.pad(mean.to(dtype), (0, start.hidden)) for mean in means
                )
            self._register(state)
        self._check_size(len(self.J))

    def learn_from(self, data: CurrentsDataModule) -> Tensor:
        """The data as this network's currents. A trained machine keeps its own codec and its label neurons."""
        assert self._meaning is not None
        (codec, history), train = self._meaning, data.split.train
        conforming(codec, train.values, train.columns)
        names, shares = list(history.classes), data.classes
        if bool(names) != bool(shares) or not set(shares) <= set(names):
            has = [f"the classes {listed(list(side))}" if side else "no labels" for side in (names, shares)]
            raise UserError(f"This machine has {has[0]}, but the DataModule gives {has[1]}. See its `labels` argument.")
        self._meaning = codec, History.of(data.split, {name: shares.get(name, 0.0) for name in names}, self.age)
        return data.currents_for(codec, names)

    def _register(self, state: dict[str, Any]) -> None:
        for name in PARAMETERS:
            setattr(self, name, nn.Parameter(state[name].detach().to(self.device, copy=True)))
        for name in BUFFERS:
            self.register_buffer(name, None if state.get(name) is None else state[name].to(self.device, copy=True))
        self._has_precisions = self.config.network.learn_precision or bool(self.log_precision.any())

    def _check_size(self, size: int) -> None:
        if (
            self._meaning
            and (hidden := size - self._meaning[0].size - len(self._meaning[1].classes)) != self.config.network.hidden
        ):
            raise UserError(
                f"These weights leave {hidden} neurons beside the data's, but network.hidden is "
                f"{self.config.network.hidden}. Use the settings and the data that they were trained with."
            )

    def _save_to_state_dict(self, destination: dict[str, Any], prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        extras = description.to_state() if (description := self._description()) else {}
        if self._hands_over:
            torch.save(self.carried, content := io.BytesIO())
            extras[HANDED_OVER] = bytes_as_tensor(content.getvalue())
        destination.update({prefix + name: part for name, part in extras.items()})

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        state = {key.removeprefix(prefix): part for key, part in state_dict.items() if key.startswith(prefix)}
        if HANDED_OVER in state:
            self.carried = torch.load(io.BytesIO(tensor_as_bytes(state[HANDED_OVER])), "cpu", weights_only=True)
        if description := Description.from_state(state, self.carried):
            if description.self_couplings and not self.config.network.self_couplings:
                raise UserError(
                    "These weights have self-couplings, which would be lost. Set network.self_couplings=true."
                )
            self._meaning, self.age = (description.codec, description.history), description.history.age
        if all(name in state for name in PARAMETERS):
            self._check_size(len(state["J"]))
            self._is_provisional = False
            if _shapes(state) != _shapes({name: getattr(self, name, None) for name in (*PARAMETERS, *BUFFERS)}):
                self._register(state)
        weights = {
            prefix + key: part for key, part in state.items() if not key.startswith(("codec.", STATE_KEY, HANDED_OVER))
        }
        super()._load_from_state_dict(weights, prefix, *rest)
        if "log_precision" in state:
            self._has_precisions = self.config.network.learn_precision or bool(state["log_precision"].any())

    def training_state(self) -> dict[str, Any]:
        return self.carried

    def record_settings(self) -> None:
        """For loggers and checkpoints. The user may have changed `config` since the last fit."""
        if edited := [key for key, value in self._recorded.items() if self.hparams.get(key) != value]:
            warn(f"hparams only records the settings, so {listed(edited)} is put back. Change machine.config instead.")
        self._recorded = plain(flat(self.config))
        self.save_hyperparameters(dict(self._recorded))

    def on_fit_end(self) -> None:
        """A spawned process has only its `state_dict` to give back to the user's."""
        self._hands_over = is_spawned(self.trainer)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        state = dict(self.training_state())
        # Outside a fit, the Trainer has no optimiser, or one that belongs to other weights than those just loaded.
        optimizer = state.pop("optimizer", None)
        if "optimizer_states" in checkpoint:
            checkpoint["optimizer_states"] = [optimizer] if optimizer else []
        checkpoint["machine"] = {**state, "age": self.age, "settings": plain(flat(self.config))}
        checkpoint["format_version"] = FORMAT_VERSION
        # A subclass's own `save_hyperparameters` would put an object there that no safe loader takes.
        checkpoint.get(self.CHECKPOINT_HYPER_PARAMS_KEY, {}).pop("config", None)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        migrate(checkpoint, self.trainer.ckpt_path if self._trainer else None)
        self.age = checkpoint["machine"]["age"]
        self.carried = {**checkpoint["machine"], "optimizer": next(iter(checkpoint.get("optimizer_states", ())), None)}

    @classmethod
    def load_from_checkpoint(
        cls,
        checkpoint_path: str | Path | IO[bytes],
        map_location: Any = None,
        hparams_file: str | Path | None = None,
        strict: bool | None = None,
        weights_only: bool | None = None,
        **kwargs: Any,
    ) -> Self:
        """It needs no Trainer and no data, and loads nothing but tensors whatever `weights_only` says.

        `config=` replaces the saved settings, and a dotted key such as `**{"train.updates": 100}` one of them.
        """
        if hparams_file is not None:
            raise UserError("The settings are in the checkpoint. To change them, pass config=nlm.configure(FILE).")
        path = checkpoint_path if isinstance(checkpoint_path, str | Path) else None
        if path == "" or str(path).endswith(".safetensors"):
            raise UserError(f"{str(path)!r} is not the path of a checkpoint. nlm.load opens a model's own file.")
        with fsspec.open(str(path)) if path else contextlib.nullcontext(checkpoint_path) as file:
            checkpoint = read_checkpoint(cast(IO[bytes], file), name=path)
        migrate(checkpoint, path)

        saved = checkpoint["machine"]["settings"]
        changes = {key: parse(key, kwargs.pop(key)) for key in list(kwargs) if "." in key or key in SETTINGS}
        config, taken = kwargs.pop("config", None), inspect.getfullargspec(cls.__init__)
        for name in () if taken.varkw else kwargs.keys() - {*taken.args, *taken.kwonlyargs}:
            parse(name, kwargs[name])  # It raises, with the nearest setting's name.
        if config is None or changes:
            config = replace(from_flat((saved if config is None else flat(config)) | changes), inherited=saved)
            check(config)
        others = checkpoint.get(cls.CHECKPOINT_HYPER_PARAMS_KEY, {})
        checkpoint[cls.CHECKPOINT_HYPER_PARAMS_KEY] = {key: value for key, value in others.items() if key not in saved}
        checkpoint.pop(cls.CHECKPOINT_HYPER_PARAMS_NAME, None)
        torch.save(checkpoint, content := io.BytesIO())
        content.seek(0)
        return super().load_from_checkpoint(content, map_location, None, strict, True, config=config, **kwargs)


def _shapes(state: dict[str, Any]) -> list[torch.Size | None]:
    return [getattr(state.get(name), "shape", None) for name in (*PARAMETERS, *BUFFERS)]


def plain(settings: Any) -> Any:
    """With a `Path` that a user has put among them as text, since a safe loader would refuse it."""
    return json.loads(json.dumps(settings, default=str))


def _means(currents: Tensor) -> tuple[Tensor, Tensor]:
    """Each visible neuron's mean current and mean rate, over the examples that give it one."""
    total, total_rate, known = torch.zeros(3, currents.shape[1], dtype=torch.float64)
    for part in currents.split(BLOCK):
        total += part.double().nansum(0)
        total_rate += part.tanh().double().nansum(0)
        known += (~part.isnan()).sum(0)
    return (total / known.clamp(min=1)).float(), (total_rate / known.clamp(min=1)).float()
