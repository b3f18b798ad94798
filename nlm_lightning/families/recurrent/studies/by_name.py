"""The studies of a recurrent network, by the names that `analyze` takes."""

from nlm_lightning.families.family import StudyRequest
from nlm_lightning.families.recurrent.chains import chains_of
from nlm_lightning.families.recurrent.studies import likelihood, mixing, paths, spectra
from nlm_lightning.plots.study import Study


def _spectrum(asked: StudyRequest) -> Study:
    return spectra.spectrum({f"age {age:,}": net for age, net in asked.networks_by_age().items()})


def _jacobian(asked: StudyRequest) -> Study:
    return spectra.jacobian(chains_of(asked.sampler), asked.training_examples(), asked.examples, asked.steps or 0)


def _mixing(asked: StudyRequest) -> Study:
    return mixing.mixing(chains_of(asked.sampler), asked.n or 128, asked.steps, asked.seed)


def _fixed_points(asked: StudyRequest) -> Study:
    return paths.fixed_points(asked.sampler, asked.n or 100, asked.steps, asked.seed)


def _trajectory(asked: StudyRequest) -> Study:
    return paths.trajectory(chains_of(asked.sampler), asked.training_examples(), asked.steps, asked.seed)


def _likelihood(asked: StudyRequest) -> Study:
    train, held_out = asked.training_and_held_out()
    return likelihood.likelihood(asked.sampler, train, held_out, asked.n or 100, asked.steps, asked.seed)


STUDIES = {
    "spectrum": _spectrum,
    "jacobian": _jacobian,
    "mixing": _mixing,
    "fixed-points": _fixed_points,
    "trajectory": _trajectory,
    "likelihood": _likelihood,
}
