"""A fit in Python: it owns its data, travels, prints, draws, and forecasts by the calendar."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, delayed
from paths import FIXTURES

import mlattractor as mla

MODEL, TRUTH = mla.Model("ricker", "lognormal", "lognormal"), {"a": 2.9, "noise_sd": 0.1, "process_sd": 0.1}
SIZES = {"noise_sd": 0.1, "process_sd": 0.1}
MONTHS = pd.date_range("2018-08-31", periods=43, freq="ME", name="month")


def counts():
    return mla.simulate(MODEL, TRUTH, 40, seed=1)


@pytest.fixture(scope="module")
def fit():
    return mla.fit(MODEL, pd.Series(counts(), MONTHS[:40], name="<b>$n$"), fixed=SIZES, jobs=1)


def test_a_fit_owns_its_data(fit):
    reused = counts()
    other = mla.fit(MODEL, reused, fixed=SIZES, jobs=1)
    reused[:], other.data.values[:], other.filtered_state[:] = 1, 2, 3
    np.testing.assert_array_equal(other.forecast(3)["q50"], fit.forecast(3)["q50"])
    np.testing.assert_array_equal(other.filtered_state, fit.filtered_state)


def test_a_fit_its_result_and_its_forecast_pickle(fit):
    again, result, ahead = pickle.loads(pickle.dumps((fit, fit.as_result(), fit.forecast(3))))
    assert isinstance(again, mla.Fit) and str(again) == str(result) == str(fit)
    assert again.forecast(3).rows() == result.forecast(3).rows() == ahead.rows()


def test_a_fit_of_a_python_map_comes_back_from_a_worker():
    def work():
        model = mla.Model(lambda x, a: 1 - a * x * x)
        series = mla.simulate(model, {"a": 1.85, "noise_sd": 0.01}, 30, seed=1)
        return mla.fit(model, series, "ls", {"a": (1, 2)}, jobs=1)

    (fit,) = Parallel(2)([delayed(work)()])
    before, after = fit.as_result()["curve"].T
    np.testing.assert_allclose(after, 1 - fit.estimates["a"] * before**2, atol=1e-12)


def test_python_prints_the_command_line_s_report(fit, cli):
    fit.save("f.npz")
    assert str(fit).startswith(cli("summary", "f.npz")[1].rstrip())
    table = fit._repr_html_()
    assert table == mla.load("f.npz")._repr_html_() and f">{str(fit).splitlines()[2].split()[1]}</td>" in table


def test_dates_reach_the_figure_the_file_and_the_forecast(fit, cli):
    series, pairs, *_ = fit.plot().axes
    assert (series.lines[0].get_xdata() == MONTHS[:40].to_numpy()).all() and "whole series" in series.lines[
        0
    ].get_label()
    assert (series.get_yscale(), pairs.get_xscale()) == ("log", "log")
    assert counts().min() / 2 < pairs.get_xlim()[0] < pairs.get_xlim()[1] < 2 * counts().max()
    ahead = fit.forecast(3)
    assert (ahead.times == MONTHS[40:].to_numpy()).all() and "2022-02-28" in ahead._repr_html_()
    assert ahead.plot()._repr_png_().startswith(b"\x89PNG")
    fit.save("f.npz")
    rows = cli("forecast", "f.npz", "--steps", 3)[1].splitlines()
    assert [row.split(",")[-1] for row in rows] == ["date", "2021-12-31", "2022-01-31", "2022-02-28"]


def test_a_fit_with_every_parameter_fixed_saves_draws_and_forecasts(cli):
    fit = mla.fit(MODEL, counts(), fixed=TRUTH, jobs=1)
    assert fit.log_likelihood == pytest.approx(-mla.cost("full", MODEL, TRUTH, counts()), abs=0.01)
    fit.save("f.npz")
    assert "adequacy p" in cli("summary", "f.npz")[1] and len(mla.load("f.npz").plot().axes) == 6
    assert cli("summary", "f.npz", "--csv")[0] == 0
    assert mla.load("f.npz").forecast(2).rows() == fit.forecast(2).rows()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_fit_of_each_format_forecasts(version):
    result = mla.load(FIXTURES / f"v{version}_fit.npz")
    ahead = result.forecast(2)
    assert result.meta["format_version"] == version and "detection_limit" in result.meta["config"]
    assert (ahead["q5"] < ahead["q95"]).all() and ahead.times[0] > ahead.past.when[-1]


def test_a_learnt_map_of_format_three_carries_its_season_on():
    result = mla.load(FIXTURES / "v3_learnt.npz")
    medians = result.forecast(12)["q50"]
    assert result.meta["format_version"] == 3 and medians[3] > 4 * medians[9]


def test_a_run_prints_and_draws(small):
    result = mla.run(small | {"costs": ["ls"]}, jobs=1)
    assert "RMSE" in str(result) and result._repr_html_().count("<tr>") == 3 and result.plot().axes


def test_no_message_outside_the_command_line_names_a_flag_unasked():
    """`terms.choose` is how a message offers both wordings."""
    import ast

    for path in Path(mla.__file__).parent.rglob("*.py"):
        writes_commands = path.name in ("candidates.py", "comparing.py", "options.py")
        if path.parent.name == "cli" or path.name == "terms.py" or writes_commands:
            continue
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        choices = [n for n in nodes if isinstance(n, ast.Call) and ast.unparse(n.func).endswith("choose")]
        docstrings = [n for n in nodes if isinstance(n, ast.Expr) and isinstance(n.value, ast.Constant)]
        allowed = {inner for node in choices + docstrings for inner in ast.walk(node)}
        texts = [str(n.value) for n in nodes if isinstance(n, ast.Constant) and n not in allowed]
        assert not [text for text in texts if re.search(r"(?<![\w-])--[a-z]", text)], path
