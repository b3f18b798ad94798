"""A column's type is saved under one version of pandas, and used under another."""

import numpy as np
import pandas as pd
import pytest

from nlm_lightning.readers.column_kinds.pandas_types import PandasType


@pytest.mark.filterwarnings("ignore:.*future.infer_string")
@pytest.mark.parametrize("as_pandas_3", [False, True])
@pytest.mark.parametrize("saved_dtype", ["str", "object", "string"])
def test_an_empty_cell_of_text_stays_empty(saved_dtype, as_pandas_3):
    with pd.option_context("future.infer_string", as_pandas_3):
        series = PandasType(saved_dtype, "string").series(np.array(["a", None, "None"], dtype=object), "word")
    assert series.isna().tolist() == [False, True, False]
    assert series.dropna().tolist() == ["a", "None"]
