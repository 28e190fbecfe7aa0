"""Rows that share a time, and the standard errors or trials beside them."""

import numpy as np
import pytest
from test_series import read

import mlattractor as mla

pytestmark = pytest.mark.filterwarnings("error")


def test_rows_in_any_order_keep_their_own_errors():
    series = read("year,n,se\n2002,7,0.7\n2000,1,0.1\n2001,NA,\n2000,3,0.3\n2001,5,0.5\n", repeats=True, errors=["se"])
    assert series.times.tolist() == [2000, 2001, 2002] and series.values[:, 0].tolist() == [2, 5, 7]
    np.testing.assert_array_equal(np.asarray(series), [1, 3, np.nan, 5, 7])
    np.testing.assert_allclose(10 * series.measurements.errors, series.measurements.values)


def test_each_quantity_has_its_own_column_or_they_share_one():
    table = {"t": [0, 1, 2], "a": [9, 2, 0], "b": [2, 9, 0], "na": [12, 8, 0], "nb": [10, 20, 5]}
    own = mla.read(table, trials=["na", "nb"]).in_proportions()
    np.testing.assert_array_equal(own.values, [[0.75, 0.2], [0.25, 0.45], [np.nan, 0]])
    shared = mla.read(table, column=["a", "b"], trials="nb").in_proportions()
    assert shared.values.tolist() == [[0.9, 0.2], [0.1, 0.45], [0, 0]]
    with pytest.raises(mla.InputError, match="names 2 columns, but 1 hold the series"):
        mla.read(table, column="a", trials=["na", "nb"])


def test_repeats_need_times_and_one_value_of_each_covariate():
    with pytest.raises(mla.InputError, match="needs a column of times"):
        mla.read({"n": [5, 3, 9, 4]}, repeats=True)
    with pytest.raises(mla.InputError, match="differs from another row's at the same time"):
        mla.read({"t": [0, 0, 1, 2], "n": [5, 3, 9, 4], "rain": [1, 2, 7, 3]}, repeats=True, covariate="rain")


def test_a_labelled_array_has_its_repeats_along_another_dimension():
    xarray = pytest.importorskip("xarray")
    array = xarray.DataArray([[9.0, 4, 1], [7, 2, 3]], dims=["well", "year"], coords={"year": [2003, 2001, 2000]})
    series = mla.read(array, repeats=True)
    np.testing.assert_array_equal(series.values[:, 0], [2, 3, np.nan, 8])
    assert series.measurements.counts.tolist() == [2, 2, 0, 2]
