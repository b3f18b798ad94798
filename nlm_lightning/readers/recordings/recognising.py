"""Refusing to learn spike times as if they were a column of measurements."""

from pathlib import Path
from typing import NoReturn

import numpy as np

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError
from nlm_lightning.readers.arrays.array_formats import array_format
from nlm_lightning.readers.arrays.examples_and_labels import NAMED_ARRAYS
from nlm_lightning.readers.examples import Examples
from nlm_lightning.readers.recordings import names, spike_lists
from nlm_lightning.readers.recordings.finding import bare_spikes, named_spikes
from nlm_lightning.readers.recordings.nwb_files import is_nwb
from nlm_lightning.readers.recordings.sorter_folders import TIMES, read_sorter_folder, sorter_folder
from nlm_lightning.readers.recordings.spike_times import ASK_FOR_BIN, in_seconds


def refuse_files_of_spikes(path: Path, config: DataConfig) -> None:
    """Asks for the bin width if the path is a sorter's output, an NWB file, or arrays named as times and units."""
    if folder := sorter_folder(path):
        in_seconds(read_sorter_folder(folder), config)
    if not path.is_file() or config.key or config.kinds:
        return
    if is_nwb(path):
        raise UserError(
            f"{path} is an NWB file. For its units: {ASK_FOR_BIN}\n"
            "For a time series, set data.time_axis=0, and choose among several with data.key."
        )
    file_format = array_format(path)
    if file_format in ("npz", "matlab", "hdf5"):
        arrays = NAMED_ARRAYS[file_format](path)
        if all(array.is_vector for array in arrays.values()) and (spikes := named_spikes(arrays, str(path))):
            in_seconds(spikes, config)


def refuse_array_of_spikes(array: np.ndarray, name: str, config: DataConfig) -> None:
    """Asks for the bin width if the array is a list of times, with or without their units."""
    if not config.kinds and (Path(name).name == TIMES or bare_spikes(array, name)):
        _ask(name, "column_1")


def check_table_for_spikes(table: Examples, name: str, config: DataConfig) -> list[str]:
    """Asks for the bin width if the table has little but times, units and trials. Returns a note if there is doubt."""
    assert table.columns
    columns = dict(zip(table.columns.names, table.values.numpy().T, strict=True))
    all_names = [*columns, *filter(None, [table.columns.label])]
    roles = spike_lists.named_roles(all_names) or _roles_by_values(columns, all_names)
    if config.kinds or roles is None or roles.time not in columns:
        return []
    if any(column.name == roles.time and not column.is_numeric for column in table.columns.kinds or ()):
        return []
    has_nothing_else = set(all_names) <= {*roles, *names.matching(all_names, names.SPIKE_PROPERTY)}
    is_named_so = "spike" in roles.time.lower() and "time" in roles.time.lower()
    has_units = bool(names.matching(all_names, names.UNIT))
    has_times = spike_lists.look_like_times(columns[roles.time])
    if is_named_so or (has_nothing_else and (has_units or has_times)):
        _ask(name, roles.time)
    if has_units and has_times:
        return [f"Each row is learnt on its own. If {roles.time} holds the times of spikes, set data.bin."]
    return []


def _roles_by_values(columns: dict[str, np.ndarray], all_names: list[str]) -> spike_lists.Roles | None:
    """The roles in a table of one or two columns, unless its header calls the rising one something else than time."""
    roles = spike_lists.guessed_roles(columns) if len(set(all_names)) <= 2 else None
    is_unnamed = all(name.startswith("column_") for name in all_names)
    return roles if roles and (is_unnamed or names.matching([roles.time], names.TIME)) else None


def _ask(name: str, column: str) -> NoReturn:
    raise UserError(
        f"{name} seems to hold spike times. {ASK_FOR_BIN} If they are not seconds, set data.sampling_rate too.\n"
        f"To learn it as a table of numbers instead, set data.kinds={column}:real."
    )
