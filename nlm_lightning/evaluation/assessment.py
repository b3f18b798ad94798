"""The one interface behind which pictures, rows and any other kind of example are judged."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure
from torch import Tensor

from nlm_lightning.analysis.dinov2 import Dinov2
from nlm_lightning.analysis.mixing import GROUPS, Mixing
from nlm_lightning.analysis.verdict import MIXED_R_HAT, Verdict, with_mixing
from nlm_lightning.evaluation.measures import Contest, Measure, Measures
from nlm_lightning.evaluation.samples import LEAST_SAMPLES, usual_count
from nlm_lightning.model.model import Model
from nlm_lightning.plots.page import Section, TextTable
from nlm_lightning.readers.examples import Examples


@dataclass(frozen=True)
class Case:
    """A model, what it drew, and the data to judge that by.

    `train` is `None` if it is out of reach. `is_users_own` says that the user brought the held-out examples, and `n`
    is the number of samples that they asked for. `evaluate` is `thorough`; the report leaves out what takes seconds.
    """

    model: Model
    samples: Tensor
    train: Examples | None
    held_out: Examples
    mixing: Mixing | None = None
    n: int | None = None
    seed: int = 0
    is_users_own: bool = False
    thorough: bool = False
    dinov2: Dinov2 | None = None


class Assessment(ABC):
    """What `evaluate` and the report say of a case. A kind of example writes the abstract methods.

    Its constructor does the measuring, so that the methods are cheap.
    """

    needs_training_data = True

    def __init__(self, case: Case) -> None:
        self.case = case

    @classmethod
    def sample_count(cls, model: Model, examples: int, asked: int | None = None) -> int:
        """Return how many samples to draw, if the larger side of the data has that many `examples`."""
        if asked is None:
            return usual_count(model.codec, examples)
        return min(asked, max(examples, LEAST_SAMPLES))

    @classmethod
    def draw(cls, model: Model, count: int, seed: int) -> Tensor:
        """Draw the samples of a case."""
        return model.draw(range(count), seed=seed).values

    @abstractmethod
    def measures(self) -> Measures:
        """Return the model's measures, the main one first."""

    @abstractmethod
    def baselines(self) -> dict[str, Measures]:
        """Return the same measures for the cheap models that the network has to beat, by their names."""

    @abstractmethod
    def verdict_on_samples(self) -> Verdict:
        """Judge the samples. `verdict` adds what is known of the chains."""

    @abstractmethod
    def headline(self) -> str:
        """Return the main measure as a sentence, which `fit` ends with."""

    @abstractmethod
    def tables(self) -> list[TextTable]:
        """Return the tables that `evaluate` prints and the report shows."""

    @abstractmethod
    def sections(self) -> list[Section]:
        """Return the report's pictures. The first of them is also saved as `samples.png`."""

    def limits(self) -> dict[str, Measures]:
        """Return the measures of what no model is expected to beat, such as real examples."""
        return {}

    def notes(self) -> list[str]:
        """Return the sentences that follow the tables."""
        return []

    def figures(self) -> dict[str, Figure]:
        """Return the figures that `evaluate` saves, by the names of their files."""
        return {}

    def details(self) -> dict[str, Any]:
        """Return this kind's own keys of the JSON."""
        return {}

    # The same for every kind

    def verdict(self) -> Verdict:
        """Judge the samples and the chains that drew them."""
        mixing = self.case.mixing
        verdict = self.verdict_on_samples()
        return with_mixing(verdict, mixing.r_hat) if mixing else verdict

    def contest(self) -> Contest | None:
        """Compare the model with its strongest baseline."""
        return Contest.with_strongest(self.measures(), self.baselines())

    def conclusion(self) -> Verdict:
        """Return the verdict as it is shown, with the outcome of the contest after its reason."""
        word, reason = self.verdict()
        contest = self.contest()
        is_hollow_win = contest and contest.outcome == "loses" and word in ("copying", "unjudged")
        if contest is None or is_hollow_win:
            return Verdict(word, reason)
        return Verdict(word, f"{reason} {contest.describe()}")

    def all_notes(self) -> list[str]:
        """Return the notes, and what is known of the chains."""
        notes = self.notes()
        if mixing := self.case.mixing:
            meaning = f"Chains that have mixed give between 1 and {MIXED_R_HAT}.{mixing.caveat()}"
            notes.append(f"The worst neuron's split R-hat, over {GROUPS} chains, is {mixing.r_hat:.3f}. {meaning}")
        return [*notes, "Each ± is one standard error for this trained model. It leaves out how trainings differ."]

    def as_text(self) -> str:
        """Return what `evaluate` prints."""
        word, reason = self.conclusion()
        tables = [table.as_text() for table in self.tables()]
        return "\n\n".join([*tables, "\n".join(self.all_notes()), f"Verdict: {word}. {reason}"])

    def as_dict(self) -> dict[str, Any]:
        """Return what `evaluate --json` prints of the case."""
        measures = self.measures()
        if mixing := self.case.mixing:
            measures = measures | {"r_hat": Measure(mixing.r_hat, None, GROUPS, "lower")}
        others = self.baselines() | self.limits()
        contest = self.contest()
        verdict = self.verdict()
        return {
            **self.details(),
            **self._mixing_details(),
            "measures": _plain(measures),
            "baselines": {name: _plain(theirs) for name, theirs in others.items()},
            "strongest_baseline": contest and contest._asdict(),
            "verdict": verdict.word,
            "reason": verdict.reason,
        }

    def _mixing_details(self) -> dict[str, int]:
        followed = self.case.mixing.neurons_followed if self.case.mixing else None
        return {} if followed is None else {"neurons_followed_for_r_hat": followed}


def _plain(measures: Measures) -> dict[str, dict[str, Any]]:
    return {name: measure._asdict() for name, measure in measures.items()}
