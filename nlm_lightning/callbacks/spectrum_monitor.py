"""The callback that follows the eigenvalues of J."""

import lightning
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from PIL import Image
from torch import Tensor

from nlm_lightning.analysis.spectrum import coupling_spectrum, is_partial, spectrum_summary
from nlm_lightning.callbacks.monitor import Monitor
from nlm_lightning.data.split import Split
from nlm_lightning.model.model import Model
from nlm_lightning.plots import charts
from nlm_lightning.plots.style import rendered


class SpectrumMonitor(Monitor[Tensor]):
    """Logs how far the eigenvalues of J reach, under `spectrum/`.

    For a partial spectrum it logs `spectrum/is_partial`, how many eigenvalues were found, and their radius.
    """

    study = "spectrum"
    metric_names = tuple(f"spectrum/{name}" for name in spectrum_summary(torch.ones(1, dtype=torch.complex64)))

    def measure(self, model: Model, split: Split) -> Tensor:
        return coupling_spectrum(model.network)

    def metrics(self, result: Tensor, model: Model, split: Split) -> dict[str, float]:
        summary = spectrum_summary(result, model.network.size)
        return {f"spectrum/{name}": value for name, value in summary.items()}

    def pictures(self, result: Tensor, model: Model, split: Split) -> dict[str, Image.Image]:
        return {"spectrum/eigenvalues": rendered(charts.spectra({f"age {model.age:,}": result}, model.network.size))}

    def show(self, trainer: lightning.Trainer, result: Tensor, model: Model, split: Split) -> None:
        """Dashboards draw a histogram for each age side by side, which shows the spectrum over time."""
        super().show(trainer, result, model, split)
        if is_partial(result, model.network.size):
            return
        for name, part in {"spectrum/real_parts": result.real, "spectrum/imaginary_parts": result.imag}.items():
            for logger in trainer.loggers:
                if isinstance(logger, TensorBoardLogger):
                    logger.experiment.add_histogram(name, part, model.age)
                elif hasattr(logger, "log_histogram"):
                    logger.log_histogram(name, part, model.age)
