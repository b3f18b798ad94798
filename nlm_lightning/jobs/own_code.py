"""The machine and the callbacks that a user gives to `fit`: checked, sent to the workers, and noted in checkpoints."""

import hashlib
import inspect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypedDict

import cloudpickle
import lightning

from nlm_lightning.callbacks.monitor import Monitor
from nlm_lightning.config.schema import Config
from nlm_lightning.errors import UserError, listed
from nlm_lightning.progress import log
from nlm_lightning.training.machine import LangevinMachine

# A subclass of LangevinMachine, or a `functools.partial` that gives one its other arguments.
MachineMaker = Callable[[Config], LangevinMachine]
CHECKPOINT_KEY = "own_code"


class Signature(TypedDict):
    """What a checkpoint remembers of the user's code. It holds names and a hash, and never the code."""

    machine: str
    code: str
    callbacks: list[str]


@dataclass(frozen=True)
class OwnCode:
    machine: MachineMaker
    callbacks: list[lightning.Callback]
    signature: Signature

    @classmethod
    def of(cls, machine: Any = None, callbacks: Any = None) -> "OwnCode":
        """From the arguments of `fit`. Monitors only watch, so a resume need not have the same ones."""
        machine = LangevinMachine if machine is None else machine
        kind = _class_of(machine)
        callbacks = _as_callbacks(callbacks)
        acting = sorted(type(callback).__name__ for callback in callbacks if not isinstance(callback, Monitor))
        code = hashlib.sha256("\n".join(_definition_of(machine)).encode()).hexdigest()
        return cls(machine, callbacks, Signature(machine=kind.__name__, code=code, callbacks=acting))

    def __reduce__(self) -> tuple[Callable[..., "OwnCode"], tuple[Any, ...]]:
        """A worker does not run the user's script, so the classes that are defined there must travel whole."""
        try:
            content = cloudpickle.dumps((self.machine, self.callbacks))
        except Exception as error:  # Any object's own `__reduce__` may raise anything.
            raise UserError(
                f"Your machine and callbacks cannot be sent to the other processes: {error}. "
                "Make such an object in a hook such as `setup`, or set trainer.devices=1."
            ) from error
        return _received, (content, self.signature)

    def check_resume(self, checkpoint: dict[str, Any], run: object) -> None:
        """Refuse to go on with another machine than the checkpoint's, and warn of smaller changes."""
        before: Signature = checkpoint.get(CHECKPOINT_KEY) or OwnCode.of().signature
        now = self.signature
        name = before["machine"]
        if name != now["machine"]:
            how = "no `machine`" if name == LangevinMachine.__name__ else f"nlm.fit(config, machine={name})"
            raise UserError(
                f"{run} holds another run: it was trained by {name}, not by {now['machine']}.\n"
                f"Resume it with {how}, or choose another `out`. train.init_from starts a new run from its weights."
            )
        if before["code"] != now["code"]:
            log.warning(f"The code or the arguments of {name} have changed since it trained {run}.")
        if before["callbacks"] != now["callbacks"]:
            log.warning(
                f"{run} was trained with {_named(before['callbacks'])}, and now has {_named(now['callbacks'])}."
            )


def _received(content: bytes, signature: Signature) -> OwnCode:
    machine, callbacks = cloudpickle.loads(content)
    return OwnCode(machine, callbacks, signature)


def _named(callbacks: list[str]) -> str:
    return f"the callbacks {listed(callbacks)}" if callbacks else "no callbacks"


def _class_of(machine: Any) -> type[LangevinMachine]:
    kind = machine.func if isinstance(machine, partial) else machine
    if isinstance(kind, LangevinMachine):
        raise UserError(f"fit makes the machine itself. Pass the class: machine={type(kind).__name__}.")
    if not isinstance(kind, type) or not issubclass(kind, LangevinMachine):
        raise UserError(f"machine must be a subclass of nlm.LangevinMachine, or a partial of one, not {machine!r}.")
    try:
        inspect.signature(machine).bind("config")
    except (TypeError, ValueError) as error:
        raise UserError(
            f"fit calls {kind.__name__}(config), which fails: {error}. Give other arguments with functools.partial."
        ) from error
    return kind


def _as_callbacks(given: Any) -> list[lightning.Callback]:
    if given is None:
        return []
    callbacks = list(given) if isinstance(given, Iterable) else [given]
    for callback in callbacks:
        if isinstance(callback, type):
            raise UserError(f"callbacks takes objects, not classes. Write {callback.__name__}().")
        if not isinstance(callback, lightning.Callback):
            raise UserError(f"A callback must be an nlm.Monitor or a lightning.Callback, not {callback!r}.")
    return callbacks


def _definition_of(machine: Any) -> Iterator[str]:
    """The user's methods and constants, as text. Functions and globals outside the classes are not followed."""
    if isinstance(machine, partial):
        yield from map(_as_text, machine.args)
        for name, value in sorted(machine.keywords.items()):
            yield f"{name}={_as_text(value)}"
    for kind in _class_of(machine).__mro__:
        if kind in LangevinMachine.__mro__:
            continue
        for name, value in sorted(vars(kind).items()):
            if inspect.isfunction(value):
                yield from _definition_of_function(inspect.unwrap(value))
            elif _is_constant(value) and not name.startswith("__"):
                yield f"{name}={value!r}"


def _definition_of_function(function: Any) -> Iterator[str]:
    try:
        yield inspect.getsource(function)
    except (OSError, TypeError):  # It was typed at a prompt.
        yield function.__code__.co_code.hex()
        yield from map(_as_text, function.__code__.co_consts)
    yield from map(_as_text, inspect.getclosurevars(function).nonlocals.values())


def _is_constant(value: Any) -> bool:
    return isinstance(value, bool | int | float | str)


def _as_text(value: Any) -> str:
    """The `repr` of other objects may hold an address, which differs in each process."""
    return repr(value) if _is_constant(value) else type(value).__name__
