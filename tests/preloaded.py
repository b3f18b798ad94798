"""What the fork server imports once, so that no job has to."""

import gc
import importlib
import pkgutil

import nlm_lightning

LIBRARIES = (
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "pandas",
    "pytest",
    "sklearn.ensemble",
    "sklearn.mixture",
    "torch._dynamo",
    "wandb",
)
# The compiled kernels are not modules, and the others need Triton, which is optional.
KERNELS = "nlm_lightning.core.kernels."

gc.set_threshold(100_000)
for library in LIBRARIES:
    importlib.import_module(library)
for module in pkgutil.walk_packages(nlm_lightning.__path__, "nlm_lightning."):
    if not module.name.startswith(KERNELS):
        importlib.import_module(module.name)
gc.freeze()
