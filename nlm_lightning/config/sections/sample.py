"""The settings under `sample.`: how a trained model draws samples and recalls memories."""

from dataclasses import dataclass

from nlm_lightning.config.section import Reasons, Section
from nlm_lightning.config.sections.dynamics import DynamicsConfig
from nlm_lightning.config.sections.train import TrainConfig
from nlm_lightning.config.setting import Resume, setting


@dataclass
class SampleConfig(Section):
    """How a trained model draws samples and recalls memories."""

    ON_RESUME = Resume.ADJUSTABLE

    steps: int = setting(24939, least=1)
    """The number of Langevin steps that a chain takes from noise to a sample."""

    field_gain: float | None = setting(None, above=0)
    """If set, a picture shows its neurons' fields h times this gain, in place of their noisy currents. A
    [denoising network](denoising.md#sampling) multiplies its output's field by it at every step."""

    cue_noise: str = setting("pixels", choices=("pixels", "currents"))
    """Whether the noise in a memory's cues is put on the pixels or on the currents, in the paper's figure 10."""

    warmup_steps: int = setting(0, least=0)
    """How many of the first steps of a memory's [recall](networks.md#memory-capacity) leave out the Onsager term."""

    def unused(self, train: TrainConfig, dynamics: DynamicsConfig, is_table: bool) -> Reasons:
        """Yield the settings that have no effect, with the reason."""
        if train.protocol != "memory":
            yield "it is for a memory's recall, in figure 10", ["sample.cue_noise"]
        if dynamics.temperature != 0:
            yield "it is for recall, at dynamics.temperature=0", ["sample.warmup_steps"]
        if is_table:
            yield "the data is a table", ["sample.field_gain"]
