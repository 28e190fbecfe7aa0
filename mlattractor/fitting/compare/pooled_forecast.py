"""One forecast from several fits, each of which gives a share of the members.

At its estimates, a model forecasts with too little noise, for two reasons.

- Its k coefficients were fitted to the same n values as its noise. So its errors on new values have a variance that is
  larger by (n + k) / (n - k), which is Akaike's final prediction error (Ann. Inst. Stat. Math. 21, 243, 1969).
- The noise of a real series changes its size over time. So the size that holds now is uncertain, and the latest
  one-step residuals r say most about it. With weights w = DISCOUNT ** age, its square is taken to be the fitted one
  times sum(w r^2) / chi^2, on sum(w) degrees of freedom. This is variance discounting (West & Harrison, Bayesian
  Forecasting and Dynamic Models, 1997).

The unknown map is a posterior, so it needs only the second correction. A whole model may have no noise that could stand
for the uncertainty of its parameters, so it gets neither, and forecasts as its own fit would.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from mlattractor.arrays import Array
from mlattractor.display.forecast import Forecast, StudyForecast
from mlattractor.errors import InputError
from mlattractor.fitting.compare.candidate_fits import RankedFit
from mlattractor.fitting.fit import add_intervals
from mlattractor.fitting.fitted_model import FittedModel
from mlattractor.fitting.forecast_request import Request
from mlattractor.fitting.forecasting import as_forecast, forecast_from
from mlattractor.fitting.learnt import LearntFit
from mlattractor.inference.residuals import quantile_residuals

# Akaike's weights assume that one of the models is right. On field series, flatter ones forecast better, and so does
# a large share for the map that assumes least.
_FLATTENING = 3.0  # divides the differences in AICc
_UNKNOWN_SHARE = 0.5
_NEGLIGIBLE = 0.01  # a model with a smaller share has no part
DISCOUNT = 0.9  # a lower one follows a change in the noise sooner, and widens the bands of a series that has none
_SAME_TIMES = 1e-9  # relative
_FACTORS = 50  # that stand for the law of the noise's size


def pooled_forecast(
    ranked: Sequence[RankedFit], unknown: LearntFit | None, request: Request, *, after: Any
) -> Forecast | StudyForecast:
    """The fits are in order, best first. The unknown map gives no members if it cannot follow the others."""
    shares = np.exp(-np.array([one.aicc - ranked[0].aicc for one in ranked]) / (2 * _FLATTENING))
    shares /= shares.sum()
    pooled = [(one, share) for one, share in zip(ranked, shares.tolist(), strict=True) if share >= _NEGLIGIBLE]
    factors = _present_noise_factors(ranked[0].held._fitted(after), request.seed)
    forecasts = []
    for one, share in pooled:
        if one.candidate.is_whole:
            fitted = (one.found if one.found.intervals else add_intervals(one.found))._fitted(after)
        else:
            fitted = one.held._fitted(after)
            fitted = _with_noise_scaled(fitted, factors * _prediction_error_factor(one, fitted))
        asked = request if one.held.covariates else replace(request, future=None)
        forecasts.append((forecast_from(fitted, asked).parts(), share))
    if unknown:
        with suppress(InputError):
            asked = request if unknown.covariates else replace(request, future=None)
            learnt = unknown.with_noise_scaled(factors).forecast(**vars(asked), after=after).parts()
            forecasts = [(parts, share * (1 - _UNKNOWN_SHARE)) for parts, share in forecasts]
            forecasts.append((learnt, _UNKNOWN_SHARE))
    found = {}
    for label, like in forecasts[0][0].items():
        if not all(np.allclose(parts[label]._numbers, like._numbers, rtol=_SAME_TIMES) for parts, _ in forecasts):
            raise InputError("the future table sets the times of only some models. Forecast from one of the `fits`.")
        members = np.concatenate([_share_of(parts[label].members, share) for parts, share in forecasts])
        reached = {
            side: np.concatenate([_share_of(parts[label].reached[side], share) for parts, share in forecasts])
            for side in request.levels
        }
        found[label] = as_forecast(
            members,
            reached,
            like.past,
            request,
            cost=like.cost,
            multiplicative=like.multiplicative,
            times=like._numbers,
        )
    return found.get("") or StudyForecast(found)


def _prediction_error_factor(ranked: RankedFit, fitted: FittedModel) -> float:
    n, k = ranked.observations, sum(not fitted.study.table[name].is_noise_size for name in ranked.found.estimates)
    return math.sqrt((n + k) / (n - k))


def _present_noise_factors(fitted: FittedModel, seed: int) -> Array:
    """What this model's residuals say of the noise at the end of the data. A study's series are taken together."""
    residuals = quantile_residuals(fitted.study, fitted.fixed, fitted.data.values, seed)
    if residuals is None:
        return np.ones(1)
    return discounted_factors([residuals.values[rows] for rows in fitted.data.rows().values()] or [residuals.values])


def discounted_factors(residuals: Sequence[Array]) -> Array:
    """Equally likely ratios of the present noise to the fitted, from each series' residuals with axes (time, quantity).

    A residual's age counts the later ones that are there, so that a gap does not leave too few to judge by.
    """
    squares = degrees = 0.0
    for column in (column for own in residuals for column in own.T):
        latest_first = column[~np.isnan(column)][::-1]
        weights = DISCOUNT ** np.arange(len(latest_first))
        squares += float(weights @ latest_first**2)
        degrees += float(weights.sum())
    return np.sqrt(squares / chdtri(degrees, (np.arange(_FACTORS) + 0.5) / _FACTORS))


def _with_noise_scaled(fitted: FittedModel, factors: Array) -> FittedModel:
    """For a fit whose parameters are all held. Its sets of members take the factors in turn."""
    if "draws" not in fitted.ensemble:
        return fitted
    sizes = {name: value for name, value in fitted.fixed.items() if fitted.study.table[name].is_noise_size}
    draws = np.outer(np.resize(factors, len(fitted.ensemble["draws"])), list(sizes.values()))
    return fitted._replace(estimates=sizes, ensemble={**fitted.ensemble, "draws": draws})


def _share_of(members: Array, share: float) -> Array:
    """Members from the middles of equal parts of the ensemble."""
    count = len(members)
    taken = round(share * count)
    return members[((np.arange(taken) + 0.5) * count / max(taken, 1)).astype(int)]
