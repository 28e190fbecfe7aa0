"""Forecast from a fit, whether that is in a file or in memory."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.display.forecast import Forecast, StudyForecast
from mlattractor.errors import AccuracyWarning, InputError
from mlattractor.fitting.future_rows import future_rows
from mlattractor.inference import forecast
from mlattractor.models.design.bound import BoundModel
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import parts
from mlattractor.randomness import check_seed
from mlattractor.series import Series

_FEW_ESCAPES = 0.01  # of a forecast's members; more get a warning
STATISTICS = ("mean", *(f"q{100 * level:g}" for level in forecast.QUANTILES))


class ForecastInputs(NamedTuple):
    """What a forecast needs of a fit."""

    model: BoundModel
    data: Series
    fixed: Values
    names: list[str]  # of the searched parameters
    ensemble: Mapping[str, Array]  # `draws` of those, each with its `final_states`
    cost: str
    multiplicative: bool


def forecast_from(
    inputs: ForecastInputs, *, steps: int | None, times: Any, seed: int, future: Any
) -> Forecast | StudyForecast:
    """The next observations of each series. `future` is a table of the covariates to come."""
    model, ensemble = inputs.model, inputs.ensemble
    if "draws" not in ensemble:
        raise InputError(
            "a forecast needs the fit's uncertainty. Fit again with the cost full or ml, and with intervals."
        )
    given = [{**inputs.fixed, **dict(zip(inputs.names, draw.tolist(), strict=True))} for draw in ensemble["draws"]]
    draws = [parts(model, check_values(model, values)) for values in given]
    states, pasts = np.array(ensemble["final_states"], dtype=float), inputs.data.parts()
    if not model.replicates:
        states = states[:, None]
    if states.shape != (len(draws), len(pasts), model.map.dimension, forecast.MEMBERS):
        raise InputError("its states do not match its map, so the file is damaged. Fit again.")
    ahead = future_rows(model, inputs.data, steps=steps, times=times, future=future)
    rng, found = np.random.default_rng([check_seed(seed) or 0, 2]), {}
    for k, (label, past) in enumerate(pasts.items()):
        rows, values = ahead[label], [draw[k].values for draw in draws]
        last_states = np.ascontiguousarray(states[:, k])
        members = forecast.members(rows.model, values, last_states, rng, planned=rows.planned)[:, rows.wanted]
        members = members[:, :, 0] if model.observed == 1 else members
        found[label] = as_forecast(members, past, inputs.cost, multiplicative=inputs.multiplicative, times=rows.times)
        warn_of_escapes(1 - len(members) / (len(draws) * forecast.MEMBERS), label)
    return StudyForecast(found) if model.replicates else found[""]


def as_forecast(
    members: Array, past: Series, cost: str, *, multiplicative: bool, times: Array | None = None
) -> Forecast:
    statistics = dict(zip(STATISTICS, forecast.summarise(members), strict=True))
    return Forecast(statistics, members, past, cost=cost, multiplicative=multiplicative, times=times)


def warn_of_escapes(share: float, label: str) -> None:
    if share > _FEW_ESCAPES:
        where = f" in the series {label!r}" if label else ""
        message = f"{share:.0%} of the forecast's members escape{where}, and are left out."
        warnings.warn(message, AccuracyWarning, stacklevel=4)
