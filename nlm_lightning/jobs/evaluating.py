"""Evaluating a run, and keeping the result in its folder."""

import contextlib
import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import safetensors.torch

from nlm_lightning import files, overwriting
from nlm_lightning.analysis.dinov2 import Dinov2
from nlm_lightning.analysis.subsets import fixed_order
from nlm_lightning.data.split import HELD_OUT
from nlm_lightning.errors import UserError
from nlm_lightning.evaluation.assessment import Assessment, Case
from nlm_lightning.evaluation.final_measurements import mixing_of
from nlm_lightning.evaluation.kinds import assessment_for
from nlm_lightning.evaluation.picture_assessment import PictureAssessment
from nlm_lightning.evaluation.samples import are_taken_in_order, for_validation
from nlm_lightning.jobs.folder.opening import open_run
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.jobs.folder.run_inputs import study_inputs
from nlm_lightning.model.model import Model
from nlm_lightning.progress import log
from nlm_lightning.readers.examples import Examples

# Raised when a measure, a baseline or the verdict changes, so that saved results are no longer current.
METHOD = 2
USUAL_NAME = "evaluation.json"
NEEDS_TRAINING_DATA = "This needs the training data. Add data.path=FILE."


def evaluate(
    run: str | Path,
    against: str | Path | None = None,
    *,
    age: int | None = None,
    n: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    validation: bool = False,
    model: Model | None = None,
    overrides: Iterable[str] = (),
    dinov2: bool = False,
) -> dict[str, Any]:
    """Judge fresh samples, save the result in the run folder, and return what `nlm evaluate --json` prints.

    `against` is a file of held-out examples, in place of the run's. `model` replaces the run's own, such as by one
    that is on a GPU. The other arguments are the verb's.
    """
    if n is not None and n < 2:
        raise UserError(f"An evaluation needs at least 2 samples, not n={n}.")
    if steps is not None and steps < 0:
        raise UserError(f"Cannot draw samples in {steps} steps.")
    overrides = tuple(overrides)
    file = None if against is None else Path(against).expanduser()
    folder = open_run(run)
    model = (model or folder.model(age)).with_steps(steps)
    with overwriting.protecting(partial(study_inputs, Path(run).expanduser(), overrides, file)):
        job = EvaluationJob.read(folder, model, file, overrides, n, seed, validation)
        return job.save(job.assess(dinov2))


def current_evaluation(run: str | Path, against: str | Path | None = None) -> dict[str, Any]:
    """Return the saved result of `evaluate(run, against)` if it is still true of the run, or else evaluate it."""
    folder = open_run(run)
    model = folder.model()
    if against is None:
        # The usual file is only ever written for the model's own data, which therefore need not be at hand.
        saved = _saved(folder.analysis / USUAL_NAME, _usual_conditions(model))
    else:
        job = EvaluationJob.read(folder, model, Path(against).expanduser())
        saved = _saved(job.file(), job.conditions())
    return saved or evaluate(run, against)


@dataclass(frozen=True)
class EvaluationJob:
    """A model with the data and the options that it is evaluated by."""

    folder: RunFolder
    model: Model
    train: Examples | None
    held_out: Examples
    against: Path | None
    n: int | None
    seed: int
    validation: bool

    @classmethod
    def read(
        cls,
        folder: RunFolder,
        model: Model,
        against: Path | None,
        overrides: Iterable[str] = (),
        n: int | None = None,
        seed: int = 0,
        validation: bool = False,
    ) -> "EvaluationJob":
        """Read the data that the job needs."""
        train, held_out = folder.sides(model, against, overrides)
        in_order = are_taken_in_order(model.codec)
        if in_order and against is not None:  # Unlike a run's own data, the user's file has not been shuffled.
            held_out = held_out.take(fixed_order(len(held_out)))
        if validation:
            held_out = for_validation(held_out, in_order)
        return cls(folder, model, train, held_out, against, n, seed, validation)

    def assess(self, dinov2: bool = False) -> Assessment:
        """Draw samples and judge them. With `dinov2`, pictures are judged in that network's features too."""
        model = self.model
        kind = assessment_for(model)
        if self.train is None and kind.needs_training_data:
            raise UserError(NEEDS_TRAINING_DATA)
        if dinov2 and kind is not PictureAssessment:
            raise UserError("--dinov2 is for a model of pictures. Leave it out.")
        judge = Dinov2(model.network.b.device) if dinov2 else None
        count = kind.sample_count(model, max(len(self.train or ()), len(self.held_out)), self.n)
        case = Case(
            model,
            kind.draw(model, count, self.seed),
            self.train,
            self.held_out,
            mixing_of(model, self.seed),
            self.n,
            self.seed,
            is_users_own=self.against is not None,
            thorough=True,
            dinov2=judge,
        )
        return kind(case)

    def save(self, assessment: Assessment) -> dict[str, Any]:
        """Write the result, if the folder allows it, and return it."""
        result = {"age": self.model.age, "validation": self.validation, **assessment.as_dict()}
        text = json.dumps(result | {"conditions": self.conditions()}, indent=2)
        file = self.file()
        try:
            files.write(file, text + "\n")
            log.info(f"Saved {file}.")
        except UserError as error:
            log.warning(f"The evaluation is not saved. {error}")
        return dict(json.loads(text))

    def conditions(self) -> dict[str, Any]:
        """Return all that the result depends on."""
        return _usual_conditions(self.model) | {
            "training_data": self.train.fingerprint if self.train else None,
            "held_out_data": self.held_out.fingerprint,
            "against": self.against.name if self.against else None,
            "n": self.n,
            "seed": self.seed,
            "validation": self.validation,
        }

    def file(self) -> Path:
        """Return where the result is kept. Any but the usual one is named after its conditions."""
        conditions = self.conditions()
        with contextlib.suppress(UserError):  # A snapshot can be evaluated before the run has a last model.
            if _meets(conditions, _usual_conditions(self.folder.model())):
                return self.folder.analysis / USUAL_NAME
        digest = hashlib.sha256(json.dumps(conditions).encode()).hexdigest()
        return self.folder.analysis / f"evaluation-{digest[:10]}.json"


def _usual_conditions(model: Model) -> dict[str, Any]:
    """The conditions of a plain `evaluate`. An older model may not know the fingerprints of its data."""
    conditions = {
        "method": METHOD,
        "model": _fingerprint(model),
        "steps": model.steps if model.family.samples_in_steps else None,
        "against": None,
        "n": None,
        "seed": 0,
        "validation": False,
    }
    if model.data_fingerprint:
        conditions["training_data"] = model.data_fingerprint
    if model.other_fingerprints:
        conditions["held_out_data"] = model.other_fingerprints[HELD_OUT]
    return conditions


def _fingerprint(model: Model) -> str:
    """A hash of the weights, the codec and the dynamics."""
    net = model.network
    parts = {"J": net.weights, "b": net.b, "precision": net.precision, **model.description.to_state()}
    tensors = {name: part.to("cpu", copy=True).contiguous() for name, part in parts.items() if part is not None}
    return hashlib.sha256(safetensors.torch.save(tensors)).hexdigest()


def _meets(conditions: dict[str, Any], wanted: dict[str, Any]) -> bool:
    return all(conditions[key] == value for key, value in wanted.items())


def _saved(file: Path, wanted: dict[str, Any]) -> dict[str, Any] | None:
    """The result in the file, if that is whole and has the wanted conditions."""
    with contextlib.suppress(UserError, ValueError, LookupError, TypeError):
        result = dict(json.loads(files.read(file)))
        if _meets(result["conditions"], wanted):
            return result
    return None
