"""How large the experiments are: the paper's own size, the same on a thinner grid, one for a laptop, one for tests."""

from dataclasses import dataclass
from typing import Any, TypeVar

from nlm_lightning.config.ignored import acknowledged
from nlm_lightning.config.loading import configure, key_of
from nlm_lightning.config.schema import PAPER_AGES, Config

Choice = TypeVar("Choice")

GENERATION_STEPS = tuple(round(5 * 1.5**i) for i in range(22))
KEPT_AGES = (*PAPER_AGES, 5000, 20_000)
SMALL_SPEED_UP = 10


@dataclass(frozen=True)
class Scale:
    """`overrides` and `placement` are KEY=VALUE words for every run. No run goes beyond `max_age`."""

    name: str
    overrides: tuple[str, ...] = ()
    max_age: int | None = None
    placement: tuple[str, ...] = ()

    def pick(self, paper: Choice, small: Choice, toy: Choice, thin: Choice | None = None) -> Choice:
        """The value for this scale. The thin scale takes the paper's unless it is given its own."""
        if thin is None:
            thin = paper
        return {"paper": paper, "thin": thin, "small": small, "toy": toy}[self.name]

    def age(self, paper_age: int, hurried: bool = True) -> int:
        """The age that stands for the paper's. A hurried run has a learning rate that makes up for it."""
        speed_up = self.pick(paper=1, small=SMALL_SPEED_UP if hurried else 1, toy=4000)
        return max(1, round(self.capped(paper_age) / speed_up))

    def ages(self, paper_ages: tuple[int, ...], hurried: bool = True) -> list[int]:
        """The distinct ages that stand for the paper's, in rising order."""
        return sorted({self.age(age, hurried) for age in paper_ages})

    def capped(self, paper_age: int) -> int:
        return min(paper_age, self.max_age or paper_age)

    def steps(self, paper_steps: int) -> int:
        """The number of steps that stands for the paper's."""
        return max(1, paper_steps // self.pick(paper=1, small=1, toy=500))

    def samples(self, paper_samples: int) -> int:
        """The number of samples that stands for the paper's."""
        return min(paper_samples, self.pick(paper=paper_samples, small=256, toy=16, thin=1000))

    @property
    def generation_steps(self) -> tuple[int, ...]:
        return GENERATION_STEPS[: self.pick(paper=22, small=22, toy=4)]

    def run(self, preset: str, age: int, settings: dict[str, Any] | None = None, hurried: bool = True) -> Config:
        """One of the paper's runs to `age`, shrunk to this scale. `settings` win over the shrinking."""
        shrunk = self._shrunk_settings(preset, hurried)
        return self.configured(preset, {**shrunk, "train.updates": age, **(settings or {})})

    def _shrunk_settings(self, preset: str, hurried: bool) -> dict[str, Any]:
        settings: dict[str, Any] = {"train.snapshots": self.ages(KEPT_AGES, hurried)}
        if self.name in ("small", "toy"):
            base = configure(preset)
            most = 256 if self.name == "small" else 8
            settings["train.chains"] = min(base.train.chains, most)
            settings["train.batch_size"] = min(base.train.batch_size, most)
            if hurried:
                settings["train.learning_rate"] = base.train.learning_rate * SMALL_SPEED_UP
            if not base.autoencoder.latents:
                settings["data.resize"] = 14
            if self.name == "toy":
                settings |= {
                    "data.size": 40,
                    "data.resize": 6,
                    "autoencoder.updates": 2,
                    "autoencoder.width": 8,
                    "train.steps": min(base.train.steps, 40),
                    "train.settle_steps": 0,
                }
        return settings

    @property
    def main_run(self) -> Config:
        """The paper's main experiment: the pixel machine at age 4,852."""
        return self.run("paper", self.age(4852))

    def whole_run(self, paper_age: int, settings: dict[str, Any]) -> Config:
        """A PCD run that keeps N = 784 at small scale, for questions of capacity, which depends on N."""
        if self.name == "small":
            return self.configured("plain", {**settings, "train.chains": 64, "train.batch_size": 128})
        return self.run("paper", self.age(paper_age), settings)

    def configured(self, preset: str, settings: dict[str, Any]) -> Config:
        """The preset with `settings`, and then with this scale's placement and overrides."""
        # The figures make their own measurements, so the runs' monitors are kept short.
        brief = {"monitor.times": 1, "monitor.samples": 64, "monitor.steps": 200}
        words = [f"{key}={value}" for key, value in (brief | settings).items()]
        words += [*self.placement, *self.overrides]
        return acknowledged(configure(preset, overrides=words), but=map(key_of, self.overrides))


SHRUNK = "14 × 14 images; 256 chains, batch and samples; a tenth of each age at ten times the learning rate"
WHOLE = "the `plain` recipe (1,000 updates, BAOAB) with 64 chains and a batch of 128, on whole 28 × 28 images"
