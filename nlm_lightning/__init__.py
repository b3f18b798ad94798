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
    "callbacks.aai_monitor": ("AAIMonitor",),
    "callbacks.energy_monitor": ("EnergyMonitor",),
    "callbacks.mixing_monitor": ("MixingMonitor",),
    "callbacks.monitor": ("Monitor",),
    "callbacks.sample_monitor": ("SampleMonitor",),
    "callbacks.spectrum_monitor": ("SpectrumMonitor",),
    "config.loading": ("configure",),
    "config.schema": ("AutoencoderConfig", "Config"),
    "core.activations": ("Activation",),
    "core.network": ("Network",),
    "core.rule": ("Activity", "Gradient", "contrastive_gradient"),
    "core.sampling": ("langevin",),
    "data.datamodules": ("ArrayDataModule", "FashionMNISTDataModule", "LatentDataModule", "MNISTDataModule"),
    "errors": ("DivergenceError", "IgnoredSetting", "Stopped", "UserError"),
    "jobs.analyzing": ("analyze",),
    "jobs.evaluating": ("evaluate",),
    "families.sampler": ("Restoration",),
    "model.restoration": ("restore",),
    "plots.study": ("Study",),
    "jobs.folder.opening": ("load",),
    "model.model": ("Model",),
    "jobs.fit": ("fit",),
    "evaluation.comparison": ("Comparison",),
    "jobs.sweeps.compare": ("compare",),
    "jobs.sweeps.sweep": ("Sweep", "sweep"),
    "training.machine": ("LangevinMachine",),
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
