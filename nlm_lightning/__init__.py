"""Neural Langevin Machines: recurrent networks that learn to generate data with a local rule.

The names in `__all__` are the public interface. Each is imported on first use, so that the
command line can answer `--help` without loading torch.
"""

import importlib
from typing import Any

_MODULES = {
    "analysis.aai": ("AAIScore", "aai"),
    "analysis.aai_metric": ("AAI",),
    "analysis.likelihood": ("LogPartition", "log_partition"),
    "config.loading": ("configure",),
    "config.schema": ("AutoencoderConfig", "Config"),
    "core.network": ("Network",),
    "core.rule": ("Gradient", "contrastive_gradient"),
    "core.sampling": ("langevin",),
    "data.modules": ("ArrayDataModule", "FashionMNISTDataModule", "LatentDataModule", "MNISTDataModule"),
    "errors": ("DivergenceError", "Stopped", "UserError"),
    "runs.analyzing": ("analyze",),
    "runs.restoration": ("Restoration", "restore"),
    "runs.studies": ("Study",),
    "runs.folder": ("load",),
    "runs.model": ("Model",),
    "training.job": ("fit",),
    "training.machine": ("LangevinMachine",),
    "training.monitors": ("AAIMonitor", "MixingMonitor", "SampleMonitor", "SpectrumMonitor"),
    "training.energy_monitor": ("EnergyMonitor",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
