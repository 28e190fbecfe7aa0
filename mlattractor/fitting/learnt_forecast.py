"""Forecast from learnt maps, whether they are in a file or in memory."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.display.forecast import Forecast
from mlattractor.errors import InputError
from mlattractor.fitting.forecast_request import Request, check_steps
from mlattractor.fitting.forecasting import as_forecast
from mlattractor.fitting.future_rows import future_covariates
from mlattractor.inference.forecast.first_passage import has_reached
from mlattractor.kernels.common.primitives import ESCAPE
from mlattractor.models.dynamics.maps import refuse_for_unknown
from mlattractor.series import Series
from mlattractor.unknown.drivers import Drivers
from mlattractor.unknown.prediction import StoredMaps, future_observations
from mlattractor.unknown.scales import Scale


def forecast_learnt(
    arrays: Mapping[str, Array],
    config: Mapping[str, Any],
    fitted: Series,
    request: Request,
    *,
    after: Series | None = None,
) -> Forecast:
    """The next observations as they would be recorded, so counts stay whole. The first three arguments are what the
    fit's file holds."""
    refuse_for_unknown(times=request.times is not None, fixed=bool(request.fixed))
    steps = request.steps
    check_steps(1, steps)
    scale, drivers = Scale.restored(config.get("scale")), Drivers.restored(config, fitted.covariates)
    maps = StoredMaps.restored(arrays, drivers)
    past, rng = fitted if after is None else after, request.generator()
    cells = _newer_cells(scale, fitted.values[:, 0], past.values[:, 0])
    later = {
        name: np.r_[past.covariates[name][len(fitted) :], ahead]
        for name, ahead in future_covariates(past, steps=steps, future=request.future).items()
    }
    driven = drivers.inputs(maps.path_times(len(fitted), len(cells) + steps), later)
    states, noisy = future_observations(maps, rng, driven=driven, cells=cells, steps=steps)
    clean = _in_data_units(scale.backward, states)
    from_now = np.pad(clean, ((0, 0), (1, 0)))  # a map's level is judged only at the steps that follow
    reached = {side: has_reached(from_now, side, level) for side, level in request.levels.items()}
    members = clean if request.clean else _in_data_units(scale.record, noisy)
    return as_forecast(members, reached, past, request, cost="learnt", multiplicative=scale.name == "log")


def _in_data_units(convert: Callable[[Array], Array], paths: Array) -> Array:
    """A path that has escaped is infinite, unless the scale ends on that side."""
    values = convert(paths)
    return np.where(np.isinf(paths) & (np.abs(values) > ESCAPE), np.copysign(np.inf, values), values)


def _newer_cells(scale: Scale, fitted: Array, values: Array) -> Array:
    """The bounds, on the map's scale, of each value after those that were fitted. One that the scale cannot hold, such
    as a first zero under a logarithm, is taken for the most extreme value before it."""
    if not np.array_equal(values[: len(fitted)], fitted, equal_nan=True):
        raise InputError(
            "for an unknown map, `after` must be the fitted series with newer values at its end. Fit other data afresh."
        )
    newer = values[len(fitted) :]
    with np.errstate(all="ignore"):
        low, high = scale.bounds(newer)
    held = np.isfinite(high) & ~np.isnan(low)
    return np.transpose(scale.bounds(np.where(held, newer, newer.clip(np.nanmin(fitted), np.nanmax(fitted)))))
