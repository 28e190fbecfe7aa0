"""Finding a season, and telling it from a cycle that the map makes itself."""

import numpy as np
import pytest
from paths import DATA
from season_cases import NO_SEASON, SEASONAL, weekly_counts

import mlattractor as mla
from mlattractor.seasons.calendar import calendar_cycles, elapsed_steps, harmonics
from mlattractor.seasons.detection import count_harmonics, find_season
from mlattractor.seasons.regression import Autoregressions


def made(cases, name, n=96, seed=0):
    return cases[name](np.random.default_rng(seed), n)


def dated(values, step=1, unit="M"):
    return mla.read({"date": np.datetime64("2001-01", unit) + step * np.arange(len(values)), "n": values})


@pytest.mark.parametrize(
    ("time", "times", "expected"),
    [
        ("date", np.datetime64("2001-01") + 3 * np.arange(9), [4]),
        ("date", np.datetime64("2001-01-01") + 7 * np.arange(9), [52.1786]),
        ("date", np.datetime64("2001-01-01T00") + np.arange(9), [8766, 168, 24]),
        ("time", 1950 + np.arange(9) / 8, [8]),
        ("week", np.arange(9), [52.1786]),
        ("year", np.arange(9), []),
        ("time", np.arange(9), None),
    ],
)
def test_the_times_say_how_long_a_year_is(time, times, expected):
    cycles = calendar_cycles(mla.read({time: times, "n": np.arange(9.0) ** 2}, time=time))
    assert (cycles and [cycle.period for cycle in cycles]) == expected


def test_the_series_of_a_study_keep_their_places_in_the_year():
    study = mla.read({"site": list("aaabbb"), "month": [3, 4, 5, 8, 9, 10], "n": [1, 5, 2, 7, 3, 9]}, by="site")
    assert elapsed_steps(study).tolist() == [0, 1, 2, 5, 6, 7]
    assert elapsed_steps(study.parts()["b"], since=study).tolist() == [5, 6, 7]


def test_the_evidence_is_that_of_plain_least_squares():
    fits = Autoregressions(made(SEASONAL, "stable"), np.arange(96.0))
    n, waves = len(fits.z), harmonics(fits.steps, 11.3, 2)

    def bic(design):
        k = design.shape[1]
        return n * np.log(np.linalg.lstsq(design, fits.z, rcond=None)[1][0] / n) + k * np.log(n) * n / (n - k - 1)

    without, within = min(map(bic, fits._bases)), min(bic(np.c_[basis, waves]) for basis in fits._bases)
    assert fits.evidence(np.array([7.0, 11.3]), 2)[1] == pytest.approx((without - within) / 2, abs=1e-4)


@pytest.mark.parametrize("name", ["stable", "two peaks", "nearly exact", "forced chaos", "counts"])
def test_a_season_is_found_with_dates_and_without(name):
    values = made(SEASONAL, name)
    assert find_season(dated(values)).period == 12 and find_season(mla.read({"n": values})).period == 12


@pytest.mark.parametrize("name", NO_SEASON)
def test_a_map_s_own_cycle_is_not_called_a_season(name):
    values = made(NO_SEASON, name)
    assert [find_season(one).period for one in (dated(values), dated(values, 3), mla.read({"n": values}))] == [None] * 3


def test_where_the_data_cannot_tell_that_is_said():
    four_cycle = find_season(dated(made(NO_SEASON, "four-cycle"), 3))
    assert four_cycle.doubtful_period == 4 and "cannot tell" in four_cycle.finding and "period=4" in four_cycle.finding
    assert "too short" in find_season(dated(made(SEASONAL, "stable", 20))).finding


def test_the_data_decide_the_number_of_harmonics():
    assert [count_harmonics(dated(made(SEASONAL, name)), 12) for name in ("stable", "two peaks")] == [1, 2]
    one_high_quarter = np.tile([0, 0, 3, 0], 20) + 0.3 * np.random.default_rng(0).standard_normal(80)
    assert count_harmonics(dated(one_high_quarter, 3), 4) == 2


@pytest.mark.skipif(not DATA.exists(), reason="needs the public series")
@pytest.mark.parametrize(
    ("name", "column", "period"),
    [("london_measles", "cases", 26.09), ("lake_plankton", "Diatoms", 12), ("lynx", None, None)],
)
def test_public_series(name, column, period):
    series = mla.read(DATA / f"{name}.csv", column=column)
    for one in (series, mla.read({"n": series.values[:, 0]})):
        assert find_season(one).period == pytest.approx(period, abs=0.01)


@pytest.mark.parametrize("length", [5, 6, 8])
def test_a_short_cycle_with_no_calendar_is_not_called_a_season(length):
    noise = 0.2 * np.random.default_rng(length).standard_normal(120)
    found = find_season(mla.read({"x": np.exp(3 + np.sin(2 * np.pi * np.arange(120) / length) + noise)}))
    assert found.period is None and found.doubtful_period == pytest.approx(length, rel=0.02)


@pytest.mark.parametrize("shape", [[-1, 1, 0, -1, 1, 0.5, -0.5], [1, 0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, -1, -1]])
def test_the_whole_cycle_is_named_and_not_a_harmonic(shape):
    assert find_season(mla.read({"n": weekly_counts(np.random.default_rng(0), 140, shape)})).doubtful_period == 7


@pytest.mark.skipif(not DATA.exists(), reason="needs the public series")
def test_the_laser_s_cycle_is_named_and_not_the_alias_of_a_harmonic():
    assert find_season(mla.read(DATA / "santafe_laser_A.txt")).doubtful_period == pytest.approx(7.7, abs=0.1)
