"""The adaptive solver, against SciPy on generated systems and against closed forms."""

import math

import forced_systems
import numpy as np
import pytest
from scipy.special import erf, gammainc, wrightomega

import mlattractor as mla

TIME = {"t": "time"}
QUIET = {"noise_sd": 0}


def solve(rule, values, times, initial, driven=False):
    """With axes (time, observed variable)."""
    model = mla.Model(rule, initial=initial, covariates=["t"] if driven else ())
    found = mla.simulate(model, values | QUIET, times=times, covariates=TIME if driven else None)
    return found.values.reshape(len(times), -1)


def error_against_scipy(system):
    """The worst, as a share of each variable's largest value."""
    names = forced_systems.NAMES
    rule = forced_systems.flow(system.kind) | {"observe": list(names)}
    initial = [f"{name}0*u{name}" for name in names]
    needed = mla.Model(rule, initial=initial, covariates=["t"]).parameters
    values = {name: value for name, value in system.values.items() if name in needed}
    found = solve(rule, values, system.times, initial, driven=True) / [system.values[f"u{name}"] for name in names]
    expected = forced_systems.by_scipy(system)
    assert found.min() >= 0
    return (np.abs(found - expected) / (np.abs(expected).max(axis=0) + 1e-10)).max()


@pytest.mark.slow
@pytest.mark.parametrize("kind", forced_systems.FORCINGS)
def test_generated_systems_with_forcing_stiffness_and_mixed_units(kind):
    errors = [error_against_scipy(forced_systems.generate(kind, seed)) for seed in range(100, 130)]
    assert np.max(errors) < 1e-6


def doses(times, width, k=0.05):
    """100 units a day from 8 o'clock, over `width` hours."""
    since = np.clip(times[:, None] - np.arange(8, 120, 24), 0, None)
    taken_up = 100 / width / k * -np.expm1(-k * np.minimum(since, width))
    return (taken_up * np.exp(-k * np.maximum(since - width, 0))).sum(axis=1)


DOSING = {"flow": "-k*x + where(mod(t, 24) >= 8 and mod(t, 24) < 8 + w, 100/w, 0)"}
DOSE_TIMES = np.array([0, 6, 12, 20, 30, 44, 54, 68, 78, 92, 116.0])


@pytest.mark.parametrize("width", [2, 1, 1e-4])
def test_a_daily_dose_is_never_stepped_over(width):
    found = solve(DOSING, {"k": 0.05, "w": width}, DOSE_TIMES, 0, driven=True)
    assert found[:, 0] == pytest.approx(doses(DOSE_TIMES, width), rel=1e-7)


@pytest.mark.parametrize("diffusion", [False, True])
@pytest.mark.parametrize("times", [DOSE_TIMES, np.arange(0, 120, 12.0)], ids=["uneven", "even"])
def test_a_dose_is_not_missed_under_process_noise(times, diffusion):
    model = mla.Model(DOSING, process_noise="normal", diffusion=diffusion, initial=0, covariates=["t"])
    values = {"k": 0.05, "w": 0.1, "process_sd": 1e-6} | QUIET
    found = mla.simulate(model, values, times=times, covariates=TIME, seed=1)
    assert found.values.ravel() == pytest.approx(doses(times, 0.1), abs=1e-3)


def test_a_narrow_smooth_pulse_fills_an_empty_chain():
    rule = {"flow": {"x": "exp(-((t - s)/w)^2)/w", "y": "x"}, "observe": ["x", "y"]}
    times, start, width = np.array([0, 3, 50, 100.0]), 37.3, 1e-4
    found = solve(rule, {"s": start, "w": width}, times, [0, 0], driven=True)
    amount = math.sqrt(math.pi) / 2 * (1 + erf((times - start) / width))
    assert found == pytest.approx(np.c_[amount, amount * (times - start)], rel=1e-7)


def test_a_pulse_in_a_python_function_is_found():
    def rates(x, k, t):
        return -k * x + (100.0 if 8 <= t % 24 < 9 else 0.0)

    found = solve({"flow": rates}, {"k": 0.05}, DOSE_TIMES, 0, driven=True)
    assert found[:, 0] == pytest.approx(doses(DOSE_TIMES, 1), rel=1e-5)


def test_a_switch_on_a_variable_that_is_a_clock():
    rule = {"flow": {"x": "where(c > 3.3 and c < 3.31, 100, 0)", "c": "1"}, "observe": ["x"]}
    assert solve(rule, {}, np.array([0, 2, 40.0]), [0, 0])[:, 0] == pytest.approx([0, 0, 1], rel=1e-6)


def test_an_attractor_whose_rates_jump():
    """A damped spring that is pushed the way that it moves. Each half swing is about a point 1 ahead."""
    damping = 0.3
    model = mla.Model({"flow": {"x": "y", "y": "sign(y) - x - c*y"}, "observe": ["x"]}, dt=0.05)
    shrinking = math.exp(-math.pi * damping / math.sqrt(4 - damping**2))
    swing = mla.simulate(model, {"c": damping} | QUIET, 400, seed=0).max()
    assert swing == pytest.approx((1 + shrinking) / (1 - shrinking), rel=1e-3)


@pytest.mark.parametrize("half_saturation", [1, 1e-3, 1e-9])
def test_a_saturating_uptake_conserves_matter_and_stays_at_zero(half_saturation):
    times = np.arange(0, 60, 3.0)
    rule = {"flow": {"s": "-s/(K + s)", "p": "s/(K + s)"}, "observe": ["s", "p"]}
    found = solve(rule, {"K": half_saturation}, times, [10, 0])
    left = half_saturation * wrightomega(math.log(10 / half_saturation) + (10 - times) / half_saturation)
    assert found.min() >= 0
    assert found == pytest.approx(np.c_[left, 10 - left], abs=1e-6)


def test_a_product_stops_when_what_it_is_made_from_runs_out():
    found = solve({"flow": "(10 - x)/(K + 10 - x)"}, {"K": 1e-4}, np.array([0, 5, 20, 60.0]), 0)
    assert found[:, 0] == pytest.approx([0, 5, 10, 10], abs=1e-4)


@pytest.mark.parametrize(("rate", "first", "level"), [("-k*sqrt(x)", 9, 0), ("k*sqrt(9 - x)", 0, 9)])
def test_a_root_runs_out(rate, first, level):
    times = np.arange(16.0)
    found = solve({"flow": rate}, {"k": 0.6}, times, first)
    assert abs(found[:, 0] - level) == pytest.approx(np.maximum(3 - 0.3 * times, 0) ** 2, abs=1e-6)


def test_a_variable_that_is_free_to_cross_zero_does():
    times = np.array([0, 1, 7.0])
    found = solve({"flow": {"x": "y", "y": "-g"}, "observe": ["x", "y"]}, {"g": 2}, times, [0, 0])
    assert found == pytest.approx(np.c_[-(times**2), -2 * times], rel=1e-8)


def test_a_long_chain_sets_out_from_zero():
    names = [f"y{j}" for j in range(9)]
    rates = {"y0": "-k*y0"} | {name: f"k*({names[j]} - {name})" for j, name in enumerate(names[1:])}
    times = np.array([0, 0.01, 1, 10.0])
    found = solve({"flow": rates, "observe": ["y8"]}, {"k": 1}, times, [1] + [0] * 8)
    assert found[:, 0] == pytest.approx(gammainc(8, times) - gammainc(9, times), rel=1e-6, abs=0)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e-25])
def test_a_small_variable_beside_a_large_one(unit):
    times = np.arange(0, 4.1, 0.5)
    rule = {"flow": {"N": "0.1*N", "C": "1e-10*u*N - 6*C"}, "observe": ["C"]}
    expected = np.exp(-6 * times) + 0.1 / 6.1 * (np.exp(0.1 * times) - np.exp(-6 * times))
    assert solve(rule, {"u": unit}, times, [1e9, "u"])[:, 0] / unit == pytest.approx(expected, rel=1e-7)


def test_robertsons_kinetics_over_eleven_decades():
    """The reference is that of the Bari test set for initial value problems (Mazzia and Magherini 2008)."""
    rates = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    found = solve({"flow": rates, "observe": list(rates)}, {}, np.array([0, 1, 1e5, 1e11]), [1, 0, 0])
    assert found[-1] == pytest.approx([2.083340149701255e-8, 8.333360770334713e-14, 0.999999979166505], rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("rate", "first", "says"),
    [
        ("x^2", 1, "blows up"),
        ("-1 + 0*log(x - 0.5)", 1, "undefined"),
        ("where(x > 0.5, -1, 1)", 1, "solver cannot follow"),
    ],
)
def test_each_failure_is_called_what_it_is(rate, first, says, capfd):
    with pytest.raises(mla.InputError, match=says):
        solve({"flow": rate}, {}, np.arange(4.0), first)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("rate", [3, 300, 30_000])
def test_a_fast_diffusion_has_the_right_likelihood(rate):
    """An Ornstein-Uhlenbeck process, seen almost exactly."""
    sd, decay = 1 / math.sqrt(2 * rate), math.exp(-rate)
    series = sd * np.random.default_rng(0).normal(size=12)
    kick = sd * math.sqrt(1 - decay**2)
    errors = np.r_[series[0] / sd, (series[1:] - decay * series[:-1]) / kick]
    expected = -0.5 * (errors**2).sum() - 6 * math.log(2 * math.pi) - math.log(sd) - 11 * math.log(kick)
    model = mla.Model({"flow": "-k*x"}, process_noise="normal", diffusion=True, dt=1)
    found = mla.cost("full", model, {"k": rate, "process_sd": 1, "noise_sd": 1e-3 * sd}, series)
    assert -found == pytest.approx(expected, abs=0.05)
