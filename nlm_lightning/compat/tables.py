"""Reading a run's data again, as the release that trained it did."""

from typing import Any

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.loading import load_split, split_python
from nlm_lightning.data.split import Split


def split_as_trained(
    config: DataConfig,
    fingerprint: str | None,
    hold_out: bool,
    all_columns: bool,
    data: Any = None,
    targets: Any = None,
) -> Split:
    """Returns the split of a run whose training examples had `fingerprint`."""
    if data is None:
        return load_split(config, hold_out, all_columns)
    return split_python(data, targets, config, hold_out, all_columns)
