"""Judging pictures, by their nearest neighbours and in a small classifier's features."""

from typing import Any

from nlm_lightning.analysis.neighbours import nearest
from nlm_lightning.analysis.verdict import Verdict
from nlm_lightning.data.split import Split
from nlm_lightning.errors import listed
from nlm_lightning.evaluation import neighbour_exhibits
from nlm_lightning.evaluation.assessment import Assessment, Case
from nlm_lightning.evaluation.measures import Measures
from nlm_lightning.evaluation.samples import BASELINES, LIMITS, USUAL_SAMPLES, evaluate_samples
from nlm_lightning.plots import pictures
from nlm_lightning.plots.page import Panel, Section, TextTable
from nlm_lightning.plots.pictures import GRID

PAIRS = 32


class PictureAssessment(Assessment):
    """`evaluation` is `None` in the report on a single training picture, which has no neighbour."""

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        assert case.train is not None
        self.train = case.train.values
        self.evaluation = None
        if len(self.train) > 1 or case.thorough:
            split = Split("", case.train, case.held_out)
            model = case.model
            self.evaluation = evaluate_samples(
                case.samples, model.codec, split, case.seed, case.thorough, model.family.size_setting, case.dinov2
            )

    def measures(self) -> Measures:
        return self.evaluation.model_measures() if self.evaluation else {}

    def baselines(self) -> dict[str, Measures]:
        return self.evaluation.measures_by_title(BASELINES) if self.evaluation else {}

    def limits(self) -> dict[str, Measures]:
        return self.evaluation.measures_by_title(LIMITS) if self.evaluation else {}

    def verdict_on_samples(self) -> Verdict:
        if self.evaluation is None:
            return Verdict("unjudged", "One training picture is too few to judge the samples by.")
        return Verdict(self.evaluation.verdict, self.evaluation.reason)

    def headline(self) -> str:
        if self.evaluation is None:
            return self.verdict().reason
        error = self.measures()["aai_error"]
        caveat = "" if error.n >= USUAL_SAMPLES else f"; it is apt to be higher at n = {USUAL_SAMPLES:,}"
        return f"AAI error, samples against {self.evaluation.against}: {error} (n = {error.n:,}{caveat})."

    def tables(self) -> list[TextTable]:
        return neighbour_exhibits.text_tables(self.evaluation) if self.evaluation else []

    def notes(self) -> list[str]:
        if self.evaluation is None:
            return []
        notes = neighbour_exhibits.notes(self.evaluation)
        if shares := self.evaluation.class_shares:
            each = [f"{name}: {share.samples:.0%} ({share.data:.0%})" for name, share in shares.items()]
            notes.append(f"Classes among the samples (and in the data): {listed(each)}.")
        return notes

    def sections(self) -> list[Section]:
        """Show a grid of samples, and the first of them beside their nearest training pictures."""
        model = self.case.model
        samples = self.case.samples
        found = nearest(model.codec.points(samples[:PAIRS]), model.codec.points(self.train))
        pairs = pictures.paired_rows(samples[:PAIRS], self.train[found.position.cpu()])
        how = "Exact draws."
        if model.family.samples_in_steps:
            how = f"Fresh chains after {model.steps:,} steps from noise."
        shown = [
            Panel(pictures.grid(samples[:GRID]), how),
            Panel(pairs, "Samples, each above its nearest training image."),
        ]
        return [Section("Samples", shown)]

    def details(self) -> dict[str, Any]:
        return self.evaluation.as_dict() if self.evaluation else {}
