"""Reading the data that the settings name."""

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.examples import Split
from nlm_lightning.data.standard import load_standard


def load_split(config: DataConfig, hold_out: bool = True) -> Split:
    return load_standard(config)
