"""What the definition of one setting says: its type, its limits, and who cares when it changes."""

import dataclasses
import enum
import types
import typing
from collections.abc import Mapping
from typing import Any


class Resume(enum.Enum):
    """What a resumed run does about a setting that has changed since its checkpoint."""

    FIXED = "The change makes it another model, so it is refused."
    ADJUSTABLE = "The change is taken with a warning, but only while the run has updates to go."
    HARMLESS = "The change is taken in silence."


@dataclasses.dataclass(frozen=True)
class Setting:
    """The definition of one setting, as `SETTINGS[key]` gives it."""

    kind: Any
    optional: bool
    default: Any
    limits: Mapping[str, Any]
    on_resume: Resume
    built_in: bool
    fit_only: bool
    common: bool

    @classmethod
    def of(cls, field: dataclasses.Field[Any], usual_resume: Resume) -> "Setting":
        """Read the definition from a field that `setting` made. `usual_resume` is the rule of its section."""
        optional = isinstance(field.type, types.UnionType)
        kind = typing.get_args(field.type)[0] if optional else field.type
        facts = {"on_resume": usual_resume, **field.metadata}
        return cls(kind, optional, field.default, **facts)


def setting(
    default: Any,
    *,
    on_resume: Resume | None = None,
    built_in: bool = False,
    fit_only: bool = False,
    common: bool = False,
    **limits: Any,
) -> Any:
    """Define a setting, as a field of its section. The docstring under the field goes into the manual.

    Args:
        default: The paper's value. It never changes, so that an old `config.yaml` keeps its meaning.
        on_resume: What a resumed run does about a change, if that differs from the section's `ON_RESUME`.
        built_in: The setting is used to build the network, so a later change has no effect.
        fit_only: Only `fit` reads the setting, so it has no effect in the user's own Trainer.
        common: Most users need the setting, so the manual lists it first.
        limits: Any of `least`, `above`, `most` and `choices`. For a list, they apply to each item.
    """
    facts: dict[str, Any] = {"limits": limits, "built_in": built_in, "fit_only": fit_only, "common": common}
    if on_resume is not None:
        facts["on_resume"] = on_resume
    return dataclasses.field(default=default, metadata=facts)
