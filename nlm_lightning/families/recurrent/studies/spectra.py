"""The eigenvalues of the couplings, and of the Jacobian at training examples."""

from collections.abc import Mapping, Sequence

from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.analysis.spectrum import coupling_spectrum, jacobian_spectrum, jacobian_summary, spectrum_summary
from nlm_lightning.core.network import Network
from nlm_lightning.errors import UserError
from nlm_lightning.families.recurrent.chains import ChainSampler
from nlm_lightning.families.recurrent.descent import relax, settled_states
from nlm_lightning.plots import charts, landscape
from nlm_lightning.plots.study import Study
from nlm_lightning.readers.examples import Examples

MOST_EXAMPLES = 3


def spectrum(networks: Mapping[str, Network]) -> Study:
    spectra = {}
    with progress.task("Eigenvalues", len(networks)) as task:
        for title, net in networks.items():
            spectra[title] = coupling_spectrum(net)
            task.advance()
    return spectrum_study(spectra, max(net.size for net in networks.values()))


def spectrum_study(spectra: Mapping[str, Tensor], neurons: int | None = None) -> Study:
    points = {title: {"real": values.real, "imaginary": values.imag} for title, values in spectra.items()}
    summary = {title: spectrum_summary(values, neurons) for title, values in spectra.items()}
    return Study(charts.spectra(spectra, neurons), summary, {"eigenvalues": points})


def jacobian(sampler: ChainSampler, train: Examples, indices: Sequence[int] | None, steps: int) -> Study:
    spectra, insets = jacobian_spectra(sampler, train, indices, steps)
    neurons = sampler.network.size
    if sampler.dynamics.onsager:
        return jacobian_study(spectra, insets, neurons=neurons)
    progress.log.info("Without the Onsager term the Jacobian is not symmetric. These are its eigenvalues' real parts.")
    return jacobian_study(spectra, insets, "real part of an eigenvalue", neurons)


def jacobian_spectra(
    sampler: ChainSampler, train: Examples, indices: Sequence[int] | None = None, steps: int = 0, prefix: str = ""
) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
    """The eigenvalues at the numbered examples after `steps` of descent, and the examples' pictures, by title.

    By default the examples are the first of each class.
    """
    chosen = list(indices or _first_of_each_class(train))
    if max(chosen) >= len(train):
        raise UserError(f"There is no training example {max(chosen)}. They run from 0 to {len(train) - 1}.")
    chains = settled_states(sampler, train.values[chosen])
    relax(sampler, chains, steps)
    spectra = {}
    insets = {}
    for index, x in zip(chosen, chains.x, strict=True):
        title = f"{prefix}example {index}"
        spectra[title] = jacobian_spectrum(sampler.network, x, sampler.dynamics.onsager)
        if not train.columns:
            insets[title] = train.values[index]
    return spectra, insets


def jacobian_study(
    spectra: Mapping[str, Tensor],
    insets: Mapping[str, Tensor],
    quantity: str = "eigenvalue",
    neurons: int | None = None,
) -> Study:
    summary = {title: jacobian_summary(values, neurons) for title, values in spectra.items()}
    return Study(landscape.jacobians(spectra, insets, quantity, neurons), summary, {"eigenvalues": spectra})


def _first_of_each_class(train: Examples) -> list[int]:
    if train.labels is None:
        return list(range(min(MOST_EXAMPLES, len(train))))
    return [int((train.labels == label).nonzero()[0]) for label in train.labels.unique()[:MOST_EXAMPLES]]
