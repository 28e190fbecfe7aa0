"""Models with process noise and their true values, for studies of the search and the intervals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from kalman import DELAYED_KALMAN, GOMPERTZ, GOMPERTZ_KALMAN, KALMAN, LINEAR, TRUTH

import mlattractor as mla
from mlattractor.costs import FULL, find_cost
from mlattractor.costs.base import Cost
from mlattractor.inference.estimation import estimate_batch, find_optimum
from mlattractor.inference.preparation.ranges import default_limits, plan_search
from mlattractor.inference.problem import Problem
from mlattractor.models.design.binding import bind
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.plans import plan_series
from mlattractor.models.design.study import Study
from mlattractor.models.orbits.invariant_measure import ORBIT_LENGTH
from mlattractor.models.orbits.starts import with_data_starts
from mlattractor.models.simulation import draw
from mlattractor.series import as_batch


def bound(model):
    return model if isinstance(model, Study) else Study.of(model)


def study_of(model, labels, covariates, per_series=()):
    """The model bound to series of one length, whose covariates are given end to end."""
    own = {name: dict(zip(labels, np.split(values, len(labels)), strict=True)) for name, values in covariates.items()}
    n = len(next(iter(covariates.values()))) // len(labels)
    return bind(model, plan_series(model, n, own, labels), per_series)


def planned(model, series, search, cost=FULL):
    """The problem that `fit` would make of a series with axes (time, quantity)."""
    model = with_data_starts(bound(model), series)
    return Problem(model, cost, series, *plan_search(model, cost, series, search, None))


def batch_estimates(model, cost, values, series, orbit_length=ORBIT_LENGTH, **ranges):
    """As an ensemble finds them, with axes (series, parameter). The `values` of searched parameters are withheld."""
    model, known = bound(model), {name: value for name, value in values.items() if name not in ranges}
    batch, _ = as_batch(series, model.map.observed_names)
    return estimate_batch(Problem(model, find_cost(cost), batch[0], ranges, known, orbit_length), batch)


class Setting(NamedTuple):
    model: mla.Model | Study
    truth: dict
    n: int
    search: dict
    stand_in: Cost = FULL  # the same likelihood, more quickly
    maker: mla.Model | None = None  # of the series, if that needs a known start

    def case(self, seed, cost=FULL):
        """The problem of fitting one simulated series."""
        maker = bound(self.maker or self.model)
        series = draw(maker, check_values(maker, self.truth), self.n, [np.random.default_rng([seed, 1])])[0]
        return planned(self.model, series, self.search, cost)

    def optimum(self, seed, cost=FULL):
        return self.optimum_of(self.case(seed).series, cost)

    def optimum_of(self, series, cost=FULL):
        """As `fit` finds it, widening the default ranges where it must."""
        problem = planned(self.model, series, self.search, cost)
        users = [name for name, ends in self.search.items() if ends]
        return find_optimum(replace(problem, limits=default_limits(problem.study, problem.ranges, users)))


def sites(count, n, seed):
    """A study with a shared effect of rain, in which each site has its own rain and its own scale."""
    labels, rain = [f"s{k}" for k in range(count)], np.random.default_rng([seed, 2]).standard_normal(count * n)
    model = study_of(GOMPERTZ, labels, {"rain": rain}, ["scale"])
    truth = {"a": 0.5, "g": 0.3, "noise_sd": 0.2, "process_sd": 0.3}
    truth |= {f"scale.{label}": scale for label, scale in zip(labels, np.geomspace(20, 500, count), strict=True)}
    return Setting(model, truth, count * n, {"a": (0.01, 1.9), "g": (-2, 2)}, GOMPERTZ_KALMAN)


_LINEAR_RANGES = {"d": (-5, 5), "c": (-0.99, 0.99)}


def intercepts(count, n):
    """A study of the linear model, in which each series has its own intercept."""
    labels = [f"s{k}" for k in range(count)]
    model = bind(LINEAR, plan_series(LINEAR, n, {}, labels), ["d"])
    truth = {"c": 0.6, "noise_sd": 0.15, "process_sd": 0.4}
    truth |= {f"d.{label}": d for label, d in zip(labels, np.linspace(-0.5, 0.5, count), strict=True)}
    return Setting(model, truth, count * n, _LINEAR_RANGES, KALMAN)


_COUNTS, _GROWTH = mla.Model("ricker", "negbin", "lognormal"), ("x*exp(r*(1 - x/K))", "lognormal", "lognormal")
_DRIFT = ("x*exp(u)", "lognormal", "lognormal")
SETTINGS = {
    "linear_30": Setting(LINEAR, TRUTH, 30, _LINEAR_RANGES, KALMAN),
    "linear_100": Setting(LINEAR, TRUTH, 100, _LINEAR_RANGES, KALMAN),
    "stable_ricker": Setting(
        _COUNTS, {"a": 1.5, "noise_sd": 0.15, "process_sd": 0.3, "scale": 100}, 50, {"scale": None}
    ),
    "chaotic_ricker": Setting(
        _COUNTS, {"a": 3.0, "noise_sd": 0.2, "process_sd": 0.2, "scale": 100}, 50, {"scale": None}
    ),
    "free_start": Setting(
        mla.Model(*_GROWTH, initial="free"),
        {"r": 0.4, "K": 500, "noise_sd": 0.1, "process_sd": 0.15},
        50,
        {"r": (0.01, 2), "K": (50, 5_000)},
        maker=mla.Model(*_GROWTH, initial=5),
    ),
    "delayed": Setting(
        mla.Model("delayed_gompertz", "lognormal", "lognormal"),
        {"a": 0.2, "b": 0.5, "noise_sd": 0.2, "process_sd": 0.3},
        80,
        {},
        DELAYED_KALMAN,
    ),
    "drift": Setting(
        mla.Model(*_DRIFT, initial="free"),
        {"u": 0.02, "noise_sd": 0.15, "process_sd": 0.15},
        30,
        {"u": (-1, 1)},
        maker=mla.Model(*_DRIFT, initial=100),
    ),
    "quiet_chaos": Setting(
        mla.Model("ricker", "lognormal", "lognormal"), {"a": 3.0, "noise_sd": 0.15, "process_sd": 0.02}, 50, {}
    ),
}

_POISSON = mla.Model("ricker", "poisson", "lognormal")
SPARSE_CHAOS = {
    "scale_3": Setting(_POISSON, {"a": 3.2, "scale": 3, "process_sd": 0.12}, 70, {"scale": None}),
    "scale_5": Setting(_POISSON, {"a": 2.9, "scale": 5, "process_sd": 0.08}, 50, {"scale": None}),
    "scale_2": Setting(_POISSON, {"a": 3.5, "scale": 2, "process_sd": 0.2}, 50, {"scale": None}),
}
