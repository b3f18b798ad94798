"""Every setting, with its type and limits. docs/configuration.md says what each one does.

The defaults are the paper's plain machine; presets state what differs. They never change, so that
an old `config.yaml` keeps its meaning when settings are added.
"""

from dataclasses import InitVar, dataclass, field
from typing import Any

TRIAL_UPDATES = 100
PAPER_AGES = tuple(round(201 * 1.7**i) for i in range(13))
MOST_REPLICAS = 1000
PRODUCTS = ("32-bit", "16-bit")
BEST_BY = ("aai/error_held_out", "aai/error_train", "mixing/time", "mixing/r_hat", "energy/data")


def _setting(default: Any, **limits: Any) -> Any:
    """`limits` are `least`, `above`, `most` and `choices`."""
    return field(default=default, metadata=limits)


@dataclass
class DataConfig:
    name: str = _setting("mnist", choices=("mnist", "fashion-mnist"))
    root: str = "data"
    mirror: str | None = None
    timeout: float = _setting(20.0, above=0)
    path: str | None = None
    classes: list[Any] | None = None
    size: int | None = _setting(None, least=1)
    per_class: int | None = _setting(None, least=1)
    held_out: int = _setting(2000, least=0)
    kind: str = _setting("auto", choices=("auto", "images", "table"))
    resize: list[int] | None = _setting(None, least=1)
    grey: bool = False
    range: list[float] | None = None
    shape: list[int] | None = _setting(None, least=1)
    channels: str = _setting("auto", choices=("auto", "first", "last"))
    key: str | None = None
    label: str | None = None
    drop: list[str] | None = None
    keep: list[str] | None = None
    header: int | None = _setting(None, least=0)
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = _setting(None, choices=("point", "comma"))
    sheet: str | None = None
    clip: float = _setting(0.03, above=0, most=0.5)
    kinds: list[str] | None = None
    neuron_axis: int | None = _setting(None, least=0)
    skip_damaged: bool = False


@dataclass
class AutoencoderConfig:
    latents: int = _setting(0, least=0)
    width: int = _setting(400, least=1)
    channels: int = _setting(0, least=0)
    epochs: int = _setting(50, least=1)
    updates: int | None = _setting(None, least=1)
    trial_updates: int = _setting(100, least=1)
    batch_size: int = _setting(128, least=1)
    learning_rate: float = _setting(1e-3, above=0, most=1)
    one_cycle: bool = False
    absolute_error: float = _setting(0.0, least=0)
    whiten: bool = False
    spread: float = _setting(1.0, above=0, most=100)
    match_contrast: bool = False
    squash: bool = False
    start_at_mean: bool = False
    cross_entropy: float = _setting(0.0, least=0)


@dataclass
class NetworkConfig:
    gain: float = _setting(2.0, least=0, most=100)
    hidden: int = _setting(0, least=0)
    hidden_gain: float = _setting(3.0, least=0, most=100)
    hidden_to_hidden: bool = False
    layers: int = _setting(1, least=1)
    bottleneck: int = _setting(0, least=0)
    density: float = _setting(1.0, above=0, most=1)
    radius: float | None = _setting(None, least=1)
    inhibitory: float | None = _setting(None, least=0, most=1)
    learn_precision: bool = False
    log_precision_limit: float = _setting(3.0, above=0, most=20)
    least_precision: float | None = _setting(None, above=0)
    hidden_precision: float = _setting(1.0, above=0)
    output_precision: float = _setting(1.0, above=0)
    labels: bool = False
    ordered: bool = False
    self_couplings: bool = False
    levels: int = _setting(16, least=2, most=256)
    outline: int = _setting(0, least=0)
    family: str | None = None

    @property
    def family_name(self) -> str:
        """The network's family, whether `family` names it or `ordered` implies it."""
        return self.family or ("ordered" if self.ordered else "recurrent")


@dataclass
class DynamicsConfig:
    integrator: str = _setting("euler", choices=("euler", "baoab", "mala"))
    dt: float = _setting(0.01, above=0)
    temperature: float = _setting(1.0, least=0)
    friction: float = _setting(0.15, least=0)
    masses: bool = False
    stale_field: bool = False
    products: str = _setting("32-bit", choices=PRODUCTS)
    replicas: int = _setting(1, least=1, most=MOST_REPLICAS)
    hottest: float = _setting(2.0, above=1)


@dataclass
class TrainConfig:
    protocol: str = _setting("pcd", choices=("pcd", "rdm", "time-average", "exponential-average", "memory"))
    updates: int = _setting(4852, least=1, most=10**9)
    batch_size: int = _setting(1000, least=1)
    chains: int = _setting(1000, least=1, most=10**9)
    steps: int = _setting(10, least=1)
    hidden_steps: int = _setting(3, least=1)
    hidden_friction: float | None = _setting(None, above=0)
    warmup_steps: int = _setting(0, least=0)
    settle_steps: int = _setting(600, least=0)
    spacing: int = _setting(20, least=1)
    alpha: float = _setting(0.02, above=0, most=1)
    optimizer: str = _setting("adam", choices=("adam", "adamw", "sgd"))
    learning_rate: float = _setting(5e-5, above=0)
    precision_learning_rate: float = _setting(1e-2, above=0)
    weight_decay: float = _setting(5e-7, least=0)
    centre_rates: bool = False
    anneal: float = _setting(0.0, least=0, most=1)
    checkpoint_every: int = _setting(200, least=1)
    snapshots: list[int] | None = _setting(None, least=1)
    tf32: bool = False
    average: float | None = _setting(None, above=0, most=1)
    patience: int | None = _setting(None, least=1)
    evidence: float = _setting(0.0, least=0, most=100)
    corruption: float = _setting(0.0, least=0, most=1)
    hidden_error: str = _setting("own", choices=("own", "onsager"))
    renew_every: int | None = _setting(None, least=1)
    momentum: float | None = _setting(None, least=0, most=0.999)


@dataclass
class SampleConfig:
    steps: int = _setting(24939, least=1)
    field_gain: float | None = _setting(None, above=0)
    cue_noise: str = _setting("pixels", choices=("pixels", "currents"))
    warmup_steps: int = _setting(0, least=0)


@dataclass
class MonitorConfig:
    times: int = _setting(8, least=1)
    samples: int = _setting(500, least=2)
    steps: int = _setting(2000, least=1)
    keep_best: str | None = _setting(None, choices=BEST_BY)


@dataclass
class WandbConfig:
    mode: str = _setting("disabled", choices=("disabled", "offline", "online"))
    project: str = "nlm-lightning"
    entity: str | None = None
    name: str | None = None
    tags: list[str] | None = None


@dataclass
class Config:
    out: str = "runs/run"
    seed: int = _setting(0, least=0, most=2**63 - 1)
    data: DataConfig = field(default_factory=DataConfig)
    autoencoder: AutoencoderConfig = field(default_factory=AutoencoderConfig)
    network: NetworkConfig = field(default_factory=NetworkConfig)
    dynamics: DynamicsConfig = field(default_factory=DynamicsConfig)
    train: TrainConfig = field(default_factory=TrainConfig)
    sample: SampleConfig = field(default_factory=SampleConfig)
    monitor: MonitorConfig = field(default_factory=MonitorConfig)
    wandb: WandbConfig = field(default_factory=WandbConfig)
    trainer: dict[str, Any] = field(default_factory=dict)
    # The settings that the user did not choose, by dotted key. Not a field, since it is no setting itself.
    inherited: InitVar[Any] = None

    def __post_init__(self, inherited: dict[str, Any] | None) -> None:
        vars(self)["inherited"] = inherited

    def was_chosen(self, key: str) -> bool:
        """Whether the user chose the setting with this dotted key, rather than leaving it to a preset."""
        section, _, name = key.partition(".")
        if section == "trainer":
            return name in self.trainer and not self.has_inherited(key, self.trainer[name])
        value = getattr(getattr(self, section), name) if name else getattr(self, section)
        return not self.has_inherited(key, value)

    def has_inherited(self, key: str, value: Any) -> bool:
        inherited = vars(self).get("inherited")
        return inherited is not None and key in inherited and inherited[key] == value
