"""One forecast from several fits."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.display.forecast import Forecast, StudyForecast
from mlattractor.errors import InputError
from mlattractor.fitting.fitted import Fit
from mlattractor.fitting.forecasting import as_forecast

# Akaike's weights assume that one of the models is right. On field series, flatter ones forecast better, and so does
# a large share for the map that assumes least.
_FLATTENING = 3.0  # divides the differences in AICc
_UNKNOWN_SHARE = 0.5
_NEGLIGIBLE = 0.01  # a model with a smaller share has no part


def pooled_forecast(
    fits: Sequence[Fit], aiccs: Sequence[float], unknown: Fit | None, *, steps: int, seed: int, future: Any, after: Any
) -> Forecast | StudyForecast:
    """Each fit gives a share of the members. The unknown map gives none if it cannot follow the others."""
    shares = np.exp(-(np.array(aiccs) - min(aiccs)) / (2 * _FLATTENING))
    shares, forecasts = shares / shares.sum(), []
    for fit, share in zip(fits, shares.tolist(), strict=True):
        if share >= _NEGLIGIBLE:
            own = future if fit.covariates else None
            forecasts.append((fit.forecast(steps, seed, future=own, after=after).parts(), share))
    if unknown:
        with suppress(InputError):
            learnt = unknown.forecast(steps, seed, future=future if unknown.covariates else None, after=after).parts()
            forecasts = [(parts, share * (1 - _UNKNOWN_SHARE)) for parts, share in forecasts]
            forecasts.append((learnt, _UNKNOWN_SHARE))
    found = {}
    for label, like in forecasts[0][0].items():
        members = np.concatenate([_share_of(parts[label], share) for parts, share in forecasts])
        found[label] = as_forecast(members, like.past, like.cost, multiplicative=like.multiplicative)
    return found.get("") or StudyForecast(found)


def _share_of(forecast: Forecast, share: float) -> Array:
    """Evenly chosen members."""
    count = len(forecast.members)
    return forecast.members[np.linspace(0, count - 1, round(share * count)).round().astype(int)]
