"""The settings under `monitor.`: what is measured while the network trains."""

from dataclasses import dataclass

from nlm_lightning.config.section import Section
from nlm_lightning.config.setting import Resume, setting

BEST_BY = ("aai/error_held_out", "aai/error_train", "mixing/time", "mixing/r_hat", "energy/data")


@dataclass
class MonitorConfig(Section):
    """What is measured while the network trains."""

    ON_RESUME = Resume.HARMLESS

    times: int = setting(8, least=1, fit_only=True)
    """The most times during training that samples are drawn, and that their AAI error, the spectrum of J and the
    chains' mixing are measured. The last time is at the end."""

    samples: int = setting(500, least=2)
    """The number of samples that are drawn for each measurement."""

    steps: int = setting(2000, least=1)
    """The most Langevin steps that each of those samples takes."""

    keep_best: str | None = setting(None, choices=BEST_BY, fit_only=True)
    """Keep the model for which this metric is lowest, as `best.safetensors`."""
