"""Differential equations as maps: the integrator against SciPy's, and every cost on them."""

import numpy as np
import pytest
from reference_filters import reference
from scipy.integrate import solve_ivp
from twins import at_level, batch, driven_by, packed

import mlattractor as mla
from mlattractor.costs import find_cost
from mlattractor.costs.base import Accuracy
from mlattractor.inference.lyapunov import lyapunov_exponent
from mlattractor.kernels.common.primitives import apply_rule
from mlattractor.kernels.trajectory.lanes import STEP, SUBSTEPS
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import Study
from mlattractor.models.dynamics.catalogue import BUILT_INS
from mlattractor.models.dynamics.flows import TOLERANCE
from mlattractor.models.orbits.invariant_measure import orbit

LORENZ, ROSSLER = BUILT_INS["lorenz"].example, BUILT_INS["rossler"].example
OSCILLATOR = {"flow": {"x": "y", "y": "mu*(1 - x^2)*y - x"}}
PREDATION = {"flow": {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(x/(1 + x) - m)"}}


def lorenz(state, sigma, rho, beta):
    x, y, z = state
    return sigma * (y - x), x * (rho - z) - y, x * y - beta * z


def rossler(state, a, b, c):
    x, y, z = state
    return -y - z, x + a * y, b + z * (x - c)


def oscillator(state, mu):
    x, y = state
    return y, mu * (1 - x * x) * y - x


def stepped(model, inputs, states):
    out = np.empty_like(states)
    apply_rule(model.rules.step, states, inputs, out)
    return out


@pytest.mark.parametrize(
    ("rule", "rates", "values", "dt"),
    [
        ("lorenz", lorenz, LORENZ, 0.1),
        ("lorenz", lorenz, LORENZ, 0.005),
        ("lorenz", lorenz, {"sigma": 25.0, "rho": 200.0, "beta": 6.0}, 0.3),
        ("rossler", rossler, ROSSLER, 2.0),
        (OSCILLATOR, oscillator, {"mu": 20.0}, 1.0),
        ({"flow": lorenz}, lorenz, LORENZ, 0.1),
    ],
)
def test_a_step_matches_scipy_and_halving_changes_nothing(rule, rates, values, dt):
    model, array = packed(mla.Model(rule, dt=dt), values)
    points = orbit(model, array, 3_200, states=True)
    states, sizes, inputs = (
        points[-1].copy(),
        np.abs(points).max(axis=(0, 2))[:, None],
        model.first_rule_inputs(array),
    )
    solved = [
        solve_ivp(lambda _, x: rates(x, **values), (0, dt), state, "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
        for state in states.T
    ]
    finer = inputs.copy()
    finer[[len(values) + STEP, len(values) + SUBSTEPS]] *= [0.5, 2]
    found, halved = stepped(model, inputs, states), stepped(model, finer, states)
    # The pilot orbits that choose the step may miss the hardest state.
    assert np.abs((found - np.transpose(solved)) / sizes).max() < 10 * TOLERANCE
    assert np.abs((found - halved) / sizes).max() < 10 * TOLERANCE


def test_a_covariate_is_held_through_each_step():
    rates, values = np.array([0.5, -3.0, 8.0, 0.1]), {"noise_sd": 0}
    model = mla.Model({"flow": "r*x*(1 - x)"}, initial=0.1, covariates=["r"], dt=0.5)
    series = np.ravel(mla.simulate(model, values, 4, covariates={"r": rates}))
    assert series == pytest.approx(1 / (1 + 9 * np.exp(-0.5 * np.cumsum([0, *rates[:3]]))), rel=1e-5)
    program, array = packed(driven_by(Study.of(model), {"r": rates}), values)
    assert len(program.rule_inputs(array)) == 4


def test_a_stiff_attractor_is_followed_and_an_escape_is_not_called_stiff():
    """y is tied to x, so this is van der Pol's oscillator with mu = 1, whose amplitude is 2.0086."""
    tied = {"flow": {"x": "v", "v": "(1 - x^2)*v - y", "y": "k*(x - y)"}, "observe": ["x"]}
    series = mla.simulate(mla.Model(tied, dt=0.1), {"k": 1e7, "noise_sd": 0}, 2_000, seed=1)
    assert np.abs(series).max() == pytest.approx(2.0086, abs=2e-4)
    with pytest.raises(mla.InputError, match="escapes"):
        mla.simulate(mla.Model({"flow": "a + x^2"}), {"a": 1.0, "noise_sd": 0.1}, 10)


@pytest.mark.parametrize(
    ("name", "dt", "exponent"), [("lorenz", 0.1, 0.906), ("lorenz", 0.02, 0.906), ("rossler", 0.5, 0.071)]
)
def test_exponents_are_per_unit_of_time(name, dt, exponent):
    model = Study.of(mla.Model(name, dt=dt))
    assert lyapunov_exponent(*packed(model, BUILT_INS[name].example)) == pytest.approx(exponent, rel=0.03)


def test_process_noise_on_a_flow_against_a_particle_filter():
    model = mla.Model(PREDATION, "lognormal", "lognormal")
    values = check_values(Study.of(model), {"K": 3.0, "m": 0.4, "noise_sd": 0.3, "process_sd": 0.15})
    series = mla.simulate(model, values, 20, seed=1)
    expected, error = reference(*packed(model, values), series, count=10_000, runs=3)
    assert error < 0.1 and -mla.cost("full", model, values, series) == pytest.approx(expected, abs=0.15 + 3 * error)


@pytest.mark.parametrize("dt", [0.1, 0.01])
def test_every_resolution_prefers_the_truth_when_a_variable_is_hidden(dt):
    model, cost = mla.Model("lorenz", observe="x", dt=dt), find_cost("full")
    values = at_level(model, LORENZ, 0.2)
    series = mla.simulate(model, values, round(10 / dt), seed=1)[None, :, None]
    model = Study.of(model)
    for resolution in cost.resolutions(model, series.shape[1])[:-1]:
        costs = [
            cost.evaluate(model, values | {"rho": rho}, series, Accuracy(resolution=resolution))[0]
            for rho in (22, 28, 35)
        ]
        assert np.argmin(costs) == 1


def test_the_likelihood_does_not_hang_on_where_the_orbit_happened_to_go():
    """Rossler's phase neither grows nor fades, so a gap among the first states would never be filled."""
    model = mla.Model("rossler")
    values = at_level(model, ROSSLER, 0.15)
    series = batch(model, values, 60, 6, seed=20)
    model = Study.of(model)
    costs = [find_cost("full").evaluate(model, values | {"a": 0.2 + 1e-9 * k}, series, Accuracy()) for k in range(3)]
    assert np.ptp(costs, axis=0).max() < 2.5


def test_growth_from_a_free_start_is_fitted():
    flow, truth = {"flow": "r*x*(1 - x/K)"}, {"r": 0.7, "K": 500.0, "noise_sd": 0.1}
    series = mla.simulate(mla.Model(flow, "lognormal", initial=2), truth, 20, seed=1)
    model = mla.Model(flow, "lognormal", initial="free")
    fit = mla.fit(model, series, search={"r": (0.05, 3), "K": (50, 5000)}, fixed={"noise_sd": 0.1}, intervals=False)
    assert fit.estimates == pytest.approx({"r": 0.7, "K": 500}, rel=0.1)
    assert fit.log_likelihood >= -mla.cost("full", model, truth, series)
