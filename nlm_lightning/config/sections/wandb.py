"""The settings under `wandb.`: logging to Weights & Biases."""

from dataclasses import dataclass

from nlm_lightning.config.section import Section
from nlm_lightning.config.setting import Resume, setting


@dataclass
class WandbConfig(Section):
    """Whether and where `fit` logs to Weights & Biases. One that you leave out is read from W&B's variable for it."""

    ON_RESUME = Resume.HARMLESS

    mode: str = setting("disabled", choices=("disabled", "offline", "online"), fit_only=True, common=True)
    """Whether to log to Weights & Biases."""

    project: str = setting("nlm-lightning", fit_only=True)
    """The W&B project."""

    entity: str | None = setting(None, fit_only=True)
    """The W&B user or team. If unset, it is your own."""

    name: str | None = setting(None, fit_only=True)
    """The run's name in W&B. If unset, it is the name of the run folder."""

    tags: list[str] | None = setting(None, fit_only=True)
    """The run's tags in W&B."""

    notes: str | None = setting(None, fit_only=True)
    """The run's description in W&B."""

    group: str | None = setting(None, fit_only=True)
    """The group of runs that it belongs to in W&B."""

    job_type: str | None = setting(None, fit_only=True)
    """The run's job type in W&B."""
