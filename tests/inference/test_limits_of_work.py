"""A fit does no needless work, and says what it left open if it reaches a limit."""

import numpy as np
import pytest
from settings import planned

import mlattractor as mla
from mlattractor.inference import problem
from mlattractor.inference.intervals import corrector
from mlattractor.inference.search import trust_region
from mlattractor.parallel.threads import Threads
from mlattractor.work import WorkMeter

MODEL = mla.Model("ricker", "poisson", "lognormal", initial="free")


def counts(a=1.2, process_sd=0.3):
    truth = {"a": a, "scale": 40, "process_sd": process_sd}
    return mla.simulate(mla.Model("ricker", "poisson", "lognormal"), truth, 80, seed=0)


def cut_short(**options):
    fit = mla.fit(MODEL, counts(), search=["scale"], jobs=1, **options)
    return [warning for warning in fit.warnings if "cut short" in warning]


@pytest.mark.parametrize(("a", "process_sd"), [(1.2, 0.3), (3.2, 0.2)])
def test_informative_data_need_about_a_hundred_evaluations(a, process_sd):
    done = []
    options = {"intervals": False, "jobs": 1, "progress": lambda stage, count: done.append(count)}
    fit = mla.fit(MODEL, counts(a, process_sd), search=["scale"], **options)
    assert 10 < done[-1] < 150 and fit.estimates["a"] == pytest.approx(a, abs=0.3)


def test_a_fit_names_what_it_left_unsettled(monkeypatch):
    assert not cut_short()
    monkeypatch.setattr(corrector, "EVALUATIONS", 1)
    assert "the profile of a, process_sd and scale was cut short" in cut_short()[0]
    monkeypatch.setattr(trust_region, "_ITERATIONS", -11)
    assert "the search was cut short" in cut_short(intervals=False)[0]


# Counts on which the coarse likelihood of a delayed Ricker map is out by 0.15 nat
SPARSE = np.random.default_rng(2).negative_binomial(0.6, 0.1, 40).astype(float) + np.r_[1, 1, np.zeros(38)]


def test_the_work_that_is_counted_does_not_depend_on_the_threads():
    delayed = planned(mla.Model("delayed_ricker", "negbin", "lognormal", "free"), SPARSE[:, None], ["scale"])
    points, meters = delayed.box.even_points(6), [WorkMeter(), WorkMeter()]
    for meter, jobs in zip(meters, (1, 2), strict=True):
        with Threads(jobs) as threads:
            delayed.objective(threads.parallel_map).exact.metered(meter)(points)
    assert meters[0].total == meters[1].total > len(points) * len(SPARSE)


def test_a_comparison_names_a_model_whose_search_ran_out_of_work(monkeypatch):
    def compared():
        return mla.compare(SPARSE, ["delayed_ricker"], period="none", intervals=False, jobs=1)

    whole = compared()
    monkeypatch.setattr(problem, "_ALLOWANCE", 0)
    short = compared()
    assert whole.models[0]["converged"] and "limit of work" not in str(whole)
    assert not short.models[0]["converged"] and "the search of delayed_ricker reached its limit of work" in str(short)
    assert short.models[0]["aicc"] > whole.models[0]["aicc"]


@pytest.mark.parametrize("process_noise", [None, "lognormal"])
@pytest.mark.parametrize("name", ["delayed_gompertz", "delayed_ricker", "hassell"])
def test_orbits_that_all_but_escape_do_not_stretch_the_range_of_scale(name, process_noise):
    series = counts()[:, None]
    low, high = planned(mla.Model(name, "poisson", process_noise), series, ["scale"]).ranges["scale"]
    assert 1e-5 * np.mean(series) < low < np.mean(series) < high < 1e3 * np.mean(series)
