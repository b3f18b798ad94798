"""`Config`, which holds all the sections, and `SETTINGS`, which gives every setting's definition by its dotted key."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import InitVar, dataclass, field, fields
from typing import Any

from nlm_lightning.config.section import Origin, Record, Section
from nlm_lightning.config.sections.autoencoder import TRIAL_UPDATES, AutoencoderConfig
from nlm_lightning.config.sections.data import DataConfig
from nlm_lightning.config.sections.dynamics import MOST_REPLICAS, DynamicsConfig
from nlm_lightning.config.sections.monitor import MonitorConfig
from nlm_lightning.config.sections.network import NetworkConfig
from nlm_lightning.config.sections.sample import SampleConfig
from nlm_lightning.config.sections.train import PAPER_AGES, TrainConfig
from nlm_lightning.config.sections.wandb import WandbConfig
from nlm_lightning.config.setting import Resume, Setting, setting

__all__ = [
    "MOST_REPLICAS",
    "PAPER_AGES",
    "SECTIONS",
    "SETTINGS",
    "TRIAL_UPDATES",
    "AutoencoderConfig",
    "Config",
    "DataConfig",
    "DynamicsConfig",
    "MonitorConfig",
    "NetworkConfig",
    "Resume",
    "SampleConfig",
    "TrainConfig",
    "WandbConfig",
    "on_resume",
]


@dataclass
class Config(Section):
    """All the settings of a run. `configure` makes one from a preset; a bare `Config()` is the paper's plain machine.

    A setting that you assign is never replaced by a preset's value, even if the two were equal when you assigned it.
    """

    out: str = setting("runs/run", fit_only=True, common=True)
    """The run folder. Each preset names its own, such as `runs/default`."""

    seed: int = setting(0, least=0, most=2**63 - 1, on_resume=Resume.FIXED, common=True)
    """The seed decides the couplings, the noise, the batches and the autoencoder."""

    data: DataConfig = field(default_factory=DataConfig)
    autoencoder: AutoencoderConfig = field(default_factory=AutoencoderConfig)
    network: NetworkConfig = field(default_factory=NetworkConfig)
    dynamics: DynamicsConfig = field(default_factory=DynamicsConfig)
    train: TrainConfig = field(default_factory=TrainConfig)
    sample: SampleConfig = field(default_factory=SampleConfig)
    monitor: MonitorConfig = field(default_factory=MonitorConfig)
    wandb: WandbConfig = field(default_factory=WandbConfig)
    trainer: dict[str, Any] = field(default_factory=dict)
    # The values that the user did not choose, by dotted key. If given, this replaces the record.
    inherited: InitVar[Any] = None

    # Python passes the arguments in the order of their definition, but mypy expects the keyword last.
    def __post_init__(self, record: Any, inherited: Mapping[str, Any] | None) -> None:  # type: ignore[override]
        if inherited is None:
            return
        # `dataclasses.replace` shares the sections with the original, whose record must stay as it is.
        for name in SECTIONS:
            self.set_unrecorded(name, copy.copy(getattr(self, name)))
        self.start_record(Origin(copy.deepcopy(dict(inherited))))

    def was_chosen(self, key: str) -> bool:
        """Whether the user chose the setting with this dotted key, rather than leaving it to a preset.

        A bare `Config()` has no preset behind it, so all of its settings are the user's.
        """
        if key.startswith("trainer."):
            name = key.removeprefix("trainer.")
            return name in self.trainer and not self.has_inherited(key, self.trainer[name])
        section, name = self.locate(key)
        return not self.has_inherited(key, getattr(section, name))

    def has_inherited(self, key: str, value: Any) -> bool:
        """Whether a preset gave this key this value, and the user has not assigned it since."""
        origin = self.record.origin
        if origin is None or key not in origin.values:
            return False
        section, name = self.locate(key)
        return name not in section.record.assigned and bool(origin.values[key] == value)

    def locate(self, key: str) -> tuple[Section, str]:
        """The object and the attribute that hold a dotted key. All of `trainer.` is one attribute of the `Config`."""
        head, _, name = key.partition(".")
        if head in SECTIONS:
            return getattr(self, head), name
        return self, head

    def start_record(self, origin: Origin, chosen: Iterable[str] = ()) -> None:
        """Forget all assignments so far. The keys in `chosen` are the user's, and the others come from `origin`."""
        chosen = set(chosen)
        inherited = {key: value for key, value in origin.values.items() if key not in chosen}
        self.record = Record(origin=origin._replace(values=inherited))
        for name in SECTIONS:
            getattr(self, name).record = Record()
        for key in chosen & SETTINGS.keys():
            section, name = self.locate(key)
            section.note_assigned(name)


def _sections() -> dict[str, type[Section]]:
    kinds = {one.name: one.type for one in fields(Config)}
    return {name: kind for name, kind in kinds.items() if isinstance(kind, type) and issubclass(kind, Section)}


def _settings_of(section: type[Section], prefix: str) -> dict[str, Setting]:
    return {prefix + one.name: Setting.of(one, section.ON_RESUME) for one in fields(section) if one.metadata}


def _all_settings() -> dict[str, Setting]:
    settings = _settings_of(Config, prefix="")
    for name, section in SECTIONS.items():
        settings |= _settings_of(section, prefix=f"{name}.")
    return settings


SECTIONS = _sections()
SETTINGS = _all_settings()


def on_resume(key: str) -> Resume:
    """What a resumed run does about a change to any dotted key. Lightning's `trainer.` keys are not in `SETTINGS`."""
    if key in SETTINGS:
        return SETTINGS[key].on_resume
    return Resume.FIXED if key == "trainer.precision" else Resume.HARMLESS
