"""A fit does no needless work, and says what it left open if it reaches a limit."""

import numpy as np
import pytest
from settings import planned

import mlattractor as mla
from mlattractor.inference.intervals import corrector
from mlattractor.inference.search import trust_region

MODEL = mla.Model("ricker", "poisson", "lognormal", initial="free")


def counts(a=1.2, process_sd=0.3):
    truth = {"a": a, "scale": 40, "process_sd": process_sd}
    return mla.simulate(mla.Model("ricker", "poisson", "lognormal"), truth, 80, seed=0)


def cut_short(**options):
    fit = mla.fit(MODEL, counts(), search=["scale"], jobs=1, **options)
    return [warning for warning in fit.warnings if "cut short" in warning]


@pytest.mark.parametrize(("a", "process_sd"), [(1.2, 0.3), (3.2, 0.2)])
def test_informative_data_need_under_a_hundred_evaluations(a, process_sd):
    done = []
    options = {"intervals": False, "jobs": 1, "progress": lambda stage, count: done.append(count)}
    fit = mla.fit(MODEL, counts(a, process_sd), search=["scale"], **options)
    assert 10 < done[-1] < 100 and fit.estimates["a"] == pytest.approx(a, abs=0.3)


def test_a_fit_names_what_it_left_unsettled(monkeypatch):
    assert not cut_short()
    monkeypatch.setattr(corrector, "EVALUATIONS", 1)
    assert "the profile of a, process_sd and scale was cut short" in cut_short()[0]
    monkeypatch.setattr(trust_region, "_ITERATIONS", -11)
    assert "the search was cut short" in cut_short(intervals=False)[0]


@pytest.mark.parametrize("process_noise", [None, "lognormal"])
@pytest.mark.parametrize("name", ["delayed_gompertz", "delayed_ricker", "hassell"])
def test_orbits_that_all_but_escape_do_not_stretch_the_range_of_scale(name, process_noise):
    series = counts()[:, None]
    low, high = planned(mla.Model(name, "poisson", process_noise), series, ["scale"]).ranges["scale"]
    assert 1e-5 * np.mean(series) < low < np.mean(series) < high < 1e3 * np.mean(series)
