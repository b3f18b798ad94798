"""What a user's subclass and callbacks may have changed. The machine does extra work only where they may have."""

from functools import partial
from typing import Any

from lightning.pytorch.callbacks import LambdaCallback

from nlm_lightning.data.trainer_modes import callbacks_of
from nlm_lightning.families.phase import Phase

# The classes of these packages never write into the weights or their gradients.
KNOWN_PACKAGES = ("nlm_lightning.", "lightning.")


def is_overridden(machine: Any, method: str) -> bool:
    """Whether the machine's method of that name is the user's."""
    owner = next(kind for kind in type(machine).__mro__ if method in vars(kind))
    return method in vars(machine) or not _is_known(owner) or not _is_known(vars(owner)[method])


def may_edit_weights(machine: Any) -> bool:
    """Whether any of the user's code runs during this fit."""
    if not _is_known(type(machine)) or any(is_overridden(machine, name) for name in ("rule", "constrain")):
        return True
    return any(isinstance(one, LambdaCallback) or not _is_known(type(one)) for one in callbacks_of(machine.trainer))


def hand_over_local_rule(machine: Any, phases: dict[str, Phase]) -> None:
    """Have the phases use the machine's `local_rule` if it is the user's. Otherwise they keep their fused path."""
    if is_overridden(machine, "local_rule"):
        for name, phase in phases.items():
            phase.use_rule(partial(machine.local_rule, phase=name))


def has_monitor_without_names(trainer: Any) -> bool:
    """Whether one of the user's monitors has not said which metrics it gives, so that it may give any."""
    return any(getattr(one, "metric_names", None) == () and not _is_known(type(one)) for one in callbacks_of(trainer))


def _is_known(code: Any) -> bool:
    return str(getattr(code, "__module__", "")).startswith(KNOWN_PACKAGES)
