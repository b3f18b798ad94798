"""Letting a DataFrame or a recording choose the preset in the user's own Trainer, as it does in `fit`."""

from nlm_lightning.config.recipes import for_a_recording, for_a_table, with_damping_if_needed, with_inherited
from nlm_lightning.config.schema import Config
from nlm_lightning.data.datamodules import CurrentsDataModule
from nlm_lightning.readers.tables.frames import is_frame


def recipe_for(config: Config, data: CurrentsDataModule) -> Config:
    if data.config.is_recording:
        config = with_inherited(config, {"data.time_axis": data.config.time_axis, "data.bin": data.config.bin})
        config = for_a_recording(config, is_signal=data.split.train.values.is_floating_point())
    elif is_frame(getattr(data, "data", None)) and data.split.train.columns:
        config = for_a_table(config, data.split.train.is_binary)
    return with_damping_if_needed(config)
