"""The prediction-error method, which starts the search of a flow with no process noise."""

import numpy as np
import pytest
from chaotic_flows import case
from scipy.linalg import expm
from twins import packed

import mlattractor as mla
from mlattractor.filters.gaussian_sum.mixture import one_gaussian
from mlattractor.filters.kernel_inputs import make_system, observe
from mlattractor.inference.preparation.coordinates import range_box
from mlattractor.inference.starting_points.prediction_error import fit_prediction_errors
from mlattractor.kernels.gaussian_sum.components import make_workspace
from mlattractor.kernels.prediction_error import kalman_filter
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study
from mlattractor.models.dynamics import flows


def test_a_linear_flow_gives_the_kalman_filters_errors():
    model = Study.of(mla.Model({"flow": {"x": "y", "y": "-x - a*y"}, "observe": ["x"]}, dt=0.5))
    (model, values), share = packed(model, {"a": 0.1, "noise_sd": 0.3}), 0.05
    series = np.random.default_rng(0).standard_normal((20, 1))
    series[5] = np.nan
    mean, sds = np.array([1.0, -0.5]), np.array([0.4, 2.0])
    system, settings, data = make_system(model, values, series), one_gaussian(model.map), observe(model, values, series)
    found = kalman_filter.prediction_errors(
        system, settings, data, (mean, sds), share, make_workspace(system, settings)
    )
    step, covariance, moves = expm(0.5 * np.array([[0, 1], [-1, -0.1]])), np.diag(sds**2), np.zeros(2)
    expected = np.zeros((2, 20, 1))
    for t, y in enumerate(series[:, 0]):
        if t:
            moves += max(1 - kalman_filter._MEMORY, 1 / t) * ((step @ mean - mean) ** 2 - moves)
            noise = (share + kalman_filter._FIRST_SHARE * kalman_filter._FADING**t) ** 2 * moves
            mean, covariance = step @ mean, step @ covariance @ step.T + np.diag(noise)
        if not np.isnan(y):
            variance = covariance[0, 0] + 0.3**2
            expected[:, t, 0] = (y - mean[0]) / np.sqrt(variance), np.log(np.sqrt(variance) / 0.3)
            gain = covariance[0] / variance
            mean, covariance = mean + gain * (y - mean[0]), covariance - np.outer(gain, gain) * variance
    assert np.array(found) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", ["GenesioTesi", "SprottK"])
def test_the_guess_is_near_the_truth_though_most_of_the_range_has_no_attractor(name):
    model, series, search, truth = case(name, seed=2)
    bound = Study.of(model)
    box = range_box(bound, search | {"noise_sd": (series.std() / 500, 1.5 * series.std())})
    fixed = {key: value for key, value in check_values(bound, truth).items() if key not in truth}
    guess = fit_prediction_errors(bound, box, fixed, series[:, None])[0]
    sds = np.sqrt(np.diag(guess.covariance))
    assert sds.max() < 0.02
    assert np.all(np.abs(guess.point - box.to_unit(np.array([truth[key] for key in box.names]))) < 4 * sds)


def test_an_orbit_that_slowly_escapes_takes_few_trials_of_the_integration_step(monkeypatch):
    model, trials, error = Program.of(case("SprottK").model), [], flows._Pilot.error

    def counted(pilot, substeps, first, steps):
        trials.append(substeps * steps)
        return error(pilot, substeps, first, steps)

    monkeypatch.setattr(flows._Pilot, "error", counted)
    for a in np.linspace(0.26, 0.76, 5):
        for b in np.linspace(0.48, 1.43, 5):
            trials.clear()
            model.integration(model.pack({"a": a, "b": b}))
            assert len(trials) < 30 and sum(trials) < 2e6


@pytest.mark.filterwarnings("ignore::mlattractor.errors.AccuracyWarning")
def test_a_chaotic_flow_is_fitted_from_one_variable():
    model, series, search, truth = case("SprottK", seed=5)
    fit = mla.fit(model, series, search=search, intervals=False, jobs=1)
    assert [fit.estimates[key] for key in search] == pytest.approx([truth[key] for key in search], rel=0.01)
    assert fit.log_likelihood > -mla.cost("full", model, truth, series) - 1.5


def test_the_filter_finds_the_state_again_after_losing_it_under_strong_chaos():
    model, series, search, truth = case("Thomas", seed=0)
    bound = Study.of(model)
    box = range_box(bound, search | {"noise_sd": (series.std() / 500, 1.5 * series.std())})
    fixed = {key: value for key, value in check_values(bound, truth).items() if key not in truth}
    guess = box.named_values(fit_prediction_errors(bound, box, fixed, series[:, None])[0].point)
    assert [guess[key] for key in search] == pytest.approx([truth[key] for key in search], rel=0.02)
    assert guess["noise_sd"] < 2 * truth["noise_sd"]
