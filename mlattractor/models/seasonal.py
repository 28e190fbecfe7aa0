"""Give a model the season that `fit` or `simulate` is asked for. `dynamics/seasonal_term.py` has the term itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mlattractor import terms
from mlattractor.errors import InputError
from mlattractor.models.dynamics.seasonal_term import check_period, highest_harmonic
from mlattractor.models.model import Model, with_season
from mlattractor.seasons.calendar import elapsed_steps
from mlattractor.seasons.detection import count_harmonics
from mlattractor.series import Series


def seasonal_for_data(model: Model, series: Series, *, period: Any, harmonics: Any, named: list[Any]) -> Model:
    """The model with the season that is asked for. `named` are the parameters that the user searches or fixes."""
    period, harmonics = _asked(model, period, harmonics)
    if period is not None and harmonics is None:
        harmonics = choose_harmonics(series, period, named=named)
    elif period is not None:
        check_span(series, period)
    return with_season(model, period, harmonics)


def choose_harmonics(series: Series, period: float, *, named: list[Any]) -> int:
    """As many as the data support, and any whose coefficients are named."""
    check_span(series, period)
    return max(count_harmonics(series, period), highest_harmonic(named))


def check_span(series: Series, period: float) -> None:
    """Refuse a season that is longer than the data."""
    if (span := np.ptp(elapsed_steps(series)) + 1) < period:
        raise InputError(
            f"the data span {span:.0f} steps, which is less than one season of {period:g}, so they cannot tell it "
            f"from a trend. Check that {terms.option('period')} is in steps, or leave it out."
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
    return check_period(period), harmonics
