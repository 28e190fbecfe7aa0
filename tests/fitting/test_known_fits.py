"""Public series whose best fits are known from elsewhere."""

import numpy as np
import pytest
from known import DATA, KNOWN
from settings import planned

import mlattractor as mla
from mlattractor.inference.estimation import find_optimum
from mlattractor.inference.uncertainty import first_profiles

pytestmark = pytest.mark.skipif(not DATA.exists(), reason="needs the public series")


@pytest.mark.parametrize("name", KNOWN)
def test_the_known_maximum_is_reached(name):
    known = KNOWN[name]
    fit = known.fit(intervals=False)
    if not np.isnan(known.log_likelihood):
        assert fit.log_likelihood == pytest.approx(known.log_likelihood, abs=0.05 if name == "grouse" else 0.01)
    for parameter, value in known.estimates.items():
        assert fit.estimates[parameter] == pytest.approx(value, rel=0.03)


@pytest.mark.parametrize(("process_sd", "expected"), [(0.5, -87.48), (1.0, -89.32), (1.6747, -93.84)])
def test_the_first_ten_grouse(process_sd, expected):
    grouse, values = KNOWN["grouse"], {"a": 1.492, "scale": 2858, "process_sd": process_sd}
    assert -mla.cost("full", grouse.model, values, grouse.series()[:10]) == pytest.approx(expected, abs=0.02)


def test_the_lynx_profiles_are_down_where_a_kalman_filter_has_them():
    lynx = KNOWN["lynx"]
    series = lynx.series()[:, None]
    found = find_optimum(planned(lynx.model, series, lynx.search))
    _, b, c, *_ = first_profiles(found).profiles
    for profile, end in ((b, 0.566), (c, -0.915)):
        assert profile.at(np.array([end]))[0] - profile.lowest == pytest.approx(1.92, abs=0.05)


def test_the_beetle_cultures_together():
    stages = {"state": {"L": "b*A*exp(-cel*L - cea*A)", "P": "(1 - mu)*L"}}
    model = mla.Model(stages, "none", "sqrt", "free", covariates=["A"])
    search = {
        "b": (1, 30),
        "cel": (0, 0.1),
        "cea": (0, 0.1),
        "mu": (0, 0.9),
        "process_sd.L": None,
        "process_sd.P": None,
    }
    fit = mla.fit(model, DATA / "beetles.csv", by="culture", search=search, intervals=False, jobs=1)
    assert list(fit.estimates.values()) == pytest.approx([10.465, 0.01729, 0.01311, 0.2, 1.515, 0.548], rel=0.002)


def test_an_interval_reaches_the_fits_that_put_the_noise_down_to_the_other_cause():
    """Nearly a random walk, at any scale, is as good here. The profile through the maximum leads to no such fit."""
    table = np.genfromtxt(DATA / "gpdd_172.csv", delimiter=",", skip_header=1)
    _, steps, counts = table[table[:, 0] == 9894].T
    series = np.full(int(np.ptp(steps)) + 1, np.nan)
    series[(steps - steps.min()).astype(int)] = counts
    model, far = mla.Model("beverton_holt", "negbin", "lognormal", "free"), 200.0
    fit = mla.fit(model, series, search=["scale"], given=3, jobs=1)
    witness = {"r": 1.02, "noise_sd": 1.146, "process_sd": 0.002, "scale": far}
    assert mla.fit(model, series, fixed=witness, given=3, intervals=False).log_likelihood > fit.log_likelihood - 1.5
    assert fit.estimates["scale"] < far / 10 and fit.intervals["scale"][1] > far
