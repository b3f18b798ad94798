"""The kinds of a plain array's columns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError
from nlm_lightning.readers.column_kinds.base import LARGEST, Column
from nlm_lightning.readers.column_kinds.number_column import LARGEST_WHOLE, RealColumn, WholeColumn
from nlm_lightning.readers.column_kinds.pandas_types import PandasType
from nlm_lightning.readers.column_kinds.quantities import Quantities
from nlm_lightning.readers.column_kinds.word_column import BITS, FlagColumn
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.tables.column_roles import given_kinds
from nlm_lightning.readers.tables.distinct_cells import of_numbers

ARRAY = "the array"
CELLS_AT_ONCE = 2**20


class Survey(NamedTuple):
    """One truth value for each column."""

    is_flag: np.ndarray
    is_whole: np.ndarray
    is_filled: np.ndarray
    has_gaps: np.ndarray


def typed_from_numbers(array: np.ndarray, config: DataConfig) -> Columns:
    """Returns the columns of a plain array: flags, whole and real numbers, unless `data.kinds` says otherwise."""
    names = [f"column_{index + 1}" for index in range(array.shape[1])]
    given = given_kinds(config, names, ARRAY)
    if any(kind.kind == "identifier" for kind in given.values()):
        raise UserError("data.kinds: an array has no identifiers. Remove that column, or give the rows as a table.")
    survey = _survey(array, names)
    columns = []
    for index, name in enumerate(names):
        column = _detected(name, index, survey, array.dtype)
        if name in given and given[name] is not type(column):
            numbers = array[:, index].astype(np.float64 if array.dtype.kind == "f" else np.int64)
            column = given[name].fit(of_numbers(name, ARRAY, numbers), "point").column
        columns.append(column)
    return Columns(names, kinds=columns)


def _survey(array: np.ndarray, names: list[str]) -> Survey:
    """Goes through the array in blocks, because it may be far larger than the memory."""
    is_flag = np.ones(len(names), bool)
    is_whole = np.ones(len(names), bool)
    is_filled = np.zeros(len(names), bool)
    has_gaps = np.zeros(len(names), bool)
    step = max(1, CELLS_AT_ONCE // max(1, len(names)))
    for start in range(0, len(array), step):
        block = np.asarray(array[start : start + step])
        gaps = block != block
        if block.dtype.kind == "f":
            sizes = np.abs(block, dtype=np.float64)
            if (sizes > LARGEST).any():
                row, index = np.argwhere(sizes > LARGEST)[0]
                problem = f"{block[row, index]} is not a usable number. Mend it, or make it NaN"
                raise UserError(f"In {ARRAY}, row {start + row}, {names[index]}: {problem}.")
            is_whole &= (((block == block.round()) & (sizes <= LARGEST_WHOLE)) | gaps).all(0)
        is_flag &= ((block == 0) | (block == 1) | gaps).all(0)
        is_filled |= ~gaps.all(0)
        has_gaps |= gaps.any(0)
    return Survey(is_flag, is_whole, is_filled, has_gaps)


def _detected(name: str, index: int, survey: Survey, dtype: np.dtype) -> Column:
    column: Column
    if not (survey.is_filled[index] and survey.is_whole[index]):
        column = RealColumn(name, is_numeric=True, spelling=Quantities())
        if dtype == np.float32:
            return replace(column, pandas_type=PandasType("float32", "floating"))
    elif survey.is_flag[index]:
        column = FlagColumn(name, list(BITS), is_numeric=True)
    else:
        column = WholeColumn(name, is_numeric=True, spelling=Quantities())
    return replace(column, pandas_type=column.text_type(bool(survey.has_gaps[index])))
