"""`full` with process noise past one dimension, on random models, against Kalman and particle filters."""

import numpy as np
import pytest
import random_models
from quadrature import random_case
from random_models import bound_case
from reference_filters import kalman, reference

import mlattractor as mla
from mlattractor.costs import default_cost
from mlattractor.errors import AccuracyWarning
from mlattractor.filters.gaussian_sum.filter import GaussianSumFilter
from mlattractor.filters.grid.filter import GridFilter
from mlattractor.filters.likelihood import Likelihood
from mlattractor.models.design.study import Study

LONG_DELAY = "a*x[-7]*exp(-x[-7]) + 0.7*x"


def log_likelihood(case):
    return Likelihood.of_series(case.program, case.series)(case.values)[0]


def doubt(case):
    return Likelihood.of_series(case.program, case.series).doubt(case.values)


@pytest.mark.parametrize(
    ("dimension", "delayed"), [(1, True), (2, True), (2, False), (3, False), (11, True), (24, True)]
)
def test_random_linear_maps_give_the_kalman_filter(dimension, delayed):
    for seed in range(20 if dimension <= 3 else 6):
        case, arguments, skipped, jacobian = random_models.linear(seed, dimension, delayed=delayed)
        # A hidden variable's flat prior is only a very broad one, and one dimension has a grid.
        exact = dimension > 1 and (case.program.map.sees_state or not case.program.free_start)
        expected = kalman(**arguments)[0][skipped:].sum() + jacobian
        assert log_likelihood(case) == pytest.approx(expected, abs=1e-6 if exact else 0.05), (seed, case.name)


def test_the_moments_of_a_linear_map_are_the_kalman_smoother():
    rule = {"state": {"x": "0.5*x + 0.4*y", "y": "-0.6*z", "z": "0.7*x"}, "observe": ["x + y", "z"]}
    model = mla.Model(rule, process_noise="normal")
    values = {"noise_sd": 0.3, "process_sd": 0.5}
    series = mla.simulate(model, values, 50, seed=1)
    series.flat[[5, 30, 31]] = np.nan
    logs, smoothed = kalman([[0.5, 0.4, 0], [0, 0, -0.6], [0.7, 0, 0]], [[1, 1, 0], [0, 0, 1]], [0.5] * 3, 0.3, series)
    case = bound_case(model, values, series)
    seen = Likelihood.of_series(case.program, case.series).filter_series(case.values)
    assert -mla.cost("full", model, values, series) == pytest.approx(logs.sum(), abs=1e-6)
    assert seen.smoothed * [0.3, 0.3**2] == pytest.approx(smoothed, abs=1e-6)
    assert seen.filtered[-1] == pytest.approx(seen.smoothed[-1])


@pytest.mark.slow
def test_random_nonlinear_maps_match_particle_filters_or_say_that_they_may_not():
    sharp = 0
    for seed in range(24):
        case = random_models.nonlinear(seed, n=20)
        expected, error = reference(case.program, case.values, case.series, count=10_000, runs=3)
        if not doubt(case):
            assert log_likelihood(case) == pytest.approx(expected, abs=0.15 + 3 * error), (seed, case.name)
            sharp += error < 0.1
    assert sharp >= 18


def test_crashes_and_far_tails_match_the_grid_or_say_that_they_may_not():
    """No particle filter could follow these. In one dimension the grid can, and the Gaussian sum runs there too."""
    right = 0
    for seed in range(200, 260):
        model, _, values, series = random_case(seed)
        case = bound_case(model, values, series)[1:]
        if not GaussianSumFilter().doubt(*case):
            found, expected = (
                method.log_likelihoods(*case[:2], case[2][None], 0) for method in (GaussianSumFilter(), GridFilter())
            )
            assert found == pytest.approx(expected, abs=0.4), seed
            right += 1
    assert right >= 35


def test_eight_dimensions_against_a_particle_filter():
    model = mla.Model(LONG_DELAY, "negbin", "lognormal")
    values = {"a": 6.0, "scale": 100, "noise_sd": 0.3, "process_sd": 0.2}
    series = mla.simulate(model, values | {"a": 5.0}, 40, seed=1)
    expected, error = reference(*bound_case(model, values, series)[1:], count=20_000, runs=3)
    assert error < 0.15 and -mla.cost("full", model, values, series) == pytest.approx(expected, abs=0.15 + 3 * error)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("process", ["normal", "lognormal", "sqrt"])
@pytest.mark.parametrize("start", [None, "free"])
def test_the_state_may_be_in_any_units(unit, process, start):
    rule, values = "x*exp(1.5 - (x + 0.5*x[-1])/K)", {"K": 1.0, "noise_sd": 0.1, "process_sd": 0.05}
    series = mla.simulate(mla.Model(rule, "normal", process), values, 30, seed=1)
    model = mla.Model(rule, "normal", process, start)
    scaled = {"K": unit, "noise_sd": 0.1 * unit, "process_sd": 0.05 * unit**model.process.power}
    expected = mla.cost("full", model, values, series) + (28 if start else 30) * np.log(unit)
    assert mla.cost("full", model, scaled, unit * series) == pytest.approx(expected, abs=0.05)


def test_a_state_too_spread_for_the_filter_warns():
    ring = {f"x{j}": f"x{j}*exp(a*(1 - x{j})) + 0.1*x{(j + 1) % 12}" for j in range(12)}
    model = mla.Model({"state": ring}, "lognormal", "lognormal", observe=["x0", "x1"])
    values = {"a": 3.0, "noise_sd": 0.3, "process_sd": 0.1}
    with pytest.warns(AccuracyWarning, match="a finer filter moves it"):
        mla.cost("full", model, values, mla.simulate(model, values, 20, seed=1))


def test_a_free_start_that_the_noise_cannot_tell_from_zero_warns():
    model = mla.Model(random_models.DELAYED, "normal", "lognormal", "free")
    values = {"a": 1.5, "b": 0.5, "noise_sd": 0.1, "process_sd": 0.3}
    assert np.isfinite(mla.cost("full", model, values, [0.8, 1.0, 1.3, 0.7, 0.9]))
    with pytest.warns(AccuracyWarning, match="too near zero"):
        mla.cost("full", model, values, [0.15, 0.6, 1.3, 0.7, 0.9])


def test_past_three_dimensions_the_default_is_still_ml3_where_that_can_serve():
    chosen, advice = default_cost(Study.of(mla.Model(LONG_DELAY, "lognormal", "lognormal")))
    assert chosen.name == "ml3" and "full" in advice[0]
    assert default_cost(Study.of(mla.Model(LONG_DELAY, "lognormal")))[0].name == "ml3"
    assert default_cost(Study.of(mla.Model(LONG_DELAY, "none", "lognormal")))[0].name == "full"
