"""The set of monitors that `fit` uses, sized to the run."""

import math
from collections.abc import Sequence
from typing import Any

import lightning

from nlm_lightning.callbacks.aai_monitor import AAIMonitor
from nlm_lightning.callbacks.divergence_check import DivergenceCheck
from nlm_lightning.callbacks.energy_monitor import EnergyMonitor
from nlm_lightning.callbacks.mixing_monitor import MixingMonitor
from nlm_lightning.callbacks.monitor import Monitor
from nlm_lightning.callbacks.sample_monitor import SampleMonitor
from nlm_lightning.callbacks.spectrum_monitor import SpectrumMonitor
from nlm_lightning.config.schema import TRIAL_UPDATES, Config
from nlm_lightning.evaluation.final_measurements import FinalMeasurements
from nlm_lightning.evaluation.kinds import assessment_for
from nlm_lightning.families.registry import family_of
from nlm_lightning.model.model import Model
from nlm_lightning.plots.pictures import GRID
from nlm_lightning.stop_request import request

# Measurements before the last may take this share of the chain-steps that training takes.
SHARE_OF_TRAINING = 0.15
AFFORDABLE_CHAIN_STEPS = 4e6
STEPS_PER_UPDATE = 10
LOG_EVERY = 10
LOG_EACH_UPDATE_UP_TO = 200


class DefaultMonitors:
    """`callbacks` are for the Trainer, and end with the user's `own`. What ours measure last goes into the report."""

    def __init__(self, config: Config, with_pictures: bool, own: Sequence[lightning.Callback] = ()) -> None:
        train = config.train
        family = family_of(config)
        self.budget = SHARE_OF_TRAINING * (train.updates * train.chains * train.steps)
        self.steps = min(config.sample.steps, config.monitor.steps, STEPS_PER_UPDATE * train.updates)
        self.samples = config.monitor.samples
        if train.updates < TRIAL_UPDATES:
            self.samples = min(self.samples, GRID)
        times = config.monitor.times
        if family.samples_in_steps and not config.monitor.keep_best:
            times = min(times, self._affordable_times())
        every = math.ceil(train.updates / times)

        self.aai = AAIMonitor(every, self.samples, self.steps)
        self.spectrum = SpectrumMonitor(every)
        self.mixing = MixingMonitor(every, steps=self.steps)
        monitors: list[Monitor[Any]] = [self.aai, self.spectrum, self.mixing]
        self.measuring = [monitor for monitor in monitors if monitor.applies_to(family, config.data.is_recording)]
        usual_log_every = 1 if train.updates <= LOG_EACH_UPDATE_UP_TO else LOG_EVERY
        self.log_every = config.trainer.get("log_every_n_steps") or usual_log_every
        self.callbacks: list[lightning.Callback] = [DivergenceCheck(every), *self.measuring]
        if not any(isinstance(callback, EnergyMonitor) for callback in own):
            self.callbacks.insert(0, EnergyMonitor(self.log_every))
        if with_pictures and SampleMonitor not in map(type, own):
            self.callbacks.append(SampleMonitor(every, steps=self.steps))
        self._add(own, usual_every=math.ceil(train.updates / config.monitor.times))

    def _add(self, own: Sequence[lightning.Callback], usual_every: int) -> None:
        """Where the user brings a monitor of the same class as ours, ours measures only for the report."""
        own_monitors = [callback for callback in own if isinstance(callback, Monitor)]
        for monitor in own_monitors:
            monitor.usual_every = usual_every
        for monitor in self.measuring:
            if type(monitor) in map(type, own_monitors):
                monitor.every = None
                monitor.is_logged = False
        self.callbacks += own

    def final_measurements(self, model: Model, examples: int) -> FinalMeasurements | None:
        """With the samples that `evaluate` would draw, unless monitoring is brief. `None` after a stop."""
        if any(monitor.latest is None for monitor in self.measuring):
            return None
        with request.abandoning():
            if not request.signal:
                return FinalMeasurements.measure(model, *self.final_size(model, examples))
        return None

    def final_size(self, model: Model, examples: int) -> tuple[int, int]:
        """Return how many samples the report is about, and the steps that each takes."""
        if self.samples <= GRID:
            return self.samples, self.steps
        count = assessment_for(model).sample_count(model, examples)
        is_affordable = count * model.steps <= max(self.budget, AFFORDABLE_CHAIN_STEPS)
        return count, model.steps if is_affordable else self.steps

    def _affordable_times(self) -> int:
        """The pictures count with or without W&B, so that metrics.csv does not depend on it."""
        chains = self.samples + SampleMonitor.default_chains + 1.5 * MixingMonitor.default_chains
        return 1 + int(self.budget / (chains * self.steps))
