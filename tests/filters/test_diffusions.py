"""Flows whose process noise acts all the time, against exact Kalman filters and finely stepped particle filters."""

import numpy as np
import pytest
from diffusions import linear_log_likelihood, linear_transition, particle_log_likelihood, uneven_times

import mlattractor as mla

DECAY = {"flow": "-k*x"}
SPIRAL = {"flow": {"x": "-k*x + w*y", "y": "-w*x - 0.3*y"}}
PREDATION = {"flow": {"x": "x*(1 - 0.5*y)", "y": "y*(0.3*x - 0.8)"}}


def log_likelihood(model, values, times, series):
    columns = dict(zip(model.map.observed_names, np.transpose(series), strict=True))
    return -mla.cost("full", model, values, {"time": times, **columns})


def heavy_tailed(shape):
    """Data that no diffusion made."""
    return 0.4 * np.random.default_rng(5).standard_t(5, shape)


@pytest.mark.parametrize("k", [0.01, 0.7, 12.0])
@pytest.mark.parametrize("start", [{}, {"first": [2.0]}, {"first": [2.0], "t0": -1.3}])
def test_one_dimension_against_the_exact_likelihood(k, start):
    times, series = uneven_times(100, 1.0, seed=1), heavy_tailed((100, 1))
    model = mla.Model(DECAY, "normal", "normal", start.get("first"), t0=start.get("t0"))
    values = {"k": k, "process_sd": 0.6 * max(k, 1) ** 0.5, "noise_sd": 0.3}
    terms = linear_log_likelihood(np.array([[-k]]), [values["process_sd"]], 0.3, times, series, seen=[0], **start)
    assert log_likelihood(model, values, times, series) == pytest.approx(terms.sum(), abs=0.05)


@pytest.mark.parametrize(("k", "w"), [(0.5, 1.0), (0.05, 4.0), (6.0, 0.2)])
@pytest.mark.parametrize("seen", [[0], [0, 1]])
@pytest.mark.parametrize("initial", [None, "free"])
def test_two_dimensions_against_the_exact_likelihood(k, w, seen, initial):
    times, series = uneven_times(80, 0.8, seed=2), heavy_tailed((80, len(seen)))
    model = mla.Model(SPIRAL, "normal", "normal", initial, observe=["xy"[j] for j in seen])
    values = {"k": k, "w": w, "process_sd.x": 0.5, "process_sd.y": 0.8, "noise_sd": 0.25}
    drift = np.array([[-k, w], [-w, -0.3]])
    terms = linear_log_likelihood(drift, [0.5, 0.8], 0.25, times, series, seen=seen, flat=bool(initial))
    given = 2 // len(seen) if initial else 0
    assert log_likelihood(model, values, times, series) == pytest.approx(terms[given:].sum(), abs=0.05)


def test_exact_observations_at_even_times():
    times, series = 0.5 * np.arange(60), heavy_tailed((60, 1))
    model, values = mla.Model(DECAY, "none", "normal", diffusion=True), {"k": 1.5, "process_sd": 0.9}
    expected = linear_log_likelihood(np.array([[-1.5]]), [0.9], 0.0, times, series, seen=[0]).sum()
    assert log_likelihood(model, values, times, series) == pytest.approx(expected, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flow", "log_rates", "first", "sd"),
    [
        ({"flow": "1.2*x*(1 - x/50)"}, lambda x: 1.2 * (1 - x / 50), [2.0], 0.5),
        (PREDATION, lambda x: np.array([1 - 0.5 * x[1], 0.3 * x[0] - 0.8]), [4.0, 1.0], 0.15),
    ],
)
def test_nonlinear_flows_against_a_particle_filter(flow, log_rates, first, sd):
    times, values = uneven_times(15, 0.8, seed=3), {"process_sd": sd, "noise_sd": 0.3}
    model = mla.Model(flow, "lognormal", "lognormal", first)
    series = mla.simulate(model, values, times=times, seed=4).values
    expected = particle_log_likelihood(log_rates, first, sd, 0.3, times, series, count=40_000, step=0.04, seed=5)
    assert log_likelihood(model, values, times, series) == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize("initial", [None, 0.0])
def test_simulations_have_the_exact_transitions(initial):
    times = uneven_times(4_000, 1.0, seed=6)
    model = mla.Model(DECAY, "none", "normal", initial)
    x = mla.simulate(model, {"k": 2.0, "process_sd": 0.7}, times=times, seed=7).values[:, 0]
    moved, added = np.exp(-2 * np.diff(times)), 0.7**2 * -np.expm1(-4 * np.diff(times)) / 4
    assert linear_transition(np.array([[-2.0]]), [0.7], times[1] - times[0])[1] == pytest.approx(added[0])
    scores = (x[1:] - moved * x[:-1]) / np.sqrt(added)
    assert abs(scores.mean()) < 0.05 and scores.std() == pytest.approx(1, abs=0.035)


def test_other_costs_and_models_are_refused():
    model, values = mla.Model(DECAY, "normal", "normal", diffusion=True), {"k": 1, "process_sd": 1, "noise_sd": 1}
    with pytest.raises(mla.InputError, match="not all the time"):
        mla.cost("ml", model, values, heavy_tailed(20))
    with pytest.raises(mla.InputError, match="needs a flow"):
        mla.Model("ricker", "normal", "normal", diffusion=True)
    with pytest.raises(mla.InputError, match="needs some"):
        mla.Model(DECAY, diffusion=True)
