"""Observations that a model can match exactly must not turn the likelihood into a spike at no noise."""

import numpy as np
import pytest
from scipy import optimize, stats

import mlattractor as mla

STEPS = np.arange(30)
QUICK = {"intervals": False, "jobs": 1}
GROWTH = {"u": (-1, 1)}


def growth(seed):
    kicks, errors = 0.15 * np.random.default_rng(seed).standard_normal((2, len(STEPS)))
    return 100 * np.exp(0.1 * STEPS + np.cumsum(kicks) - kicks[0] + errors)


def model(initial, noise="lognormal"):
    return mla.Model("x*exp(u)", noise, "lognormal", initial)


def test_a_first_state_that_was_copied_from_the_data_takes_that_value_as_given():
    y, t = growth(0), STEPS[1:]

    def cost(values):
        u, noise_sd, process_sd = values
        covariance = process_sd**2 * np.minimum.outer(t, t) + noise_sd**2 * np.eye(len(t))
        return np.log(y[1:]).sum() - stats.multivariate_normal(u * t, covariance).logpdf(np.log(y[1:] / y[0]))

    best = optimize.minimize(cost, [0.1, 0.15, 0.15])
    found, given = (mla.fit(model(y[0]), y, search=GROWTH, given=steps, jobs=1) for steps in (0, 1))
    assert found.conditioned_on == 1 and found.log_likelihood == pytest.approx(-best.fun, abs=0.01)
    assert list(found.estimates.values()) == pytest.approx(best.x, abs=0.005)
    assert np.array([*found.intervals.values()]) == pytest.approx(np.array([*given.intervals.values()]), abs=0.005)


@pytest.mark.parametrize(("initial", "search"), [("x0", {"x0": (10, 1000)}), (1, {"scale": None})])
def test_a_first_state_that_is_estimated_gives_the_noises_of_a_free_one(initial, search):
    free = mla.fit(model("free"), growth(0), search=GROWTH, **QUICK)
    found = mla.fit(model(initial), growth(0), search=GROWTH | search, **QUICK)
    assert {name: found.estimates[name] for name in free.estimates} == pytest.approx(free.estimates, abs=0.015)


@pytest.mark.parametrize(
    ("initial", "noise", "options", "given"),
    [
        (100, "lognormal", {}, 0),
        ("x0", "lognormal", {}, 0),
        ("x0", "lognormal", {"per_series": "x0"}, 2),
        ("x0", "lognormal", {"per_series": "x0", "errors": "se"}, 0),
        ("x0", "negbin", {"per_series": "x0"}, 0),
    ],
)
def test_only_a_first_observation_with_no_bound_to_its_density_is_given(initial, noise, options, given):
    y = np.r_[growth(1)[:8], growth(2)[:8]].round()
    table = {"site": np.repeat(["a", "b"], 8), "y": y} | ({"se": np.ones(16)} if "errors" in options else {})
    search = {"x0": (10, 1000)} if initial == "x0" else {}
    fixed = {"u": 0.1, "process_sd": 0.15}
    found = mla.fit(model(initial, noise), table, search=search, fixed=fixed, by="site", **options, **QUICK)
    assert found.conditioned_on == given


def test_synchronous_series_take_their_copied_first_values_as_given_too():
    table = {"site": np.repeat(["a", "b"], 10), "y": np.r_[100, growth(1)[1:10], 100, growth(2)[1:10]]}
    fixed = {"u": 0.1, "process_sd": 0.15}
    apart = mla.fit(model(100), table, fixed=fixed, by="site", given=1, **QUICK)
    together = mla.fit(model(100), table, fixed=fixed | {"synchrony": 0}, by="site", synchrony=True, **QUICK)
    assert together.log_likelihood == pytest.approx(apart.log_likelihood, abs=0.01)


def test_an_ensemble_has_no_spikes():
    config = {
        "experiment": "ensemble",
        "map": "x*exp(u)",
        "initial": "x0",
        "noise": {"type": "lognormal"},
        "process_noise": "lognormal",
        "parameters": {"u": 0.02, "x0": 100, "process_sd": 0.1, "noise_sd": 0.15},
        "search": {"noise_sd": [1e-4, 1], "process_sd": [1e-3, 1], "x0": [10, 1_000]},
        "costs": ["full"],
        "N": 30,
        "realisations": 6,
    }
    assert mla.run(config, jobs=1)["estimates"][..., 0].ravel() == pytest.approx([0.15] * 6, abs=0.1)


def test_a_spike_wins_no_ranking():
    y = growth(0)
    fits = mla.compare(y, {"copied": model(y[0]), "off": model(1.01 * y[0])}, search=GROWTH, **QUICK).fits
    assert fits["copied"].log_likelihood == pytest.approx(fits["off"].log_likelihood, abs=0.2)


ORAL = {"flow": {"g": "-g", "c": "g - k*c"}, "observe": "c", "events": [{"at": 1, "set": {"g": "10"}}]}
HOURS = np.arange(14.0)
CLEAN = 12.5 * (np.exp(-0.2 * (HOURS - 1)) - np.exp(1 - HOURS)) * (HOURS > 1)
LEVELS = CLEAN + np.hypot(0.1, 0.1 * CLEAN) * np.random.default_rng(0).standard_normal(14) * (HOURS > 1)
CLEARANCE = {"k": (0.01, 0.9)}


@pytest.mark.parametrize("fixed", [{}, {"noise_sd": 0}])
def test_the_zeros_before_a_dose_say_nothing_of_combined_noise(fixed):
    oral = mla.Model(ORAL, "combined", initial=[0, 0])
    found = mla.fit(oral, LEVELS, search=CLEARANCE, fixed=fixed, jobs=1)
    values, after = fixed | found.estimates, HOURS[2:] - 1
    clean = 10 * (np.exp(-values["k"] * after) - np.exp(-after)) / (1 - values["k"])
    densities = stats.norm(clean, np.hypot(values["noise_sd"], values["noise_cv"] * clean)).logpdf(LEVELS[2:])
    assert found.conditioned_on == 2 and found.log_likelihood == pytest.approx(densities.sum(), abs=0.02)
    assert fixed or found.intervals["noise_sd"][1] > 0.1


def test_those_zeros_win_no_ranking():
    models = {noise: mla.Model(ORAL, noise, initial=[0, 0]) for noise in ("combined", "normal")}
    result = mla.compare(LEVELS, models, search=CLEARANCE, **QUICK)
    assert result.observations == 12 and [fit.conditioned_on for fit in result.fits.values()] == [2, 2]


def test_a_noise_size_of_fewer_values_than_parameters_is_refused():
    both, gut = mla.Model(ORAL | {"observe": ["g", "c"]}, initial=[0, 0]), np.where(HOURS == 3, 1.3, np.nan)
    with pytest.raises(mla.InputError, match=r"noise_sd\.g is the noise of so few values"):
        mla.fit(both, {"g": gut, "c": LEVELS}, search=CLEARANCE | {"scale": (0.1, 10)}, **QUICK)


@pytest.mark.parametrize(("noise", "fixed"), [("lognormal", {}), ("combined", {"noise_sd": 0})])
def test_a_level_before_the_dose_is_refused_under_a_noise_that_cannot_give_it(noise, fixed):
    levels = np.r_[np.nan, 0.05, LEVELS[2:]]
    with pytest.raises(mla.InputError, match=r"zero on row 2, so its noise could not give 0\.05"):
        mla.fit(mla.Model(ORAL, noise, initial=[0, 0]), levels, search=CLEARANCE, fixed=fixed, **QUICK)


def test_a_single_count_before_the_dose_is_refused():
    counts = np.r_[0, 1, LEVELS[2:].round()]
    with pytest.raises(mla.InputError, match="zero on row 2, so its noise could not give 1"):
        mla.fit(mla.Model(ORAL, "poisson", initial=[0, 0]), counts, search=CLEARANCE, **QUICK)


def test_data_with_no_noise_are_no_misfit():
    found = mla.fit(mla.Model(ORAL, initial=[0, 0]), CLEAN, search=CLEARANCE, jobs=1)
    assert found.estimates["k"] == pytest.approx(0.2) and found.adequacy_p == 1
