"""Choosing the recipe: the settings, the data and the run folder together decide the final `Config`."""

from dataclasses import replace
from functools import partial
from typing import Any

from nlm_lightning.compat.earlier_presets import as_it_was_begun, for_a_recurrent_run
from nlm_lightning.compat.tables import split_as_trained
from nlm_lightning.compat.uncorrected import corrected_or_not
from nlm_lightning.config.flattening import from_flat
from nlm_lightning.config.recipes import (
    RECORDING,
    RECURRENT_TWINS,
    for_a_recording,
    for_a_table,
    preset_of,
    with_damping_if_needed,
    with_recurrence_if_needed,
)
from nlm_lightning.config.schema import Config, DataConfig
from nlm_lightning.data.loading import FROM_PYTHON
from nlm_lightning.data.split import Split
from nlm_lightning.errors import UserError
from nlm_lightning.families.registry import PAPERS_FAMILY, family_of
from nlm_lightning.jobs.folder.checkpoint_files import saved_columns, saved_training
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.jobs.folder.run_inputs import check_out
from nlm_lightning.jobs.picture_presets import read_unless_a_table


def choose_recipe(config: Config, data: Any, targets: Any) -> tuple[Config, Split]:
    """The final settings, and the data as their family reads it. From here on nobody asks which family that is."""
    check_out(config)
    config, split = _choose_preset(config, data, targets)
    return with_damping_if_needed(config), split


def recipe_of_a_new_run(config: Config) -> tuple[Config, Split]:
    """What `choose_recipe` gives if `out` is empty. It looks at no run folder."""
    config, split = _choose_by_data(config, None, None, None)
    return with_damping_if_needed(config), split


def _choose_preset(config: Config, data: Any, targets: Any) -> tuple[Config, Split]:
    saved = saved_training(RunFolder(config.out).checkpoints)
    if saved is None:
        return _choose_by_data(config, None, data, targets)

    begun = from_flat(saved.settings)
    fingerprint = saved.data_fingerprint
    if family_of(begun) == PAPERS_FAMILY and not begun.data.is_recording:
        # Its command may be from before the data had a say.
        config = as_it_was_begun(for_a_recurrent_run(config), begun)
        return config, _read(config, family_of(config).reads_all_columns, fingerprint, data, targets)
    # A preset may say which data to read, and the data may then choose another preset. Either may have been retuned.
    config, split = _choose_by_data(as_it_was_begun(config, begun), fingerprint, data, targets)
    return as_it_was_begun(config, begun), split


def _choose_by_data(config: Config, fingerprint: str | None, data: Any, targets: Any) -> tuple[Config, Split]:
    config = with_recurrence_if_needed(config)
    if config.data.is_recording:
        split = _read(config, False, fingerprint, data, targets)
        return for_a_recording(config, is_signal=split.train.values.is_floating_point()), split
    if preset_of(config)[0] in (RECORDING, RECURRENT_TWINS[RECORDING]):
        raise UserError("This preset is for a recording in time. Set data.time_axis, or data.bin for spike times.")
    # Whether the data is a table shows only once it is read, so it is read as the family for a table would.
    may_be_a_table = data is not None or config.data.path is not None
    all_columns = family_of(for_a_table(config) if may_be_a_table else config).reads_all_columns
    split = _read(config, all_columns, fingerprint, data, targets)
    if all_columns and split.train.columns:
        config = for_a_table(config, split.train.is_binary)
    return config, split


def with_python_data(config: Config) -> Config:
    """All of the data that comes from Python is used, so no setting chooses from it."""
    return replace(config, data=replace(config.data, path=FROM_PYTHON, classes=None, size=None, per_class=None))


def _read(config: Config, all_columns: bool, fingerprint: str | None, data: Any, targets: Any) -> Split:
    hold_out = config.train.protocol != "memory"

    def read(reading: DataConfig) -> Split:
        as_trained = partial(split_as_trained, reading, fingerprint, hold_out, all_columns, data, targets)
        return corrected_or_not(as_trained, fingerprint, partial(saved_columns, RunFolder(config.out).checkpoints))

    return read_unless_a_table(read, config if data is None else with_python_data(config), fingerprint is None)
