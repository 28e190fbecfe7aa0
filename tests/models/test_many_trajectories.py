"""Sets of parameters that are solved together, against closed forms and against each set alone."""

import numpy as np
import pytest
from measured import KINDS, made_up_table
from scipy.special import erf
from stiff_systems import STIFF
from twins import packed

import mlattractor as mla
from mlattractor.costs.full import FULL
from mlattractor.fitting.data import as_series
from mlattractor.inference.lyapunov import lyapunov_exponent
from mlattractor.inference.problem import Problem
from mlattractor.kernels.trajectory.solver import ESCAPED, SOLVED
from mlattractor.models.design.binding import bind
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.plans import plan_series
from mlattractor.models.orbits.trajectory import trajectories

TIMES = np.array([0, 0.4, 3, 4.5, 10])
COUNT = 21  # more sets than are solved at once


def solved(model, times, sets, **options):
    """`sets` has an array for each parameter."""
    study = bind(model, plan_series(model, len(times), dict.fromkeys(model.covariates, "time"), [], times))
    inputs = np.column_stack(np.broadcast_arrays(*[sets.get(name, 0.0) for name in model.map.inputs]))
    return trajectories(study.members[0].program, inputs, len(times), **options)


def test_each_set_has_its_own_switch_and_its_own_pulse():
    model = mla.Model({"flow": "where(t > lag, 1, 0) + exp(-((t - s)/1e-3)^2)/1e-3"}, initial=0, covariates=["t"])
    lags, peaks = np.linspace(2, 5, COUNT), np.linspace(6, 3.3, COUNT)
    pulses = np.sqrt(np.pi) / 2 * (1 + erf((TIMES - peaks[:, None]) / 1e-3))
    found = solved(model, TIMES, {"lag": lags, "s": peaks}).seen[..., 0]
    assert found == pytest.approx(np.maximum(TIMES - lags[:, None], 0) + pulses, rel=1e-7)


def test_each_set_meets_a_condition_on_the_state_at_its_own_time():
    rates = np.linspace(0.2, 0.7, 200)
    found = solved(mla.Model({"flow": "where(x < 1, r, 2)"}, initial=0), TIMES, {"r": rates}).seen[..., 0]
    since = TIMES - 1 / rates[:, None]
    assert found == pytest.approx(np.where(since > 0, 1 + 2 * since, rates[:, None] * TIMES), rel=1e-6)


def test_a_set_that_escapes_takes_no_other_with_it():
    firsts = np.linspace(0.06, 0.171, COUNT)
    found, lasts = solved(mla.Model({"flow": "x^2"}, initial="x0"), TIMES, {"x0": firsts}), firsts < 0.1
    assert (found.endings[:, 0] == np.where(lasts, SOLVED, ESCAPED)).all()
    assert found.seen[lasts, -1, 0] == pytest.approx(1 / (1 / firsts[lasts] - 10), rel=1e-5)
    assert np.isnan(found.seen[~lasts, -1]).all()
    assert np.isfinite(found.seen[:, :-1]).all()


@pytest.mark.parametrize("name", ["Robertson", "enzyme", "HIRES"])
def test_stiff_sets_agree_with_each_alone(name):
    model, truth, times, _ = STIFF[name]
    rng = np.random.default_rng(0)
    sets = {parameter: value * rng.lognormal(0, 0.2, COUNT) for parameter, value in truth.items()}
    together = solved(model, times, sets)
    assert len(set(together.endings[:, 1])) < COUNT / 2  # they did share their steps
    for k in (0, 7, COUNT - 1):
        alone = solved(model, times, {parameter: own[k : k + 1] for parameter, own in sets.items()})
        assert together.seen[k] == pytest.approx(alone.seen[0], rel=1e-5, abs=0)


def test_differences_between_neighbours_are_derivatives_at_a_rough_tolerance():
    model, rates = mla.Model({"flow": "-k*x"}, initial=1), 0.8 + 1e-7 * np.arange(2)
    seen = solved(model, TIMES, {"k": rates}, tolerance=1e-4).seen[..., 0]
    assert (seen[1] - seen[0]) / 1e-7 == pytest.approx(-TIMES * np.exp(-0.8 * TIMES), rel=3e-3)


def assert_many_points_cost_the_same_as_each(model, table, reading, fixed, ranges):
    series = as_series(model, table, reading)
    study = bind(model, series)
    fixed = {name: value for name, value in check_values(study, fixed).items() if name not in ranges}
    problem = Problem(study, FULL, series.values, ranges, fixed, found_smooth=True)
    points = np.random.default_rng(1).random((70, len(ranges)))
    each = [problem.cost_at(estimate) for estimate in problem.box.from_unit(points)]
    assert np.isfinite(each).all()
    assert problem.objective().exact(points) == pytest.approx(each, rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("spec", [{"flow": "k*(0.3 - x)"}, "x + k*(0.3 - x)"], ids=["flow", "map"])
def test_the_cost_of_many_points_with_pooled_measurements(kind, spec):
    noise, reading, sizes = KINDS[kind]
    ranges = {"k": (0.2, 0.9)} | {name: (size / 2, 2 * size) for name, size in sizes.items() if size}
    model, table = mla.Model(spec, noise, initial=[0.7], t0=-2), made_up_table(kind, np.arange(10.0))
    assert_many_points_cost_the_same_as_each(model, table, reading, {"k": 0.5} | sizes, ranges)


@pytest.mark.parametrize(
    ("noise", "limit", "sizes"),
    [
        ("normal", 4, ["noise_sd.a", "noise_sd.b", "offset", "scale.a", "scale.b"]),
        ("lognormal", 4, ["noise_sd"]),
        ("negbin", None, ["noise_sd", "scale"]),
        ("combined", None, ["noise_sd.a", "noise_sd.b", "noise_cv"]),
        ({"a": "poisson", "b": "combined"}, None, ["noise_sd", "noise_cv"]),
    ],
    ids=str,
)
def test_the_cost_of_many_points_under_each_noise(noise, limit, sizes):
    rule = {"flow": {"a": "-k*a", "b": "k*a"}, "observe": ["a", "b"]}
    model = mla.Model(rule, noise, initial=[20, 1], detection_limit=limit)
    table = {"time": TIMES, "a": [22, 17, 6, np.nan, 0], "b": [2, 5, 14, 19, 23]}
    ranges = {"k": (0.2, 0.9)} | dict.fromkeys(sizes, (0.3, 2))
    assert_many_points_cost_the_same_as_each(model, table, {}, dict.fromkeys(ranges, 0.5), ranges)


@pytest.mark.parametrize(
    ("rates", "initial", "expected"),
    [
        ({"x": "-1.5*k*x", "y": "x - 0.05*k*y"}, [4, 0], -0.05),
        ({"x": "0.7*k*x*(1 - x/1e9)", "y": "1e-18*x - 2*y"}, [1e7, 0], -0.7),
        ({"x": "15*k*(3 - x)", "y": "x - 20*y"}, [1, 0], -15),
        ({"x": "y", "y": "k*(1 - x^2)*y - x"}, [1, 0], 0),
    ],
    ids=["decay", "mixed units", "fast", "cycle"],
)
def test_the_exponent_along_one_trajectory(rates, initial, expected):
    model = mla.Model({"flow": rates}, initial=initial, dt=1)
    assert lyapunov_exponent(*packed(model, {"k": 1, "noise_sd": 1})) == pytest.approx(expected, rel=0.002, abs=1e-3)
