"""Two attacks that ask whether rows were trained on: one has the model's file, and one only its samples."""

from dataclasses import dataclass

import torch
from torch import Tensor

from nlm_lightning.analysis.membership import Membership, mean_by_person, membership
from nlm_lightning.analysis.neighbours import nearest
from nlm_lightning.analysis.subsets import fixed_order
from nlm_lightning.evaluation.measures import Measure, Measures
from nlm_lightning.model import uses
from nlm_lightning.model.model import Model
from nlm_lightning.readers.examples import Examples

MOST_ROWS = 2000
TOOLS = {"membership": "the model's file", "membership_from_samples": "the samples alone"}


@dataclass(frozen=True)
class Attacks:
    """`results` has the keys of `TOOLS`, unless too little is held out. `unit` is "people" or "rows"."""

    results: dict[str, Membership]
    unit: str

    @classmethod
    def on(cls, model: Model, samples: Tensor, train: Examples, held_out: Examples) -> "Attacks":
        """A member is less novel to the model than a stranger is, and lies nearer to some sample."""
        sides = [side.take(fixed_order(len(side))[:MOST_ROWS]) for side in (train, held_out)]
        people = [side.people.numbers for side in sides if side.people and side.people.are_units]
        is_by_person = len(people) == len(sides)
        unit = "people" if is_by_person else "rows"
        if not len(held_out):
            return cls({}, unit)
        rows = torch.cat([side.values for side in sides])
        points = model.codec.points
        strangeness = {
            "membership": uses.assess(model, rows).novelty,
            "membership_from_samples": nearest(points(rows), points(samples)).distance,
        }
        results = {}
        for name, scores in strangeness.items():
            by_side = list(scores.cpu().split([len(side) for side in sides]))
            if is_by_person:
                by_side = list(map(mean_by_person, by_side, people))
            if found := membership(*by_side):
                results[name] = found
        return cls(results, unit)

    def measures(self) -> Measures:
        return {name: _as_measure(found) for name, found in self.results.items()}

    def note(self) -> str:
        if not self.results:
            return f"Too few {self.unit} are held out to measure membership inference."
        scores = [f"{measure} with {TOOLS[name]}" for name, measure in self.measures().items()]
        found = self.results["membership"]
        sides = f"{found.members:,} training {self.unit} from {found.strangers:,} held-out ones"
        return f"Membership inference tells {sides} with an AUC of {', and '.join(scores)}. 0.5 is a guess."

    def warning(self) -> str | None:
        """Return a sentence for the verdict, if an attack works. The samples come first, since they are shared."""
        for name, found in reversed(self.results.items()):
            if found.is_telling:
                return f"With {TOOLS[name]}, one can tell which {self.unit} were trained on (AUC {found.auc:.2f})."
        return None


def _as_measure(found: Membership) -> Measure:
    return Measure(found.auc, found.stderr, min(found.members, found.strangers), "lower")
