"""An Arrow dictionary gives the fit that the same categories give in pandas."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import panelcraft as pc

CODES = np.arange(12) % 3
Y = np.sqrt(np.arange(12))


def assert_same_fit(column, expected):
    right = pc.PooledOLS("y ~ c", pd.DataFrame({"y": Y, "c": expected})).fit().params
    table = pa.table({"y": Y, "c": column})
    for data in (table, pd.DataFrame({"y": Y, "c": pd.arrays.ArrowExtensionArray(table["c"])})):
        pd.testing.assert_series_equal(pc.PooledOLS("y ~ c", data).fit().params, right)


@pytest.mark.parametrize(
    "levels", [[2, 10, 30], [30, 2, 10], [0.5, 10.0, 2.0], ["low", "mid", "high"], pd.date_range("2001", periods=3)]
)
@pytest.mark.parametrize("ordered", [False, True])
def test_type_and_order(levels, ordered):
    categories = pd.Categorical.from_codes(CODES, levels, ordered)
    assert_same_fit(pa.array(categories), categories)


def test_chunks_with_their_own_entries_among_them_null_and_repeated_ones():
    first = pa.DictionaryArray.from_arrays(pa.array([0, 1, 2, 3, None, 0], pa.uint8()), pa.array([10, None, 2, 10]))
    second = pa.DictionaryArray.from_arrays(pa.array([0, 1, 0, 1, 0, 1], pa.uint8()), pa.array([30, 2]))
    expected = pd.Categorical([10, None, 2, 10, None, 10, 30, 2, 30, 2, 30, 2], [10, 2, 30])
    assert_same_fit(pa.chunked_array([first, second]), expected)


@pytest.mark.parametrize("times", [[10, 9, 12], [datetime.date(2001, month, 1) for month in (10, 9, 12)]])
def test_times_keep_their_own_order(times):
    panel = pc.Panel(pa.table({"id": [1] * 3, "t": pa.array(times).dictionary_encode()}), "id", "t")
    assert panel.gaps.missing.tolist() == [1]
