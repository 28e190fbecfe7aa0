"""Tables in Python: each gives what the same table gives as a file."""

from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import mlattractor as mla
from mlattractor.fitting.data import as_series

pytestmark = pytest.mark.filterwarnings("error")

ONE, TWO = mla.Model("logistic"), mla.Model({"state": {"x": "r*x*(1-x)", "y": "s*y*(1-y)"}})
VALUES = np.random.default_rng(0).uniform(-1, 1, 30)
YEARS = np.arange(1991, 2021)
KEPT = np.array([k for k in range(30) if k not in (4, 17, 18)])[::-1]  # newest first, with gaps
GAPPY = np.where(np.isin(np.arange(30), KEPT), VALUES, np.nan)
COLUMNS = {"year": YEARS[KEPT], "count": VALUES[KEPT]}
MONTHS = pd.date_range("2019-01-31", periods=30, freq="ME")
AUTUMN = pd.date_range("2021-10-30 12:00", periods=30, freq="h", tz="Europe/Berlin")
LABELLED = xr.DataArray(VALUES[KEPT], coords={"year": YEARS[KEPT]})
SITES = xr.DataArray([VALUES[KEPT], -VALUES[KEPT]], coords={"site": ["A", "B"], "year": YEARS[KEPT]})


def indexed(index):
    return pd.Series(VALUES, index=index).iloc[KEPT]


TABLES = {
    "a named index": lambda: indexed(pd.Index(YEARS, name="year")),
    "an index of years with no name": lambda: indexed(YEARS),
    "an index of fractions": lambda: indexed(np.arange(30) / 10),
    "month ends": lambda: indexed(MONTHS),
    "periods": lambda: indexed(MONTHS.to_period()),
    "yearly periods": lambda: indexed(pd.period_range("1991", periods=30, freq="Y")),
    "a clock change": lambda: indexed(AUTUMN),
    "durations": lambda: indexed(pd.to_timedelta(6 * np.arange(30), unit="h")),
    "two levels": lambda: indexed(pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["year", "month"])),
    "a frame": lambda: pd.DataFrame(COLUMNS),
    "a sorted frame": lambda: pd.DataFrame(COLUMNS).sort_values("year"),
    "a frame with its time twice": lambda: pd.DataFrame(COLUMNS).set_index("year", drop=False),
    "nullable numbers": lambda: pd.Series(GAPPY).astype("Float64"),
    "polars": lambda: pl.DataFrame(COLUMNS),
    "polars dates": lambda: pl.DataFrame({"n": VALUES[KEPT], "when": [date(year, 6, 1) for year in YEARS[KEPT]]}),
    "polars clock": lambda: pl.DataFrame(
        {"at": [datetime(2020, 1, 1) + timedelta(hours=int(k)) for k in KEPT], "n": VALUES[KEPT]}
    ),
    "polars nulls": lambda: pl.Series(GAPPY).fill_nan(None),
    "a lazy polars frame": lambda: pl.LazyFrame(COLUMNS),
    "an Arrow table": lambda: pa.table(COLUMNS),
    "an Arrow batch": lambda: pa.RecordBatch.from_pydict(COLUMNS),
    "Arrow dates": lambda: pa.table({"n": VALUES[KEPT], "when": MONTHS[KEPT]}),
    "Arrow columns": lambda: {name: pa.chunked_array([column]) for name, column in COLUMNS.items()},
    "a labelled array": lambda: LABELLED,
    "a labelled array with dates": lambda: xr.DataArray(VALUES[KEPT], coords={"when": MONTHS[KEPT]}, name="n"),
    "a coordinate of any name": lambda: LABELLED.rename(year="age"),
    "a coordinate that is no index": lambda: xr.DataArray(VALUES[KEPT], {"year": ("row", YEARS[KEPT])}, dims="row"),
    "one site of a labelled array": lambda: SITES.sel(site="A"),
    "a labelled column": lambda: LABELLED.expand_dims("quantity", axis=1),
    "a dataset": lambda: xr.Dataset({"count": LABELLED}),
    "a mapping of labelled arrays": lambda: {"count": LABELLED},
    "an indexed column beside a list": lambda: {"count": indexed(YEARS), "site": ["A"] * len(KEPT)},
    "a mapping": lambda: COLUMNS,
    "NumPy's dates": lambda: {"day": np.datetime64("2020-02-20") + KEPT, "n": VALUES[KEPT].tolist()},
    "a masked column": lambda: {"n": np.ma.masked_array(np.nan_to_num(GAPPY), np.isnan(GAPPY))},
    "a record array": lambda: pd.DataFrame(COLUMNS).to_records(index=False),
}


@pytest.mark.parametrize("table", TABLES)
def test_the_time_gives_the_order_and_the_gaps_and_no_digit_is_lost(table):
    np.testing.assert_array_equal(as_series(ONE, TABLES[table]()), GAPPY)


def test_a_table_reads_as_its_file_does(tmp_path):
    frame = pd.DataFrame({"site": ["A"] * 27 + ["B"] * 27, "date": [*MONTHS[KEPT]] * 2, "n": [*VALUES[KEPT]] * 2})
    frame.loc[30, "n"] = -9999
    frame.to_csv(tmp_path / "d.csv", index=False)
    filed, held = (mla.read(data, where={"site": "B"}, missing=-9999) for data in (tmp_path / "d.csv", frame))
    np.testing.assert_array_equal(filed.values, held.values)
    np.testing.assert_array_equal(filed.dates, held.dates)
    assert np.isnan(held.values).sum() == 4 and (held.dates == MONTHS.to_numpy()).all()


@pytest.mark.parametrize("kind", [dict, pd.DataFrame, pl.DataFrame, pa.table, mla.read])
def test_columns_match_by_name(kind):
    table = kind({"y": VALUES**2, "other": VALUES**3, "x": VALUES})
    np.testing.assert_array_equal(as_series(TWO, table), np.c_[VALUES, VALUES**2])


@pytest.mark.parametrize("order", [("site", "year"), ("year", "site")])
def test_a_labelled_array_s_other_dimension_holds_quantities_or_series(order):
    sites = SITES.transpose(*order)
    np.testing.assert_array_equal(as_series(TWO, sites.assign_coords(site=["y", "x"])), np.c_[-GAPPY, GAPPY])
    np.testing.assert_array_equal(mla.read(sites, where={"site": "B"}), -GAPPY)
    for study in (sites, sites.to_dataset(name="n")):
        np.testing.assert_array_equal(mla.read(study, by="site").parts()["B"], -GAPPY)


SINGLE = np.float32([3.1, 5.2, 99.9, 7.7, 6.4])


@pytest.mark.parametrize(
    "kind",
    [
        dict,
        pd.DataFrame,
        lambda columns: pd.DataFrame(columns).astype("Float32"),
        lambda columns: pd.DataFrame(columns).astype("float32[pyarrow]"),
        lambda columns: pd.DataFrame(columns).astype({"dose": "category"}),
        lambda columns: pd.DataFrame(columns).to_records(index=False),
        lambda columns: xr.Dataset({name: ("row", column) for name, column in columns.items()}),
        pl.DataFrame,
        pa.table,
    ],
)
def test_single_precision_is_read_as_it_prints(kind):
    table = kind({"n": SINGLE, "dose": np.full(5, 0.1, np.float32)})
    np.testing.assert_array_equal(mla.read(table, missing=99.9, where={"dose": 0.1}), [3.1, 5.2, np.nan, 7.7, 6.4])


@pytest.mark.parametrize("column", [None, "n"])
def test_the_bounds_of_a_dataset_s_times_are_passed_over(column):
    bounds = (("year", "side"), np.c_[YEARS, YEARS + 1][KEPT])
    np.testing.assert_array_equal(mla.read(xr.Dataset({"n": LABELLED, "year_bnds": bounds}), column=column), GAPPY)


@pytest.mark.parametrize("step", ["D", "30D", "MS", "ME", "YS"])
@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap"])
def test_a_climate_model_s_calendar_has_no_false_gaps(calendar, step):
    pytest.importorskip("cftime")
    times = xr.date_range("2000-02-20", periods=30, freq=step, calendar=calendar)
    np.testing.assert_array_equal(mla.read(xr.DataArray(VALUES[KEPT], coords={"time": times[KEPT]})), GAPPY)


def test_two_columns_of_one_name_are_told_apart_by_position():
    table = pa.table([YEARS, VALUES, -VALUES], names=["year", "n", "n"])
    with pytest.raises(mla.InputError, match="Give a position"):
        mla.read(table, column="n")
    np.testing.assert_array_equal(mla.read(table, column=3), -VALUES)


@pytest.mark.parametrize("column", [("n", "max"), [("n", "max")], "n max"])
def test_a_column_with_two_levels_of_name(column):
    both = pd.DataFrame({"year": np.tile(YEARS[KEPT], 2), "n": np.r_[VALUES[KEPT], VALUES[KEPT] - 1]})
    summary = both.groupby("year").agg({"n": ["mean", "max", "std"]})
    for frame in (summary, summary.reset_index()):
        np.testing.assert_array_equal(mla.read(frame, column=column, errors=[("n", "std")]).values[:, 0], GAPPY)


def test_an_array_with_no_coordinates_is_a_bare_one():
    np.testing.assert_array_equal(as_series(ONE, xr.DataArray(GAPPY)), GAPPY)


def test_columns_with_no_names_go_in_order():
    series = as_series(TWO, pd.DataFrame(np.c_[VALUES, VALUES**2]))
    assert series.columns == ["x", "y"] and (series.values[:, 0] == VALUES).all()


def test_series_in_a_mapping_are_aligned_on_their_index():
    whole = pd.Series(VALUES, index=YEARS)
    np.testing.assert_array_equal(as_series(TWO, {"x": whole, "y": whole.iloc[KEPT]}), np.c_[VALUES, GAPPY])


def test_rows_that_were_dropped_are_gaps_with_a_warning():
    with pytest.warns(UserWarning, match="reset_index"):
        np.testing.assert_array_equal(as_series(ONE, pd.Series(GAPPY).dropna()), GAPPY)


def test_masks_and_indices_survive_in_a_batch():
    masked, truth = np.ma.masked_array(np.nan_to_num(GAPPY, nan=9), np.isnan(GAPPY)), {"a": 1.8, "noise_sd": 0.1}
    right = mla.cost("ls", ONE, truth, GAPPY)
    assert list(mla.cost("ls", ONE, truth, [masked, indexed(YEARS)])) == [right, right]
    assert mla.cost("ls", ONE, truth, list(masked)) == right
    assert list(mla.cost("ls", ONE, truth, pd.DataFrame([GAPPY, GAPPY]))) == [right, right]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (pd.Series(VALUES)[::-1], "order of the rows is in doubt"),
        ({"a": VALUES, "b": VALUES**2}, "Choose with `column`"),
        ({"year": [*YEARS[:15]] * 2, "site": ["A"] * 15 + ["B"] * 15, "n": VALUES}, "where={"),
        ({"year": YEARS, "n": VALUES[1:]}, "29 values"),
        ({"n": [*VALUES, -9999]}, "missing=-9999"),
        ({"n": [*VALUES, "dead"]}, "row 31"),
        ({"n": [*VALUES, np.inf]}, "row 31"),
        (pd.DataFrame(), "empty"),
    ],
)
def test_refusals_speak_python(data, words):
    with pytest.raises(mla.InputError, match=words) as refusal:
        mla.fit(ONE, data)
    assert "--" not in str(refusal.value)


def test_a_mistyped_argument_is_named():
    with pytest.raises(TypeError, match="Did you mean 'column'"):
        mla.fit(ONE, COLUMNS, colum="count")
