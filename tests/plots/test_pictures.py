"""What a fit's figure draws, and on which axes."""

import numpy as np
import pytest

import mlattractor as mla
from mlattractor.fitting.return_map import return_map
from mlattractor.inference.state_estimates import filtered_series
from mlattractor.models.design.study import Study
from mlattractor.plots.scales import choose_scale
from mlattractor.plots.style import panels


@pytest.mark.parametrize(
    ("data", "multiplicative", "expected"),
    [
        ([0.2, 3.5, np.nan], True, "log"),
        ([0, 0.02, 3.5], True, "symlog"),
        ([0, 12, 9_000], False, "symlog"),
        ([3, 9_000], False, "log"),
        ([5, 5], True, "log"),
        ([0, 12, 90], False, "linear"),
        ([0.01, 1.5], False, "linear"),
        ([-1, 2, 500], True, "linear"),
        ([0, 0], True, "linear"),
    ],
)
def test_an_axis_suits_the_data_and_shows_all_of_them(data, multiplicative, expected):
    _, (ax,) = panels(1, 1)
    choose_scale(np.array(data, float), multiplicative=multiplicative).apply(ax, "y")
    low, high = ax.get_ylim()
    assert ax.get_yscale() == expected and low < np.nanmin(data) and np.nanmax(data) < high


def test_a_model_that_dies_out_does_not_flatten_the_data():
    scale = choose_scale(np.array([20.0, 300.0]), multiplicative=True, also=np.array([1e-200, np.inf]))
    assert (scale.low, scale.linear_below, scale.high) == (0, 10, 300)


def test_the_curve_is_the_map_in_the_data_s_units():
    model, values = mla.Model("logistic"), {"a": 1.85, "noise_sd": 0.1, "scale": 30.0, "offset": 100.0}
    data = mla.simulate(model, values, 40, seed=1)[:, None]
    before, after = return_map(Study.of(model), values, data, np.full((40, 1, 2), np.nan))["curve"].T
    assert before.min() < data.min() and before.max() > data.max()
    np.testing.assert_allclose(after, 100 + 30 * (1 - 1.85 * ((before - 100) / 30) ** 2))


def test_the_smoothed_signal_is_that_of_a_gaussian_process():
    model = mla.Model("a*x", process_noise="normal")
    values = {"a": 0.8, "noise_sd": 1.0, "process_sd": 0.5, "scale": 2.0, "offset": 5.0}
    data, steps = mla.simulate(model, values, 25, seed=1), np.arange(25)
    data[10:13] = np.nan
    seen, prior = ~np.isnan(data), 0.8 ** np.abs(steps[:, None] - steps) / (1 - 0.8**2)
    gain = prior[:, seen] @ np.linalg.inv(prior[seen][:, seen] + np.eye(seen.sum()))
    mean, sd = 5 + gain @ (data[seen] - 5), np.sqrt(np.diag(prior - gain @ prior[seen]))
    found = filtered_series(Study.of(model), values, data[:, None], likelihood=True)["smoothed_signal"]
    np.testing.assert_allclose(found[:, 0], np.c_[mean, mean - 2 * sd, mean + 2 * sd], atol=0.01)


def test_several_quantities_have_a_panel_and_a_colour_each():
    model = mla.Model({"state": {"x": "r*x*(1-x)", "y": "3.7*y*(1-y)"}})
    data = mla.simulate(model, {"r": 3.8, "noise_sd": 0.01}, 30, seed=1)
    first, second, _, _, residuals, *_ = mla.fit(model, data, "ls", {"r": (3, 4)}, jobs=1).plot().axes
    colours = {line.get_label(): line.get_color() for line in residuals.lines}
    assert colours["x"] != colours["y"]
    assert [(ax.get_ylabel(), ax.lines[0].get_color()) for ax in (first, second)] == [(q, colours[q]) for q in "xy"]
