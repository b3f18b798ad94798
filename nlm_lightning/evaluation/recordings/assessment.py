"""Judging a recording's model beside an independent model and a coupled GLM."""

from typing import Any

import torch
from matplotlib.figure import Figure
from torch import Tensor

from nlm_lightning.analysis.verdict import Verdict
from nlm_lightning.codecs.recordings.codec import SpikeCodec
from nlm_lightning.errors import counted
from nlm_lightning.evaluation.assessment import Assessment, Case
from nlm_lightning.evaluation.measures import TIE, Contest, Measures, measures_table
from nlm_lightning.evaluation.recordings import verdicts
from nlm_lightning.evaluation.recordings.forecasts import BITS, BITS_FROM_PAST, EXPLAINED, Forecasts
from nlm_lightning.evaluation.recordings.free_runs import FreeRuns
from nlm_lightning.evaluation.recordings.predictors import (
    COUPLED,
    NETWORK,
    NetworkPredictor,
    Predictor,
    coupled_glm,
    independent,
)
from nlm_lightning.families.in_time.sampler import RecordingSampler
from nlm_lightning.model.model import Model
from nlm_lightning.plots import trains
from nlm_lightning.plots.page import Panel, Section, TextTable
from nlm_lightning.plots.style import rendered

FORECAST_HEADINGS = {BITS: "bits per spike", BITS_FROM_PAST: "from the past alone", EXPLAINED: "variance explained"}
RUN_HEADINGS = {
    "lag_1_r": "lag-1 r",
    "interval_distance": "interval distance",
    "rate_ratio": "rate ratio",
    "spread_ratio": "spread ratio",
    "psth_r": "PSTH r",
}
WITHIN_BIN = (
    "The network also models how neurons fire together within a bin, which a GLM cannot. "
    "The column 'from the past alone' leaves that out, and is the figure to set beside a GLM's."
)


class RecordingAssessment(Assessment):
    """If nothing is held out, the training bins are measured in its place, and no verdict is given."""

    needs_training_data = False

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        sampler = case.model.sampler
        assert isinstance(sampler, RecordingSampler)
        self.codec = sampler.codec.on(torch.device("cpu"))
        self.has_held_out = len(case.held_out) > 1
        real = self.codec.conforming_examples(case.held_out if self.has_held_out else case.train or case.held_out)
        self.side = "held-out" if self.has_held_out else "training"

        predictors: dict[str, Predictor] = {NETWORK: NetworkPredictor(sampler, case.seed)}
        if case.train is not None:
            predictors[COUPLED] = coupled_glm(self.codec, case.train, real, case.seed)
        self.independent, predictors[self.independent] = independent(self.codec, case.seed)
        self.forecasts = Forecasts.of(predictors, self.codec, real)
        self.free_runs = FreeRuns(self.codec, real, case.n)
        self.runs = {name: self.free_runs.run(predictor) for name, predictor in predictors.items()}
        self.found = {
            name: self.forecasts.measures(name) | self.free_runs.measures(self.runs[name]) for name in predictors
        }
        self.main = BITS if isinstance(self.codec, SpikeCodec) else EXPLAINED

    @classmethod
    def draw(cls, model: Model, count: int, seed: int) -> Tensor:
        """None are drawn ahead, because the free runs follow the held-out trials' lengths and stimulus."""
        return torch.empty(0)

    def measures(self) -> Measures:
        return self.found[NETWORK]

    def baselines(self) -> dict[str, Measures]:
        return {name: measures for name, measures in self.found.items() if name != NETWORK}

    def contest(self) -> Contest | None:
        """All are scored on the same bins, so it is the uncertainty of their difference that counts."""
        contest = super().contest()
        if contest is None or contest.measure != self.main:
            return None
        lead = self.forecasts.lead(NETWORK, contest.name, self.main)
        if abs(lead.value) <= TIE * (lead.uncertainty or 0):
            return contest._replace(outcome="ties")
        return contest._replace(outcome="loses" if lead.value > 0 else "wins")

    def verdict_on_samples(self) -> Verdict:
        """Judge the predictions first, and then the free runs."""
        if not self.has_held_out:
            return Verdict("unjudged", "Nothing is held out, so the figures are of the training bins.")
        if self.main not in self.measures():
            return Verdict("unjudged", "Nothing happens in the held-out bins.")
        leads = {name: self.forecasts.lead(name, self.independent, self.main) for name in self.found}
        on_forecasts = verdicts.on_forecasts(leads[NETWORK], leads.get(COUPLED), self.codec)
        own = self.runs[NETWORK]
        on_runs = verdicts.on_free_runs(own.pieces, self.free_runs.real.pieces, self.codec, own.resets)
        return on_forecasts or on_runs or verdicts.GENERALISING

    def headline(self) -> str:
        if self.main not in self.measures():
            return self.verdict().reason
        found = self.measures()[self.main]
        others = [f"{name}: {measures[self.main]}" for name, measures in self.baselines().items()]
        if self.main == BITS:
            others.insert(0, f"from the past alone: {self.measures()[BITS_FROM_PAST]}")
        what = FORECAST_HEADINGS[self.main].capitalize()
        return f"{what} in {found.n:,} {self.side} bins: {found} ({'; '.join(others)}). Verdict: {self.verdict().word}."

    def tables(self) -> list[TextTable]:
        return [
            measures_table(f"Predicting each {self.side} bin", FORECAST_HEADINGS, self.found),
            measures_table(f"Running free, against the {self.side} bins", RUN_HEADINGS, self.found),
        ]

    def notes(self) -> list[str]:
        notes = [WITHIN_BIN] if self.main == BITS else []
        for name, trials in self.runs.items():
            if trials.resets:
                times = counted(trials.resets, "time")
                notes.append(f"The runs of the {name} went beyond all the training data {times}, and were reset.")
        return [*notes, "The coupled GLM has the network's inputs. For both, held-out bins chose which update to keep."]

    def sections(self) -> list[Section]:
        panels = [Panel(rendered(figure), caption, wide=True) for figure, caption in self._exhibits().values()]
        return [Section("Free runs", panels)]

    def figures(self) -> dict[str, Figure]:
        return {name: figure for name, (figure, _) in self._exhibits().items()}

    def details(self) -> dict[str, Any]:
        return {name: measure.value for name, measure in self.measures().items()}

    def _exhibits(self) -> dict[str, tuple[Figure, str]]:
        sides = {"real": self.free_runs.real, **self.runs}
        first_trials = {name: trials.pieces[0] for name, trials in sides.items()}
        statistics = {name: trials.whole for name, trials in sides.items()}
        seconds = self.codec.bin_seconds
        exhibits = {
            "rasters": (trains.rasters(first_trials, seconds), f"The first {self.side} trial, and each model's run."),
            "statistics": (
                trains.statistics(statistics, self.free_runs.centre, seconds),
                "The free runs' statistics, against the real ones.",
            ),
        }
        if self.free_runs.psth_bins:
            caption = "The mean over trials (PSTH). A model can follow it only if it is told the stimulus or the time."
            exhibits["psth"] = (trains.psths(statistics, self.codec.columns.names, seconds), caption)
        return exhibits
