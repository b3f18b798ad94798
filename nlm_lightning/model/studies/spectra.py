"""The eigenvalues of the couplings, and of the Jacobian at training examples."""

from collections.abc import Mapping, Sequence

from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.analysis.spectrum import coupling_spectrum, jacobian_spectrum, jacobian_summary, spectrum_summary
from nlm_lightning.errors import UserError
from nlm_lightning.model.model import Model
from nlm_lightning.model.restoration import relax, settled_states
from nlm_lightning.plots import charts, landscape
from nlm_lightning.plots.study import Study
from nlm_lightning.readers.examples import Examples


def spectrum(models: Mapping[str, Model]) -> Study:
    spectra = {}
    with progress.task("Eigenvalues", len(models)) as task:
        for title, model in models.items():
            spectra[title] = coupling_spectrum(model.network)
            task.advance()
    return spectrum_study(spectra)


def spectrum_study(spectra: Mapping[str, Tensor]) -> Study:
    points = {title: {"real": values.real, "imaginary": values.imag} for title, values in spectra.items()}
    summary = {title: spectrum_summary(values) for title, values in spectra.items()}
    return Study(charts.spectra(spectra), summary, {"eigenvalues": points})


def jacobian(
    models: Mapping[str, tuple[Model, Examples]], indices: Sequence[int] | None = None, steps: int = 0
) -> Study:
    """At the numbered training examples, by default the first of each class, after `steps` of descent."""
    return jacobian_study(*jacobian_spectra(models, indices, steps))


def jacobian_spectra(
    models: Mapping[str, tuple[Model, Examples]], indices: Sequence[int] | None = None, steps: int = 0
) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
    """The eigenvalues at each example, and its picture if it has one."""
    spectra, insets = {}, {}
    for name, (model, train) in models.items():
        chosen = list(indices or _first_of_each_class(train))
        if max(chosen) >= len(train):
            raise UserError(f"There is no training example {max(chosen)}. They run from 0 to {len(train) - 1}.")
        chains = settled_states(model, train.values[chosen])
        relax(model, chains, steps)
        for index, x in zip(chosen, chains.x, strict=True):
            title = f"{name}example {index}"
            spectra[title] = jacobian_spectrum(model.network, x)
            if not train.columns:
                insets[title] = train.values[index]
    return spectra, insets


def jacobian_study(spectra: Mapping[str, Tensor], insets: Mapping[str, Tensor]) -> Study:
    summary = {title: jacobian_summary(values) for title, values in spectra.items()}
    return Study(landscape.jacobians(spectra, insets), summary, {"eigenvalues": spectra})


def _first_of_each_class(train: Examples, most: int = 3) -> list[int]:
    if train.labels is None:
        return list(range(min(most, len(train))))
    return [int((train.labels == label).nonzero()[0]) for label in train.labels.unique()[:most]]
