"""Which series of a study share their exponents, and the words of the verdict."""

import math

import pytest

import mlattractor as mla


def study(spec, first_states):
    model = mla.Model(spec, initial="first")
    values = {"noise_sd": 0.1} | {f"first.{label}": first for label, first in first_states.items()}
    data = mla.simulate(model, values, 10, seed=1, replicates=list(first_states), per_series=["first"])
    return mla.fit(model, data, fixed=values, per_series=["first"], jobs=1)


def test_series_that_differ_only_in_their_first_state_share_one_exponent():
    fit = study("0.5*x + 1", {"A": 1.0, "B": 5.0})
    assert fit.lyapunov == pytest.approx(math.log(0.5), abs=1e-3) and "exponent per step" not in str(fit)


def test_unless_only_some_of_those_lead_to_chaos():
    fit = study("max(3.9*x*(1 - x), 0.5*x - 1)", {"A": 0.3, "B": -3.0})
    assert fit.lyapunov is None and fit.series["A"]["lyapunov"] > 0 > fit.series["B"]["lyapunov"]


def test_a_flow_is_not_called_a_map():
    model = mla.Model({"flow": "r*(1 - x)"}, initial=3)
    data = mla.simulate(model, {"r": 0.3, "noise_sd": 0.05}, 15, seed=1)
    assert "not chaotic, for this flow only" in str(mla.fit(model, data, search={"r": (0.1, 1)}, jobs=1))
