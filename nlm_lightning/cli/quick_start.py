"""Importing Lightning a second sooner."""

import importlib
import sys
from types import ModuleType

UNUSED = "scipy.signal"


def import_lightning() -> None:
    """It imports torchmetrics, which imports most of SciPy only to see whether `scipy.signal.hamming` exists."""
    if UNUSED in sys.modules:
        return
    stand_in = sys.modules[UNUSED] = ModuleType(UNUSED)
    vars(stand_in)["hamming"] = None
    try:
        importlib.import_module("lightning")
    except (ImportError, AttributeError):
        pass  # Another version may want more of it. The next import then has the real one, and tells of any fault.
    finally:
        del sys.modules[UNUSED]
