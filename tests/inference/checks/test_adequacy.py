"""The adequacy test: its size, each kind of misfit that it names, and its warning."""

from dataclasses import replace

import numpy as np
import pytest

import mlattractor as mla
from mlattractor.inference.checks.adequacy import of_residuals, of_values
from mlattractor.inference.checks.adequacy.kinds import Kind
from mlattractor.inference.checks.adequacy.monte_carlo import check_adequacy, rank_data
from mlattractor.inference.checks.misfit import suggest_remedy
from mlattractor.inference.residuals import Residuals
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import Study
from mlattractor.models.simulation import draw
from tests.support.adequacy_cases import RIGHT
from tests.support.paths import DATA

SHARED = DATA.parent
LOGISTIC = Study.of(mla.Model("logistic"))
LINEAR = mla.Model("0.5*x", "normal", "normal")
STEPS = np.arange(200)


def test_on_values_alone_it_has_its_stated_size():
    values, rng = check_values(LOGISTIC, {"a": 1.85, "noise_sd": 0.12}), np.random.default_rng(0)
    groups = draw(LOGISTIC, values, 100, [rng] * 4_000).reshape(100, 40, 100, 1)
    p = np.array([rank_data(LOGISTIC, group[0], simulated=group[1:]).p for group in groups])
    assert np.mean(p <= 0.05) <= 0.1 and 0.4 < np.mean(p) < 0.6


def test_on_residuals_it_has_its_stated_size_though_they_depend_on_the_predictions():
    rng, p = np.random.default_rng(0), []
    for errors in rng.standard_normal((200, 40, 1)):
        walk = errors.cumsum(axis=0)
        normals = rng.standard_normal((199, 40, 1))
        p.append(rank_data(LOGISTIC, walk, residuals=Residuals(errors, walk - errors), normals=normals).p)
    assert 0.015 <= np.mean(np.array(p) <= 0.05) <= 0.09 and 0.4 < np.mean(p) < 0.6


def checked(step, **options):
    """The model is x' = 0.5 x + e, and the data follow x' = 0.5 x + step(t, x, the x before, e)."""
    x = [0.0, 0.0]
    for t, e in enumerate(np.random.default_rng(1).standard_normal(200)):
        x.append(0.5 * x[-1] + step(t, x[-1], x[-2], e))
    return mla.fit(LINEAR, x[2:], fixed={"noise_sd": 0.05, "process_sd": 1.0}, jobs=1, **options)


@pytest.mark.parametrize(
    ("step", "words", "option"),
    [
        (lambda t, x, before, e: 0.8 * e + 0.8 * np.cos(t / 2), "a season", "period=P"),
        (lambda t, x, before, e: 0.9 * e - 0.45 * before + 0.15 * x, "memory", "x[-1]"),
        (lambda t, x, before, e: e * (1.3 if t > 100 else 0.45), "a changing spread: the errors are", "errors="),
        (lambda t, x, before, e: e * (1.3 if x > 0 else 0.4), "a changing spread: the size", "process_noise"),
        (lambda t, x, before, e: 0.7 * e + np.cos(2 * x) - 0.3, "the map's shape", "another formula"),
        (lambda t, x, before, e: {50: 6.5, 120: -6.5}.get(t, 0.8 * e), "outliers", "leave blank"),
        (lambda t, x, before, e: 0.5 * e, "errors that are too large, too small", "another kind or size"),
    ],
)
def test_a_misfit_names_its_kind_and_what_would_help(step, words, option):
    fit = checked(step)
    assert fit.adequacy_p <= 0.05 and "the model does not fit" in str(fit) and "no misfit" not in str(fit)
    assert f"chiefly as {words}" in fit.warnings[0] and option in fit.warnings[0]


@pytest.mark.parametrize(
    ("file", "column", "noise", "words"),
    [
        ("faults/level_shift.csv", None, "lognormal", "a shift"),
        ("data/london_measles.csv", "cases", "negbin", "a season"),
    ],
)
def test_known_misfits_are_found_though_the_fit_has_bent_to_hide_them(file, column, noise, words):
    if not (SHARED / file).exists():
        pytest.skip("the shared data are absent")
    model = mla.Model("gompertz", noise, "lognormal")
    fit = mla.fit(model, SHARED / file, search=["scale"], column=column, intervals=False, jobs=1)
    found = check_adequacy(fit._problem, fit._estimate, [], seed=0)
    assert found.p <= 0.05 and any(kind.value.startswith(words) for kind in found.kinds[:2])


def test_a_pass_says_only_that_no_misfit_was_found():
    fit = checked(lambda t, x, before, e: e)
    assert f"{fit.adequacy_p:#.2g}: no misfit was found" in str(fit) and not fit.warnings


@pytest.mark.parametrize("kind", Kind)
@pytest.mark.parametrize("model", [LINEAR, mla.Model({"flow": "-x"}, initial=1)])
def test_every_kind_has_a_remedy(kind, model):
    assert suggest_remedy(Study.of(model), np.sin(STEPS)[:, None], kind).endswith(".")


def test_a_misfit_that_short_series_share_is_seen_in_the_whole_study():
    x, rng = np.zeros((7, 30)), np.random.default_rng(1)
    for t in range(1, 7):
        x[t] = np.abs(x[t - 1]) - 0.8 + rng.standard_normal(30)
    table = {"pot": np.repeat(np.arange(30), 6), "x": x[1:].T.ravel()}
    fit = mla.fit(LINEAR, table, by="pot", fixed={"noise_sd": 0.05, "process_sd": 1.1}, jobs=1)
    assert fit.adequacy_p <= 0.05 and "chiefly as the map's shape" in fit.warnings[0]


def test_many_short_series_with_their_own_parameters_are_not_rejected_for_being_fitted():
    """Under this model each series' logarithm is a straight line, so least squares gives the estimates."""
    case, p = RIGHT["a study"], []
    problem = mla.fit(case.model, case.make(0), **case.options, intervals=False, jobs=1)._problem
    for seed in range(12):
        x = np.asarray(case.make(seed)["x"]).reshape(12, 8)
        slopes, intercepts = np.polyfit(np.arange(8), np.log(x).T, 1)
        values = {"noise_sd": np.std(np.log(x) - intercepts[:, None] - slopes[:, None] * np.arange(8))}
        for k in range(12):
            values |= {f"a.{k}": np.exp(slopes[k]), f"first.{k}": np.exp(intercepts[k])}
        estimate = np.array([values[name] for name in problem.ranges])
        p.append(check_adequacy(replace(problem, series=x.reshape(-1, 1)), estimate, [], seed).p)
    assert np.sum(np.array(p) <= 0.05) <= 2 and np.mean(p) > 0.3


def test_the_largest_step_is_that_of_the_best_regression():
    rng = np.random.default_rng(1)
    x, y = rng.standard_normal((2, 30)).cumsum(axis=1)

    def errors(*columns):
        design = np.column_stack([np.ones(30), x, *columns])
        return y - design @ np.linalg.lstsq(design, y, rcond=None)[0]

    least = min(np.sum(errors(np.arange(30) >= first) ** 2) for first in range(3, 28))
    regressor = of_residuals.standardised(x[None]) / np.sqrt(30)
    assert of_residuals.largest_step(errors()[None], regressor)[0] == pytest.approx(np.sum(errors() ** 2) - least)


def test_the_moving_averages_are_those_of_their_recursion():
    z = np.random.default_rng(1).standard_normal(300)
    sums = [0.0]
    for value in z[1:]:
        sums.append(value - z[0] + 0.85 * sums[-1])
    assert of_values._weighted_sums(z[None], 0.85)[0] == pytest.approx(sums, abs=0.01)
