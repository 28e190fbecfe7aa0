"""A wider range must never give a worse answer."""

import numpy as np
import pytest
from equations import STAT5
from paths import DATA
from textbook import TEXTBOOK

import mlattractor as mla
from mlattractor.models.observation_noise import suitable_noise
from tests.benchmarks.field import field_series

TEN_DECADES = (1e-5, 1e5)
needs_data = pytest.mark.skipif(not DATA.exists(), reason="the public series are absent")

VIRUS = {"flow": {"T": "0.00429*V - d*T", "V": "-c*V", "W": "480*d*T - c*W"}, "observe": ["V + W"]}


@pytest.mark.parametrize("ends", [(1e-3, 1e4), TEN_DECADES, (0, 1e5), (-1e3, 1e5)])
def test_an_estimate_in_a_sliver_of_its_range_is_found_and_is_not_on_a_bound(ends):
    time = np.arange(12.0)
    data = {"time": time, "x": 10 * np.exp(-0.4 * time) + 0.1 * np.random.default_rng(0).normal(size=12)}
    model = mla.Model({"flow": "-k*x"}, initial=10)
    narrow, wide = (mla.fit(model, data, search={"k": own}, jobs=1) for own in ((0.1, 1), ends))
    assert wide.estimates["k"] == pytest.approx(narrow.estimates["k"], rel=1e-3)
    assert wide.intervals["k"] == pytest.approx(narrow.intervals["k"], rel=5e-3)
    assert wide.descents["made"] >= wide.descents["reached_best"] > 1 and not wide.warnings


@pytest.mark.slow
@pytest.mark.parametrize("name", ["oral dose", "SIR", "viral decay", "Monod growth", "Ricker map"])
def test_ten_decades_give_as_good_a_fit_as_ranges_around_the_truth(name):
    truth, data, ranges = TEXTBOOK[name].case(0)
    narrow = {parameter: (value / 3, value * 3) for parameter, value in truth.items()}
    informed, found = (mla.fit(TEXTBOOK[name].model, data, search=own, intervals=False) for own in (narrow, ranges))
    assert found.log_likelihood > informed.log_likelihood - 0.05


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 18])  # with this noise, the first descents all stall
def test_the_search_leaves_the_valley_in_which_two_rates_merge(seed):
    model = mla.Model({"flow": {"u": "-p*u", "v": "-q*v"}, "observe": ["c + u + v"]}, initial=["A", "B"])
    time, errors = np.arange(0.0, 330, 10), 0.0015 * np.random.default_rng(seed).normal(size=33)
    data = {"time": time, "y": 0.4 + 2 * np.exp(-0.012 * time) - 1.5 * np.exp(-0.023 * time) + errors}
    search = {"c": (0, 50), "A": (0, 150), "B": (-100, 0), "p": (0.001, 1), "q": (0.001, 2)}
    fit = mla.fit(model, data, search=search, intervals=False, jobs=1)
    assert fit.estimates["noise_sd"] < np.sqrt(np.mean(errors**2))
    assert fit.estimates["A"] == pytest.approx(2, abs=0.5)


@pytest.mark.slow
@needs_data
def test_the_decay_of_a_virus_is_found_from_its_published_ranges():
    model = mla.Model(VIRUS, "lognormal", initial=[15061.32, 1860000, 0])
    fit = mla.fit(model, DATA / "hiv_decay.csv", search=dict.fromkeys("cd", TEN_DECADES), intervals=False)
    assert fit.log_likelihood == pytest.approx(-222.28, abs=0.01)
    assert [fit.estimates["c"], fit.estimates["d"]] == pytest.approx([1.86, 0.547], rel=0.005)


@pytest.mark.slow
@needs_data
def test_a_stiff_signalling_model_is_found_from_its_published_ranges():
    assert STAT5.fit(intervals=False).log_likelihood == pytest.approx(STAT5.log_likelihood, abs=0.02)


@needs_data
def test_a_maximum_of_counts_to_which_least_squares_do_not_lead():
    """There is a lower one at -67.877."""
    rates = {"S": "-beta*S*I/763", "E": "beta*S*I/763 - k*E", "I": "k*E - gamma*I"}
    model = mla.Model({"flow": rates, "observe": ["I"]}, "poisson", initial=[761, 1, 1])
    search = {"beta": (0.1, 20), "gamma": (0.01, 5), "k": (0.1, 20)}
    fit = mla.fit(model, DATA / "school_flu.csv", search=search, intervals=False, jobs=1)
    assert fit.log_likelihood == pytest.approx(-66.134, abs=0.01)


def field_fit(name, number, **options):
    """As `compare` would make it."""
    series = field_series()[number]
    family = suitable_noise(series)
    model = mla.Model(name, family.name, "lognormal", "free", detection_limit=family.limit)
    return mla.fit(model, series, search=["scale"], jobs=1, **options)


@pytest.mark.slow
@needs_data
@pytest.mark.parametrize(
    ("name", "number", "best"),
    [("beverton_holt", 1150, -79.46), ("delayed_gompertz", 9797, 10.37), ("delayed_ricker", 6821, -397.5)],
)
def test_a_narrow_maximum_of_a_field_series_is_found(name, number, best):
    assert field_fit(name, number, given=2, intervals=False).log_likelihood > best - 0.05


@pytest.mark.slow
@needs_data
def test_a_maximum_to_which_only_a_profile_leads_is_found_without_intervals_too():
    without, whole = (field_fit("delayed_ricker", 2722, given=2, intervals=wanted) for wanted in (False, True))
    assert without.estimates == whole.estimates


@pytest.mark.slow
@needs_data
def test_an_interval_reaches_a_far_end_to_which_its_profile_does_not_lead():
    """With r near 1 the map is nearly a random walk, which fits about as well at any scale."""
    fit = field_fit("beverton_holt", 9191, given=2)
    assert fit.intervals["scale"][1] == fit.search["scale"][1] > 10 * fit.estimates["scale"]
    assert any("no upper limit to scale" in warning for warning in fit.warnings)
