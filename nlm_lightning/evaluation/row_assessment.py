"""Judging the rows of a table or a raster, by a detector and by their statistics."""

from typing import Any

from matplotlib.figure import Figure
from torch import Tensor

from nlm_lightning.analysis.verdict import Verdict
from nlm_lightning.data.split import Split
from nlm_lightning.evaluation import neighbour_exhibits, row_exhibits
from nlm_lightning.evaluation.assessment import Assessment, Case
from nlm_lightning.evaluation.measures import Contest, Measures
from nlm_lightning.evaluation.row_membership import Attacks
from nlm_lightning.evaluation.rows import BASELINES, HELD_OUT, LIMITS, evaluate_rows
from nlm_lightning.evaluation.samples import USUAL_SAMPLES, Evaluation, evaluate_samples
from nlm_lightning.plots.page import Panel, Section, TextTable
from nlm_lightning.plots.style import rendered
from nlm_lightning.readers.examples import Examples


class RowAssessment(Assessment):
    """Rows of numbers are also judged by their `neighbours`.

    Distances mean little among categories and dates, so whole rows get an AAI error only in the JSON.
    """

    needs_training_data = False

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        codec = case.model.codec
        train = case.train.values if case.train else None
        people = (_people_of(case.train), _people_of(case.held_out))
        self.rows = evaluate_rows(case.samples, codec, train, case.held_out.values, case.is_users_own, *people)
        self.attacks = None
        if case.thorough and case.train and not self.rows.own.spikes:
            self.attacks = Attacks.on(case.model, case.samples, case.train, case.held_out)
        self.neighbours = None if codec.keeps_all_columns else self._by_neighbours()

    def _by_neighbours(self) -> Evaluation | None:
        case = self.case
        if case.train is None or len(case.train) < 2:
            return None
        samples = case.samples[: case.n or USUAL_SAMPLES]
        return evaluate_samples(samples, case.model.codec, Split("", case.train, case.held_out), case.seed)

    def measures(self) -> Measures:
        measures = self.rows.measures("samples")
        if self.neighbours:
            measures |= self.neighbours.model_measures()
        return measures | self.attacks.measures() if self.attacks else measures

    def baselines(self) -> dict[str, Measures]:
        return self.rows.measures_by_title(BASELINES)

    def limits(self) -> dict[str, Measures]:
        return self.rows.measures_by_title(LIMITS)

    def verdict_on_samples(self) -> Verdict:
        """An attack that works is added to the reason. It leaves the word alone, which the report must share."""
        word, reason = self._verdict_of_judges()
        warning = self.attacks and self.attacks.warning()
        return Verdict(word, f"{reason} {warning}" if warning else reason)

    def _verdict_of_judges(self) -> Verdict:
        """The samples must pass both judges. Neighbours can also judge rows that are too few for detection."""
        verdict = self.rows.verdict()
        if self.neighbours is None:
            return verdict
        second = Verdict(self.neighbours.verdict, self.neighbours.reason)
        objects = verdict.word == "generalising" and second.word not in ("generalising", "unjudged")
        return second if objects or verdict.word == "unjudged" else verdict

    def contest(self) -> Contest | None:
        """Only detection decides. Below 0.5 it is no better, since a baseline gets there by repeating real rows."""
        measures = self.measures()
        if "detection" not in measures:
            return None
        baselines = {name: _floored_detection(theirs) for name, theirs in self.baselines().items()}
        return Contest.with_strongest(_floored_detection(measures), baselines)

    def headline(self) -> str:
        """Give detection, beside that of the strongest baseline."""
        found = self.measures().get("detection")
        contest = self.contest()
        if found is None or contest is None:
            return self.verdict().reason
        disclosure = self.rows.disclosure
        if disclosure and (copying := disclosure.sign_of_copying()):
            return copying
        rival = self.baselines()[contest.name]["detection"]
        against = self.rows.against
        caveat = "" if against == HELD_OUT else " Few rows are held out, and on new ones it is apt to be higher."
        return f"Detection against {found.n:,} {against}: {found} (0.5 is best; {contest.name}: {rival}).{caveat}"

    def tables(self) -> list[TextTable]:
        by_neighbours = neighbour_exhibits.text_tables(self.neighbours) if self.neighbours else []
        return [*row_exhibits.score_tables(self.rows), *by_neighbours, *row_exhibits.column_tables(self.rows)]

    def notes(self) -> list[str]:
        by_neighbours = neighbour_exhibits.notes(self.neighbours) if self.neighbours else []
        of_attacks = [self.attacks.note()] if self.attacks else []
        return [*row_exhibits.notes(self.rows), *of_attacks, *by_neighbours]

    def sections(self) -> list[Section]:
        figures = row_exhibits.figures(self.rows).values()
        return [Section("Samples", [Panel(rendered(figure), caption, wide=True) for figure, caption in figures])]

    def figures(self) -> dict[str, Figure]:
        return {name: figure for name, (figure, _) in row_exhibits.figures(self.rows).items()}

    def details(self) -> dict[str, Any]:
        neighbours = self.neighbours or self._by_neighbours()
        return (neighbours.as_dict() if neighbours else {}) | self.rows.as_dict()


def _people_of(rows: Examples | None) -> Tensor | None:
    return rows.people.numbers if rows and rows.people else None


def _floored_detection(measures: Measures) -> Measures:
    found = measures["detection"]
    return {"detection": found._replace(value=max(found.value, 0.5))}
