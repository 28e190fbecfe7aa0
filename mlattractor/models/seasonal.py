"""Give a model the season that `fit` or `simulate` is asked for. `dynamics/seasonal_term.py` has the term itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mlattractor import terms
from mlattractor.dates import DAY, YEAR
from mlattractor.errors import InputError
from mlattractor.models.design.clock import model_step, time_unit
from mlattractor.models.dynamics.seasonal_term import check_harmonics, check_period, highest_harmonic
from mlattractor.models.model import Model, with_season
from mlattractor.seasons.calendar import elapsed_steps
from mlattractor.seasons.detection import count_harmonics
from mlattractor.series import Series

_ROUGHLY = 0.03  # a share by which a number of steps may miss a year or a day, as 12 times the usual 31 days do


def seasonal_for_data(model: Model, series: Series, *, period: Any, harmonics: Any, named: list[Any]) -> Model:
    """The model with the season that is asked for. `named` are the parameters that the user searches or fixes."""
    period, harmonics = _asked(model, period, harmonics)
    if period is None:
        return with_season(model, None, harmonics)
    steps = period / model_step(model, series)
    if model.map.flow:
        check_flow_period(model, series, period)
        check_harmonics(harmonics, steps * (1 + _ROUGHLY))
    if harmonics is None:
        harmonics = choose_harmonics(series, steps, named=named)
    else:
        check_span(series, steps)
    return with_season(model, period, harmonics)


def check_flow_period(model: Model, series: Series, period: float) -> None:
    """Refuse a period that the rows cannot resolve, or that is plainly a year or a day counted in rows."""
    gap, unit = model_step(model, series), time_unit(model, series)
    cure = "Give the season's length in that unit."
    in_rows = False
    if unit == "day" and series.unit == DAY:
        cure = f"For a year, give {terms.option('period', YEAR)}."
        in_rows = abs(gap - 1) > _ROUGHLY and any(abs(period * gap / days - 1) < _ROUGHLY for days in (YEAR, 1))
        in_rows &= all(abs(period / days - 1) > _ROUGHLY for days in (YEAR, 7, 1))
    if in_rows or period * (1 + _ROUGHLY) < 2 * gap:
        fault = "looks like a number of rows" if in_rows else "is too short for them to show"
        raise InputError(
            f"a flow's {terms.option('period')} is in its unit of time{f' (the {unit})' if unit else ''}, and not in "
            f"steps. The rows are {gap:.6g} apart, so a season of {period:g} {fault}. {cure}"
        )


def choose_harmonics(series: Series, period: float, *, named: list[Any]) -> int:
    """As many as the data support, and any whose coefficients are named."""
    check_span(series, period)
    return max(count_harmonics(series, period), highest_harmonic(named))


def check_span(series: Series, period: float) -> None:
    """Refuse a season of more steps than the data have."""
    if (span := np.ptp(elapsed_steps(series)) + 1) < period * (1 - _ROUGHLY * series.uneven):
        raise InputError(
            f"the data span {span:.0f} steps, which is less than one season of {period:.6g}, so they cannot tell it "
            f"from a trend. Check that {terms.option('period')} is in a map's steps or a flow's unit of time, or "
            "leave it out."
        )


def seasonal_for_values(model: Model, values: Any, *, period: Any) -> tuple[Model, Any]:
    """The model with the harmonics that have values, and those values with a zero for each coefficient left out."""
    period, harmonics = _asked(model, period, None)
    if period is None or not isinstance(values, Mapping):
        return with_season(model, period, harmonics), values
    named = highest_harmonic(values)
    model = with_season(model, period, harmonics or named or 1)
    assert model.season
    if not named:
        raise InputError(
            f"the season has no size. Give a value to {' or '.join(list(model.season.coefficients)[:2])}, "
            f"or leave out {terms.option('period')}."
        )
    return model, dict.fromkeys(model.season.coefficients, 0.0) | dict(values)


def _asked(model: Model, period: Any, harmonics: Any) -> tuple[float | None, Any]:
    """What is not given is the model's own."""
    if period is None:
        return model.period, model.harmonics if harmonics is None else harmonics
    return check_period(period, flow=model.map.flow), harmonics
