"""Times on no even grid: a flow gets them as they are, and a map refuses them."""

import numpy as np
import pytest
from test_series import read, table

import mlattractor as mla
from mlattractor.dates import write_dates
from mlattractor.experiments.simulating import make_plan
from mlattractor.fitting.data import as_series

pytestmark = pytest.mark.filterwarnings("error")

FLOW, MAP = mla.Model({"flow": {"x": "-k*x"}}), mla.Model("logistic")
TIMES = [0, 0.25, 0.57, 1.12, 2.02, 3.82, 5.1, 24.37]
VALUES = [12.5, 3.25, 1048.0, 0.75, 19.5, 7.0, 88.25, 41.5]


@pytest.mark.parametrize("name", ["time", "Time (h)", "time_h", "minutes", "hours since dose"])
@pytest.mark.parametrize("order", [range(8), range(7, -1, -1)])
def test_rows_keep_their_exact_times(name, order):
    series = read(table(f"{name},conc\n", times=TIMES, order=order), uneven=True)
    assert series.uneven and series.step is None and "uneven" in series.description
    assert series.times.tolist() == TIMES and series.values[:, 0].tolist() == VALUES


def test_an_even_grid_with_gaps_stays_one():
    series = as_series(FLOW, {"t": [0, 2, 4, 8, 10], "x": VALUES[:5]})
    assert not series.uneven and series.step == 2 and np.isnan(series.values[3, 0])


def test_times_that_look_like_a_rounded_grid_are_kept_exact_unless_the_step_is_given():
    assert as_series(FLOW, {"t": [0, 0.7, 1.5, 2.9], "x": VALUES[:4]}).times.tolist() == [0, 0.7, 1.5, 2.9]
    rounded = {"t": (np.arange(16) / 12).round(2), "x": 2 * VALUES}
    assert as_series(FLOW, rounded).times.tolist() == rounded["t"].tolist()
    months = as_series(FLOW, rounded, {"step": 1 / 12})
    assert not months.uneven and months.step == pytest.approx(1 / 12)


def test_each_series_of_a_study_has_its_own_times_and_covariates():
    study = {"who": list("aaaaabbb"), "t": [0, 1, 2, 3, 4, 2.5, 0.7, 0.5], "dose": [1, 2, 4, 8, 8, 7, 6, 5]}
    series = mla.read(study | {"x": VALUES}, by="who", covariate="dose")
    first, second = series.parts().values()
    assert first.uneven and first.times.tolist() == [0, 1, 2, 3, 4]
    assert second.times.tolist() == [0.5, 0.7, 2.5] and second.covariates["dose"].tolist() == [5, 6, 7]
    assert second.values[:, 0].tolist() == [41.5, 88.25, 7.0]


def test_dates_are_days_since_the_first_of_the_study():
    dates = ["2020-02-20", "2020-02-23", "2020-03-01", "2020-05-09", "2020-02-18", "2020-02-19T12:00"]
    series = mla.read({"who": list("aaaabb"), "date": dates, "x": VALUES[:6]}, by="who")
    assert series.times.tolist() == [2, 5, 12, 81, 0, 1.5] and series.date_step is None
    assert write_dates(series.dates_at(np.array([3.0]))) == ["2020-02-21"]


def test_uneven_dates_that_read_two_ways_are_not_guessed():
    content = table("date,n\n", times=["01/01/2020", "01/03/2020", "04/04/2020", "04/11/2020"], order=range(4))
    with pytest.raises(mla.InputError, match="--date-order dmy or --date-order mdy"):
        read(content, uneven=True)
    assert read(content, uneven=True, date_order="mdy").times.tolist() == [0, 2, 94, 101]


@pytest.mark.parametrize("form", [dict, mla.read])
def test_a_map_refuses_and_says_that_a_flow_would_not(form):
    with pytest.raises(mla.InputError, match="uneven.*a flow .* does not"):
        mla.fit(MAP, form({"time": TIMES, "x": VALUES}))


def test_repeated_times_and_a_step_that_does_not_fit_are_refused():
    with pytest.raises(mla.InputError, match="on both row 8 and row 9"):
        as_series(FLOW, {"time": [*TIMES, 24.37], "x": [*VALUES, 1]})
    with pytest.raises(mla.InputError, match="uneven"):
        as_series(FLOW, {"time": TIMES, "x": VALUES}, {"step": 1})


def test_a_design_may_be_a_column_of_times():
    plan = make_plan(FLOW, None, covariates=None, replicates=2, design={"time": TIMES})
    assert plan.uneven and plan.times.tolist() == TIMES * 2


def test_a_column_that_may_be_the_time_is_not_dropped_in_silence():
    with pytest.raises(mla.InputError, match="'age' may be the time"):
        read(table("age,n\n", times=TIMES), columns=["n"], uneven=True)
