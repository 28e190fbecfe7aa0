"""Hidden states and their bands, against the conditioning of one large normal law; and a fit's panels."""

import csv

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from paths import ROOT

import mlattractor as mla

Y = np.array([3.1, 4.0, 2.2, np.nan, 3.6, 5.1, 4.4, 2.9, 3.3, 4.8])
Z = 1.96


def fitted(model, data, fixed, **options):
    return mla.fit(model, data, fixed=fixed, jobs=1, **options)


def conditioned(means, covariance, seen, y, noise_sd):
    """The mean, and the ends of the band, of a normal vector given noisy values of some of its entries."""
    seen, y = seen[~np.isnan(y)], y[~np.isnan(y)]
    gain = covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)] + noise_sd**2 * np.eye(len(y)))
    sds = np.sqrt(np.diag(covariance - gain @ covariance[seen]).clip(0))
    return (means + gain @ (y - means[seen]))[:, None] + sds[:, None] * [0, -Z, Z]


@pytest.mark.parametrize("kind", ["normal", "lognormal"])
@pytest.mark.parametrize("form", ["map", "diffusion"])
def test_a_random_walk_is_smoothed_exactly(kind, form):
    times = np.arange(10.0) if form == "map" else np.array([0, 1, 1.5, 3, 4.2, 5, 7, 7.5, 8, 10])
    outward = np.exp if kind == "lognormal" else np.asarray
    model = mla.Model("x" if form == "map" else {"flow": "0*x"}, kind, kind, "free")
    states = fitted(model, {"t": times, "y": outward(Y)}, {"process_sd": 0.6, "noise_sd": 0.5}).states()
    exact = conditioned(np.zeros(10), 1e6 + 0.36 * np.minimum.outer(times, times), np.arange(10), Y, 0.5)
    assert states.bands[:, 0] == pytest.approx(outward(exact), rel=0.01) and states["time"].tolist() == times.tolist()


def test_a_variable_that_is_never_seen_is_smoothed_exactly():
    model = mla.Model({"state": {"x": "x + v", "v": "0.5*v"}, "observe": "x"}, "normal", "normal", [3, 0])
    states = fitted(model, Y, {"process_sd": 0.4, "noise_sd": 0.5}).states()
    step, none = np.array([[1, 1], [0, 0.5]]), np.zeros((2, 2))
    root = np.block(
        [[np.linalg.matrix_power(step, t - s) if 0 < s <= t else none for s in range(10)] for t in range(10)]
    )
    exact = conditioned(np.tile([3.0, 0], 10), 0.16 * root @ root.T, np.arange(0, 20, 2), Y, 0.5)
    assert states.bands.reshape(-1, 3) == pytest.approx(exact, abs=0.01)
    assert states["variable"][:3].tolist() == ["x", "v", "x"]


def test_a_delayed_map_has_one_variable_from_its_first_row():
    model = mla.Model("0.6*x + 0.4*x[-1]", "none", "normal", "free")
    values = np.delete(Y, 3)
    assert fitted(model, values, {"process_sd": 1}).states().bands == pytest.approx(np.tile(values, (3, 1, 1)).T)


def test_a_chaotic_state_is_known_better_than_any_one_value_says():
    x = [0.3]
    for _ in range(59):
        x.append(1 - 1.85 * x[-1] ** 2)
    y = x + np.random.default_rng(0).normal(0, 0.1, 60)
    states = fitted(mla.Model("logistic"), y, {"a": 1.85, "noise_sd": 0.1}).states()
    assert np.median(np.abs(states["estimate"] - x)) < 0.02
    assert np.mean((states["low"] <= x) & (x <= states["high"])) > 0.85


@pytest.fixture(scope="module")
def line():
    """x = x0 + b t and w = 2 b t, so the bands are those of a regression."""
    model = mla.Model({"flow": {"x": "b + 0*x", "w": "2*b + 0*w"}, "observe": "x"}, initial=["x0", 0])
    table = {"date": pd.date_range("2020-01-01", periods=10), "y": Y}
    return fitted(model, table, {"noise_sd": 0.8}, search={"b": (-5, 5), "x0": (-20, 20)})


def test_one_trajectory_has_the_band_of_its_parameters(line):
    t = np.arange(10.0)
    design = np.r_[np.c_[np.ones(10), t], np.c_[np.zeros(10), 2 * t]]
    exact = conditioned(np.zeros(20), 1e5 * design @ design.T, np.arange(10), Y, 0.8).reshape(2, 10, 3).swapaxes(0, 1)
    bands = line.states().bands
    assert bands[:, :, 0] == pytest.approx(exact[:, :, 0], abs=0.01)
    assert np.ptp(bands, axis=2) == pytest.approx(np.ptp(exact, axis=2), rel=0.25, abs=1e-6)
    assert np.ptp(line.smoothed_signal[:, 0], axis=1) == pytest.approx(np.ptp(exact[:, 0], axis=1), rel=0.25)
    assert np.ptp(line.as_result()["between_signal"], axis=2).min() > 0.7


def test_the_command_writes_the_table_that_python_gives(cli, line, tmp_path):
    line.save("fit.npz")
    assert cli("summary", "fit.npz", "--states", "states.csv")[0] == 0
    written = list(csv.DictReader((tmp_path / "states.csv").read_text().splitlines()))
    assert written == [{key: str(cell) for key, cell in row.items()} for row in line.states().rows()]
    assert list(pd.DataFrame(line.states())) == ["time", "variable", "estimate", "low", "high", "date"]


def test_a_study_names_its_series_and_a_fit_without_intervals_has_no_band():
    table = {"site": np.repeat(["a", "b"], 10), "y": np.r_[Y, Y + 1]}
    fit = fitted(mla.Model("x", "normal", "normal", "free"), table, {"noise_sd": 0.5}, by="site", intervals=False)
    states = fit.states()
    assert states["series"].tolist() == table["site"].tolist() and np.isnan(states["low"]).all()
    assert states["estimate"][10:] == pytest.approx(states["estimate"][:10] + 1, abs=1e-3)
    assert len(fit.plot(panel="states").axes) == len(fit.plot(panel="series").axes) == 2


@pytest.mark.parametrize("panel", ["series", "states", "return-map", "profiles", "residuals", "bifurcation"])
def test_a_panel_is_drawn_alone_or_on_the_user_s_axes(cli, tmp_path, panel):
    saved, figure = ROOT / "tests/fixtures/v2_fit.npz", Figure()
    assert cli("plot", saved, "--panel", panel, "--out", "p.png")[0] == 0 and (tmp_path / "p.png").exists()
    left, right = figure.subplots(1, 2)
    assert mla.load(saved).plot(panel=panel, ax=right) is figure
    assert right.has_data() and not left.has_data() and len(figure.axes) == 2


def test_a_bifurcation_diagram_has_the_map_s_two_cycle():
    y = np.tile([0.94, 0.03], 10) + np.random.default_rng(0).normal(0, 0.02, 20)
    fit = fitted(mla.Model("1 - a*x^2"), y, {"noise_sd": 0.02}, search={"a": (0.8, 1.2)})
    (ax,) = fit.plot(panel="bifurcation:a").axes
    corners, shades = np.array(ax.collections[0].get_coordinates()), np.array(ax.collections[0].get_array())
    for column in (10, -10):
        a, states = corners[0, column, 0], corners[:-1, 0, 1][shades[:, column] > 0]
        assert len(states) < 10
        assert [states.min(), states.max()] == pytest.approx(
            (1 + np.array([-1, 1]) * np.sqrt(4 * a - 3)) / (2 * a), abs=0.02
        )
    assert ax.lines[0].get_xdata()[0] == fit.estimates["a"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"panel": "state"}, "states"),
        ({"panel": "profiles:c"}, "picture"),
        ({"panel": "bifurcation:x0"}, "picture"),
        ({"ax": Figure().subplots()}, "needs `panel`"),
        ({"panel": "series", "ax": "left"}, "axes"),
    ],
)
def test_a_panel_that_there_is_not_is_refused(line, options, message):
    with pytest.raises(mla.InputError, match=message):
        line.plot(**options)


def test_a_bifurcation_diagram_says_that_it_leaves_out_a_cull():
    model = mla.Model({"rule": "x*exp(r*(1 - x))", "events": [{"at": 4, "set": {"x": "x/2"}}]}, initial=0.2)
    series = mla.simulate(model, {"r": 1, "noise_sd": 0.02}, 8, seed=1)
    fit = mla.fit(model, series, search={"r": (0.5, 1.5)}, intervals=False, jobs=1)
    assert "no events but" in fit.plot(panel="bifurcation").axes[0].get_title("left")


@pytest.mark.parametrize("intervals", [True, False])
def test_a_noise_size_that_is_reported_as_zero_leaves_the_states(intervals, tmp_path):
    clean = 50 * 0.9 ** np.arange(12)
    table = {"n": clean.round(), "mass": clean + np.random.default_rng(0).standard_normal(12)}
    model = mla.Model("r*x", {"n": "negbin", "mass": "normal"}, initial=50, observe={"n": "x", "mass": "x"})
    found = mla.fit(model, table, search={"r": (0.5, 1)}, intervals=intervals, jobs=1)
    found.save(tmp_path / "fit.npz")
    assert found.estimates["noise_sd.n"] == 0
    for result in (found, mla.load(tmp_path / "fit.npz")):
        assert result.states()["estimate"] == pytest.approx(50 * found.estimates["r"] ** np.arange(12))
