"""Which activation a name stands for. The settings ask this too, so it needs no torch."""

import functools
import os
import runpy
from pathlib import Path
from typing import Any

from nlm_lightning.errors import UserError

BUILT_IN = ("tanh", "sigmoid", "softplus", "relu", "silu")
FILE_VARIABLE = "NLM_ACTIVATIONS"

# The user's own activations that this process has made. Those of one name are listed from the oldest to the newest.
OWN: dict[str, list[Any]] = {}


def own_activations(name: str) -> list[Any]:
    """Return the user's activations of this name, oldest first. Raise `UserError` if there is none."""
    if name not in OWN and os.environ.get(FILE_VARIABLE):
        _run_once(os.environ[FILE_VARIABLE])
    if name not in OWN:
        raise UserError(
            f"The activation {name!r} is not known here. Choices: {', '.join([*BUILT_IN, *OWN])}.\n"
            f"If it is your own, first make nlm.Activation({name!r}, rate, slope), "
            f"or set {FILE_VARIABLE} to a Python file that does."
        )
    return OWN[name]


def check_known(name: str) -> None:
    """Raise `UserError` unless the name is that of a built-in activation or of one that the user has made."""
    if name not in BUILT_IN:
        own_activations(name)


def name_of(activation: Any) -> Any:
    """Return the name that stands for an `Activation` in the settings. Any other value comes back unchanged."""
    if not hasattr(activation, "slope") or not hasattr(activation, "name"):
        return activation
    if activation.name in OWN and OWN[activation.name][-1] != activation:
        raise UserError(f"The name {activation.name!r} now stands for a newer activation. Give each its own name.")
    return activation.name


@functools.cache
def _run_once(file: str) -> None:
    path = Path(file).expanduser()
    if not path.is_file():
        raise UserError(f"{FILE_VARIABLE}={file} is not a file.")
    runpy.run_path(str(path))
