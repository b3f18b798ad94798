"""What the fork server imports once, so that no job has to."""

import gc
import importlib
import pkgutil

import nlm_lightning
from nlm_lightning.garbage import collect_seldom

LIBRARIES = (
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "pandas",
    "pytest",
    "sklearn.ensemble",
    "sklearn.mixture",
    "torch._dynamo",
    "wandb",
    "wandb.apis.public",
)
# The compiled kernels are not modules, and the others need Triton, which is optional.
KERNELS = "nlm_lightning.core.kernels."


def _use_the_libraries_once():
    """Their first use looks for plugins, compiles patterns and fills caches."""
    import torch
    from matplotlib.figure import Figure
    from PIL import Image

    from nlm_lightning.analysis.gaussians import fitted_mixture

    nlm_lightning.configure()
    fitted_mixture(torch.eye(4), 2, seed=0)
    Figure().add_subplot()
    Image.preinit()


collect_seldom()
for library in LIBRARIES:
    importlib.import_module(library)
for module in pkgutil.walk_packages(nlm_lightning.__path__, "nlm_lightning."):
    if not module.name.startswith(KERNELS):
        importlib.import_module(module.name)
_use_the_libraries_once()
gc.freeze()
