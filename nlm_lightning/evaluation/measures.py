"""A measured number with its uncertainty, and how such numbers are shown and compared."""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

from nlm_lightning.plots.page import TextTable

# A difference within this many standard errors is a tie.
TIE = 2


class Measure(NamedTuple):
    """`uncertainty` is one standard error, where there is one. `n` counts the examples or chains behind the value."""

    value: float
    uncertainty: float | None
    n: int
    better: Literal["lower", "higher", "nearer 1"]

    def __str__(self) -> str:
        """The value and its uncertainty, to the uncertainty's second digit but at most four decimals."""
        if self.uncertainty is None:
            return f"{self.value:.3f}"
        if self.uncertainty == 0:
            return f"{self.value:.3f} ± 0.000"
        decimals = min(4, max(0, 1 - math.floor(math.log10(self.uncertainty))))
        return f"{self.value:.{decimals}f} ± {max(self.uncertainty, 1e-4):.{decimals}f}"

    @property
    def loss(self) -> float:
        """The value, with the sign that makes lower better."""
        if self.better == "nearer 1":
            return abs(self.value - 1)
        return self.value if self.better == "lower" else -self.value


Measures = dict[str, Measure]


class Contest(NamedTuple):
    """How the baseline `name` does against the model by one `measure`."""

    name: str
    measure: str
    outcome: Literal["wins", "ties", "loses"]

    @classmethod
    def with_strongest(cls, model: Measures, baselines: Mapping[str, Measures]) -> "Contest | None":
        """Compare the model with the best of the baselines, by the model's first measure."""
        measure = next(iter(model), "")
        rivals = {name: measures[measure] for name, measures in baselines.items() if measure in measures}
        if not rivals:
            return None
        name = min(rivals, key=lambda name: rivals[name].loss)
        ours = model[measure]
        theirs = rivals[name]
        noise = math.hypot(ours.uncertainty or 0, theirs.uncertainty or 0)
        if abs(ours.loss - theirs.loss) <= TIE * noise:
            return cls(name, measure, "ties")
        return cls(name, measure, "wins" if theirs.loss < ours.loss else "loses")

    def describe(self) -> str:
        """Put the outcome into a sentence."""
        baseline = f"the strongest cheap baseline ({self.name})"
        start = f"By {self.measure.replace('_', ' ').replace('aai', 'AAI')}, the model"
        if self.outcome == "wins":
            return f"{start} does worse than {baseline}."
        if self.outcome == "ties":
            return f"{start} ties with {baseline}, within two standard errors."
        return f"{start} beats {baseline}."


def measures_table(title: str, headings: Mapping[str, str], rows: Mapping[str, Measures]) -> TextTable:
    """Make a table of the measures that `headings` names. They must share one n, which is shown once in each row."""
    keys = [key for key in headings if any(key in measures for measures in rows.values())]
    lines = []
    for name, measures in rows.items():
        counts = [measures[key].n for key in keys if key in measures]
        if counts:
            lines.append([name, f"{counts[0]:,}", *(str(measures.get(key, "–")) for key in keys)])
    return TextTable(title, ["", "n", *(headings[key] for key in keys)], lines)
