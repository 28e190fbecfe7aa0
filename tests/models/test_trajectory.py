"""One trajectory of a flow, against closed forms and SciPy's solvers."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mlattractor as mla

ROBERTSON = {"flow": {"a": "-k1*a + k3*b*c", "b": "k1*a - k3*b*c - k2*b^2", "c": "k2*b^2"}}
VAN_DER_POL = {"flow": {"x": "y", "y": "mu*(1 - x^2)*y - x"}}
UNEVEN = np.array([0.0, 0.01, 0.3, 0.35, 2.0, 7.5, 7.6, 30.0])


def solution(model, values, times, **plan):
    return mla.simulate(model, {**values, "noise_sd": 0}, times=times, **plan).values


def solved_by_scipy(rates, first, times, method):
    return solve_ivp(rates, (times[0], times[-1]), first, method, times, rtol=1e-10, atol=1e-16).y.T


@pytest.mark.parametrize("r", [0.01, 0.7, 40.0])
def test_logistic_growth_at_uneven_times(r):
    model = mla.Model({"flow": "r*x*(1 - x/K)"}, initial=["x0"])
    found = solution(model, {"r": r, "K": 500, "x0": 1e-3}, UNEVEN)[:, 0]
    assert found == pytest.approx(500 / (1 + (500 / 1e-3 - 1) * np.exp(-r * UNEVEN)), rel=1e-6)


@pytest.mark.parametrize("times", [UNEVEN, 2.5 * np.arange(12)])
def test_time_runs_on_within_a_step_and_other_covariates_are_held(times):
    model = mla.Model({"flow": "cos(w*t) + u"}, initial=0, covariates=["t", "u"])
    held = np.arange(len(times)) % 3.0
    found = solution(model, {"w": 3.0}, times, covariates={"t": "time", "u": held})[:, 0]
    assert found == pytest.approx(np.sin(3 * times) / 3 + np.r_[0, np.cumsum(held[:-1] * np.diff(times))], abs=1e-6)


def test_the_first_state_holds_at_t0_with_the_time_as_it_was_then():
    model = mla.Model({"flow": "t"}, initial=["c + t"], t0=-2, covariates=["t"])
    found = solution(model, {"c": 5.0}, UNEVEN, covariates={"t": "time"})[:, 0]
    assert found == pytest.approx(3 + (UNEVEN**2 - 4) / 2, abs=1e-6)


def test_a_map_takes_whole_steps_from_t0():
    found = solution(mla.Model("2*x", initial=1, t0=-3), {}, [0, 1, 2])
    assert found[:, 0] == pytest.approx([8, 16, 32])


@pytest.mark.parametrize("times", [UNEVEN + 1, 1.0 + np.arange(6)])
def test_a_variable_that_is_reset_counts_what_happened_since_the_row_before(times):
    decay = {"flow": {"x": "-0.2*x", "C": "0.2*x"}, "observe": ["C"], "reset": ["C"]}
    found = solution(mla.Model(decay, initial=[100, 0], t0=0), {}, times)[:, 0]
    assert found == pytest.approx(-np.diff(100 * np.exp(-0.2 * np.r_[0, times])), rel=1e-6)


def test_robertsons_reactions():
    def rates(_, state):
        a, b, c = state
        return -0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2

    times = np.r_[0, np.geomspace(1e-4, 1e6, 21)]
    found = solution(mla.Model(ROBERTSON, initial=[1, 0, 0]), {"k1": 0.04, "k2": 3e7, "k3": 1e4}, times)
    assert found == pytest.approx(solved_by_scipy(rates, [1, 0, 0], times, "BDF"), rel=1e-4, abs=1e-13)


def test_van_der_pols_stiff_oscillator():
    times = np.arange(0, 300, 7.0)
    expected = solved_by_scipy(lambda _, s: (s[1], 100 * (1 - s[0] ** 2) * s[1] - s[0]), [2, 0], times, "LSODA")
    found = solution(mla.Model(VAN_DER_POL, initial=[2, 0]), {"mu": 100}, times)
    assert found == pytest.approx(expected, rel=1e-3) and np.ptp(found[:, 0]) > 3


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mla.Model({"flow": "-x"}, t0=0), "t0.*needs one"),
        (lambda: mla.Model({"flow": "-x"}, initial=1, t0="soon"), "finite number, or a date"),
        (lambda: mla.Model(VAN_DER_POL, initial=["y", 0]), "y"),
        (
            lambda: solution(mla.Model({"flow": "-x"}, initial=1, t0=5), {}, UNEVEN),
            "t0.* is 5, which is after the first",
        ),
        (lambda: solution(mla.Model({"flow": "-x"}, initial="x0"), {}, UNEVEN), "no value for x0"),
        (lambda: solution(mla.Model({"flow": "x^2"}, initial=1), {}, UNEVEN), "blows up"),
        (lambda: solution(mla.Model("x/2", initial=1), {}, UNEVEN), "A flow does not"),
        (lambda: solution(mla.Model("x/2", initial=1, t0=-0.5), {}, [0, 1]), "only whole steps"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(mla.InputError, match=message):
        build()
