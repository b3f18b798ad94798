"""Spike times, and the unit that they are in."""

from dataclasses import dataclass, field, replace

import numpy as np

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError

# In seconds. A spike that rounding has put this little before a bin's edge is on the edge.
ROUNDING = 1e-9
# In spikes per second. Milliseconds that are taken for seconds give rates below this.
LEAST_MEAN_RATE = 0.1
ASK_FOR_BIN = "Set data.bin to the width of a bin in seconds, such as data.bin=0.02."
ASK_FOR_RATE = "Set data.sampling_rate: the rate in Hz for samples, 1000 for milliseconds, or 1 for seconds."


@dataclass(frozen=True)
class SpikeTimes:
    """Each spike has a time, an index into `names`, and perhaps the index of its trial.

    `rate` is the number of ticks in a second, if the source tells. `intervals` has the start and the stop of each trial
    in seconds. `observed` has the intervals in which each unit was recorded, and `invalid` those in which none was.
    """

    name: str
    times: np.ndarray
    units: np.ndarray
    names: list[str]
    notes: list[str] = field(default_factory=list)
    rate: float | None = None
    trials: np.ndarray | None = None
    trial_count: int = 1
    intervals: np.ndarray | None = None
    observed: list[np.ndarray] | None = None
    invalid: np.ndarray | None = None

    def take(self, which: np.ndarray) -> "SpikeTimes":
        trials = None if self.trials is None else self.trials[which]
        return replace(self, times=self.times[which], units=self.units[which], trials=trials)

    def of_units(self, chosen: list[int]) -> "SpikeTimes":
        """The spikes of the units with these indices, which are in rising order."""
        spikes = self.take(np.isin(self.units, chosen))
        observed = self.observed and [self.observed[unit] for unit in chosen]
        names = [self.names[unit] for unit in chosen]
        return replace(spikes, units=np.searchsorted(chosen, spikes.units), names=names, observed=observed)


def are_whole(values: np.ndarray) -> bool:
    return values.dtype.kind in "biu" or bool((values == values.round()).all())


def in_seconds(spikes: SpikeTimes, config: DataConfig) -> SpikeTimes:
    """The spikes with their times in seconds. Asks for the sampling rate and the bin width where they are missing."""
    spikes = _with_finite_times(spikes)
    rate = config.sampling_rate or spikes.rate
    doubt = None if rate else _doubt_about_seconds(spikes)
    if doubt or config.bin is None:
        message = f"{spikes.name} holds spike times."
        if config.bin is None:
            message += f" {ASK_FOR_BIN}"
        if doubt:
            message += f"\n{doubt} {ASK_FOR_RATE}"
        raise UserError(message)
    notes = list(spikes.notes)
    if rate is None:
        notes.append("The times are taken to be seconds (data.sampling_rate).")
    elif rate != 1:
        notes.append(f"The times count {rate:,g} ticks in a second (data.sampling_rate).")
    if spikes.rate and rate != spikes.rate:
        notes.append(f"data.sampling_rate overrides the {spikes.rate:,g} that {spikes.name} gives.")
    return replace(spikes, times=_rounded_up(spikes.times) / (rate or 1) + ROUNDING, rate=1.0, notes=notes)


def _with_finite_times(spikes: SpikeTimes) -> SpikeTimes:
    if np.isinf(spikes.times).any():
        raise UserError(f"{spikes.name} has an infinite spike time. Remove it.")
    is_empty = np.isnan(spikes.times)
    if is_empty.all():
        raise UserError(f"{spikes.name} holds no spikes.")
    return spikes.take(~is_empty) if is_empty.any() else spikes


def _rounded_up(times: np.ndarray) -> np.ndarray:
    """The latest time that each stored number could stand for. In floating point, 0.06 / 0.02 is less than 3."""
    exact = times.astype(np.float64)
    slack = 4 * np.spacing(np.abs(exact))
    if times.dtype.kind == "f" and not are_whole(times):
        slack += np.spacing(np.abs(times)) / 2
    return exact + slack


def _doubt_about_seconds(spikes: SpikeTimes) -> str | None:
    """Says why the times may not be seconds, if there is a reason."""
    if are_whole(spikes.times):
        return "They are whole numbers, and nothing gives their unit."
    span = float(spikes.times.max()) - float(spikes.times.min())
    if spikes.trials is not None and count_from_each_trial(spikes):
        span *= spikes.trial_count
    units = len(np.unique(spikes.units))
    if len(spikes.times) < LEAST_MEAN_RATE * span * units:
        return f"If they were seconds, a unit would fire only once in {span * units / len(spikes.times):,.0f} s."
    return None


def trial_extents(spikes: SpikeTimes) -> tuple[np.ndarray, np.ndarray]:
    """The time of the first and of the last spike in each trial that has any."""
    assert spikes.trials is not None
    firsts = np.full(spikes.trial_count, np.inf)
    lasts = np.full(spikes.trial_count, -np.inf)
    np.minimum.at(firsts, spikes.trials, spikes.times)
    np.maximum.at(lasts, spikes.trials, spikes.times)
    return firsts[firsts <= lasts], lasts[firsts <= lasts]


def count_from_each_trial(spikes: SpikeTimes) -> bool:
    """Whether the times count from the start of each trial, so that most trials seem to overlap."""
    firsts, lasts = trial_extents(spikes)
    order = firsts.argsort()
    overlaps = firsts[order][1:] < np.maximum.accumulate(lasts[order])[:-1]
    return 2 * int(overlaps.sum()) >= len(overlaps)
