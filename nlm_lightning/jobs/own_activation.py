"""Taking a user's own activation along to the other processes of a job or a sweep."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cloudpickle

from nlm_lightning.config.schema import Config
from nlm_lightning.core.activations import NAMED, Activation, find_activation
from nlm_lightning.errors import UserError


def with_activation(config: Config, work: Callable[..., object]) -> Callable[..., object]:
    """Return `work` in a form that, when another process unpickles it, first makes the settings' activation there."""
    if config.network.activation in NAMED:
        return work
    return partial(_do, _Parcel(find_activation(config.network.activation)), work)


class _Parcel:
    """It is unpickled as the activation. The functions travel by value, since a script's cannot be imported."""

    def __init__(self, activation: Activation) -> None:
        self.activation = activation

    def __reduce__(self) -> tuple[Callable[..., Activation], tuple[Any, ...]]:
        activation = self.activation
        try:
            functions = cloudpickle.dumps((activation.rate, activation.slope))
        except Exception as error:  # An object's own `__reduce__` may raise anything.
            raise UserError(
                f"The activation {activation.name!r} cannot be copied to other processes: {error}. "
                "Write its rate and slope as plain functions of a tensor."
            ) from error
        return _unpack, (activation.name, functions)


def _unpack(name: str, functions: bytes) -> Activation:
    return Activation(name, *cloudpickle.loads(functions))


def _do(activation: object, work: Callable[..., object], *arguments: Any) -> object:
    """The `activation` comes first so that it is unpickled before the `work`, which may refer to it."""
    return work(*arguments)
