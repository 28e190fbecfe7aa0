"""A noise for each quantity, combined noise and censored cells, against densities written out with SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mlattractor as mla

T = np.arange(14.0)
TWO = {"flow": {"a": "-k*a", "b": "-q*b"}}
RATES = {"k": 0.4, "q": 0.1}
A, B = 1000 * np.exp(-0.4 * T), 0.8 * np.exp(-0.1 * T)
RNG = np.random.default_rng(1)
COUNTS, POSITIVE = RNG.poisson(A * RNG.gamma(25, 1 / 25, 14)), RNG.binomial(40, B)
LEVELS = A * np.exp(0.2 * RNG.normal(size=14))
SEARCH = {"k": (0.01, 5), "q": (0.01, 5)}


def log_likelihood(model, values, table, **reading):
    return -mla.cost("full", model, values, table, **reading)


def cells(values, low=-np.inf, high=np.inf):
    return [f"<{low:g}" if v < low else f"> {high:g}" if v > high else repr(float(v)) for v in values]


def censored(law, values, low=-np.inf, high=np.inf):
    return np.select([values < low, values > high], [law.logcdf(low), law.logsf(high)], law.logpdf(values)).sum()


SURVEY = mla.Model(
    TWO, {"cases": "negbin", "positive": "binomial"}, initial=[1000, 0.8], observe={"cases": "a", "positive": "b"}
)
SURVEYED = pd.DataFrame({"t": T, "tested": 40, "positive": POSITIVE, "cases": COUNTS})
TESTED = {"positive": "tested"}


def test_counts_and_a_proportion_together():
    expected = stats.nbinom.logpmf(COUNTS, 25, 25 / (25 + A)).sum() + stats.binom.logpmf(POSITIVE, 40, B).sum()
    found = log_likelihood(SURVEY, RATES | {"noise_sd": 0.2}, SURVEYED, trials=TESTED)
    assert found == pytest.approx(expected, abs=1e-5)
    read = mla.read(SURVEYED, trials=TESTED)
    assert log_likelihood(SURVEY, RATES | {"noise_sd": 0.2}, read) == pytest.approx(found)


def test_such_a_fit_is_checked_saved_and_forecast_under_each_noise(tmp_path):
    fit = mla.fit(SURVEY, SURVEYED, search=SEARCH, trials=TESTED, jobs=1)
    assert list(fit.estimates) == ["k", "q", "noise_sd"] and fit.adequacy_p > 0.01
    assert all(fit.intervals[name][0] < rate < fit.intervals[name][1] for name, rate in RATES.items())
    fit.save(tmp_path / "fit.npz")
    loaded = mla.load(tmp_path / "fit.npz")
    cases, shares = np.moveaxis(loaded.forecast(2).members, -1, 0)
    assert not (cases % 1).any() and np.allclose(40 * shares, np.rint(40 * shares)) and shares.max() <= 1
    assert 0.6 < np.nanstd(loaded.residuals, axis=0).min() < np.nanstd(loaded.residuals, axis=0).max() < 1.4


def test_a_simulation_gives_each_quantity_its_own_noise():
    drawn = mla.simulate(SURVEY, {"k": 0, "q": 0, "noise_sd": 0.2}, 4000, seed=0, trials={"positive": 40})
    assert drawn.values.var(axis=0) == pytest.approx([1000 + 200**2, 40 * 0.8 * 0.2], rel=0.1)
    assert drawn.measurements.trial_columns == ("", "positive_trials")


def test_standard_errors_for_one_quantity_and_repeats_for_both():
    model = mla.Model(TWO, {"a": "poisson", "b": "normal"}, initial=[1000, 0.8])
    table = pd.DataFrame({"t": np.r_[T, T], "a": np.r_[COUNTS, COUNTS + 1], "b": np.r_[B + 0.1, B - 0.03], "se": 0.05})
    expected = stats.poisson.logpmf(table.a, np.r_[A, A]).sum()
    expected += stats.norm.logpdf(table.b, np.r_[B, B], np.hypot(0.05, 0.02)).sum()
    found = log_likelihood(model, RATES | {"noise_sd": 0.02}, table, errors={"b": "se"}, repeats=True)
    assert found == pytest.approx(expected, abs=1e-5)


def test_a_lone_named_quantity_finds_its_column():
    model = mla.Model(TWO, "poisson", initial=[1000, 0.8], observe={"cases": "a"})
    assert log_likelihood(model, RATES, SURVEYED) == pytest.approx(stats.poisson.logpmf(COUNTS, A).sum(), abs=1e-5)


def test_a_detection_limit_for_one_quantity():
    model = mla.Model(TWO, "lognormal", initial=[1000, 0.8], detection_limit={"a": 20})
    table = {"t": T, "a": np.where(LEVELS < 20, 0, LEVELS), "b": 1.1 * B}
    expected = censored(stats.lognorm(0.2, scale=A), LEVELS, 20) + stats.lognorm(0.2, scale=B).logpdf(1.1 * B).sum()
    assert log_likelihood(model, RATES | {"noise_sd": 0.2}, table) == pytest.approx(expected, abs=1e-5)


LAWS = {
    "normal": ({"noise_sd": 30}, stats.norm(A, 30)),
    "lognormal": ({"noise_sd": 0.2}, stats.lognorm(0.2, scale=A)),
    "combined": ({"noise_sd": 3, "noise_cv": 0.2}, stats.norm(A, np.hypot(3, 0.2 * A))),
}


@pytest.mark.parametrize("noise", LAWS)
@pytest.mark.parametrize("limits", [(), (20,), (-np.inf, 500), (20, 500)])
def test_censored_cells(noise, limits):
    (sizes, law), model = LAWS[noise], mla.Model({"flow": "-k*x"}, noise, initial=1000)
    found = log_likelihood(model, {"k": 0.4} | sizes, {"t": T, "x": cells(LEVELS, *limits)})
    assert found == pytest.approx(censored(law, LEVELS, *limits), abs=1e-5)


def test_a_forecast_s_chart_does_not_draw_a_censored_cell_as_a_value():
    table = {"t": range(6), "y": [">8", 7.1, 5.9, 4.4, 3.8, "<3"]}
    fit = mla.fit(mla.Model("0.8*x", initial=9), table, fixed={"noise_sd": 0.3}, jobs=1)
    drawn = {line.get_label(): line.get_ydata().tolist() for line in fit.forecast(2).plot().axes[0].lines}
    assert (drawn["above this"], drawn["data"], drawn["below this"]) == ([8], [7.1, 5.9, 4.4, 3.8], [3])


def test_purely_proportional_noise():
    model = mla.Model({"flow": "-k*x"}, "combined", initial=1000)
    found = log_likelihood(model, {"k": 0.4, "noise_sd": 0, "noise_cv": 0.2}, {"t": T, "x": LEVELS})
    assert found == pytest.approx(stats.norm(A, 0.2 * A).logpdf(LEVELS).sum(), abs=1e-5)


def test_a_cell_is_read_as_a_detection_limit_would_be(tmp_path):
    path = tmp_path / "levels.csv"
    pd.DataFrame({"t": T, "x": cells(LEVELS, 20)}).to_csv(path, index=False)
    options = {"search": {"k": (0.01, 5)}, "jobs": 1}
    by_cell = mla.fit(mla.Model({"flow": "-k*x"}, "lognormal", initial=1000), path, **options)
    limited = mla.Model({"flow": "-k*x"}, "lognormal", initial=1000, detection_limit=20)
    by_limit = mla.fit(limited, {"t": T, "x": np.where(LEVELS < 20, 0, LEVELS)}, **options)
    assert by_cell.intervals["k"] == pytest.approx(by_limit.intervals["k"], rel=1e-3)
    assert mla.fit(limited, path, **options).log_likelihood == pytest.approx(by_limit.log_likelihood, abs=1e-4)
    assert np.median(by_cell.forecast(1, after={"t": [14], "x": [4.0]}).members) == pytest.approx(2.5, rel=0.3)


def by_quadrature(densities, first, process_sd):
    """Of log x' = 1 + 0.7 log x + noise, where `densities` gives each row's at any x."""
    z = np.linspace(-2, 9, 1500)
    moves, total = stats.norm.pdf(z[:, None], 1 + 0.7 * z, process_sd) * (z[1] - z[0]), 0.0
    rows = densities(np.exp(z)[:, None]).T
    mass = stats.norm.pdf(z, 1 + 0.7 * np.log(first), process_sd) * (z[1] - z[0])
    for row in rows[1:]:
        mass = mass * row
        total, mass = total + np.log(mass.sum()), moves @ (mass / mass.sum())
    return total + np.log(densities(np.array([[first]]))[0, 0])


WANDERING = np.exp(3.3 + 0.6 * RNG.normal(size=25))


@pytest.mark.parametrize("noise", ["lognormal", "combined"])
def test_censored_cells_under_process_noise(noise):
    def densities(x):
        law = stats.lognorm(0.3, scale=x) if noise == "lognormal" else stats.norm(x, np.hypot(0.3, 0.25 * x))
        return np.select([WANDERING < 18, WANDERING > 45], [law.cdf(18), law.sf(45)], law.pdf(WANDERING))

    model = mla.Model("exp(1)*x^0.7", noise, "lognormal", 25)
    values = {"process_sd": 0.5, "noise_sd": 0.3} | ({"noise_cv": 0.25} if noise == "combined" else {})
    found = log_likelihood(model, values, {"x": cells(WANDERING, 18, 45)})
    assert found == pytest.approx(by_quadrature(densities, 25, 0.5), abs=0.1)


def test_two_noises_under_process_noise():
    counts, shares = RNG.poisson(WANDERING / 10), RNG.binomial(30, WANDERING / (50 + WANDERING))

    def densities(x):
        return stats.poisson.pmf(counts, x / 10) * stats.binom.pmf(shares, 30, x / (50 + x))

    noises = {"count": "poisson", "share": "binomial"}
    model = mla.Model("exp(1)*x^0.7", noises, "lognormal", 25, observe={"count": "x/10", "share": "x/(50 + x)"})
    table = {"count": counts, "share": shares, "n": [30] * 25}
    found = log_likelihood(model, {"process_sd": 0.5}, table, trials={"share": "n"})
    assert found == pytest.approx(by_quadrature(densities, 25, 0.5), abs=0.01)


@pytest.mark.parametrize("process_noise", [None, "lognormal"])
def test_combined_noise_is_recovered(process_noise):
    model = mla.Model({"flow": "-k*x"}, "combined", process_noise, 1000)
    truth = {"k": 0.1, "noise_sd": 4, "noise_cv": 0.15}
    held = {"process_sd": 0.03} if process_noise else {}
    drawn = mla.simulate(model, truth | held, 80, seed=0)
    fit = mla.fit(model, drawn, search={"k": (0.001, 2)}, fixed=held, jobs=1)
    assert all(fit.intervals[name][0] < value < fit.intervals[name][1] for name, value in truth.items())
    assert fit.adequacy_p > 0.01 and not fit.warnings


def test_the_names_of_new_parameters_are_not_reserved():
    assert "noise_cv" in mla.Model("noise_cv*x*(1 - x)").map.parameters
    with pytest.raises(mla.InputError, match="Rename"):
        mla.Model("noise_cv*x*(1 - x)", "combined")


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"noise": {"a": "poisson", "c": "normal"}}, "unknown observed quantity 'c'"),
        ({"noise": {"a": "poisson"}}, "no noise for b"),
        ({"noise": {"a": "poisson", "b": "normal"}, "detection_limit": 2}, "a: a detection limit cannot go"),
        ({"noise": {"a": "none", "b": "normal"}, "process_noise": "normal"}, "all the quantities at once"),
    ],
)
def test_models_that_are_refused(options, says):
    with pytest.raises(mla.InputError, match=says):
        mla.Model(TWO, **options)


@pytest.mark.parametrize(
    ("model", "table", "options", "says"),
    [
        (SURVEY, SURVEYED, {"trials": "tested"}, "QUANTITY"),
        (mla.Model("ricker", "poisson"), {"x": ["<5", 7, 9, 20, 6, 8]}, {}, "cannot go with the noise 'poisson'"),
        (mla.Model("ricker"), [{"x": cells(WANDERING, 18)}], {}, "part of a list"),
        (mla.Model("unknown"), {"x": cells(WANDERING, 18)}, {}, "cell such as <20"),
        (mla.Model("ricker", "combined"), WANDERING, {"cost": "ml"}, "one noise"),
        (mla.Model("ricker"), {"x": cells(WANDERING, 18), "se": [1] * 25}, {"errors": "se"}, "cannot go with"),
    ],
)
def test_combinations_that_are_refused(model, table, options, says):
    with pytest.raises(mla.InputError, match=says):
        mla.fit(model, table, **options)
