"""Put the data that a forecast is to go on from on the clock of the data that were fitted.

Newer rows then continue the fit: its first state, its trend and its season keep their places in time.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.dates import steps_between
from mlattractor.errors import InputError, blame
from mlattractor.fitting.data import read_like
from mlattractor.measurements import Measurements
from mlattractor.models.design.clock import model_step, with_skipped, without_skipped
from mlattractor.models.model import Model
from mlattractor.seasons.calendar import share_a_clock
from mlattractor.series import EXACT_SLACK, Series

_MAP_SLACK = 0.3  # of a step, by which a map's row may be off it, as a yearly survey may


def continued(fitted: Series, model: Model, after: Any, *, is_diffusion: bool = False) -> Series:
    """The fitted rows up to where `after` begins, and then its own."""
    newer = read_like(fitted, model, after)
    if newer.replicates.keys() != fitted.replicates.keys():
        raise InputError("`after` must hold the series that were fitted, under the same labels.")
    if any(one.measurements and one.measurements.sides is not None for one in (fitted, newer)):
        fitted, newer = (
            replace(one, measurements=one.measurements or Measurements.uncensored(one.values))
            for one in (fitted, newer)
        )
    is_timed = share_a_clock(newer, fitted) and _has_true_times(newer) and _has_true_times(fitted)
    if is_timed and (newer.measurements is None) != (fitted.measurements is None):
        raise InputError("`after` must be read as the fitted data were, with the same repeats or trials. Give a table.")
    newer_parts, found = newer.parts(), {}
    for label, old in fitted.parts().items():
        with blame(f"the series {label!r}" if label else "`after`"):
            new = newer_parts[label]
            if is_timed:
                found[label] = _by_times(old, without_skipped(new), model, fitted, is_diffusion=is_diffusion)
            else:
                found[label] = _by_values(old, new, model, fitted)
    uneven = any(part.uneven for part in found.values())
    if uneven:
        found = {label: without_skipped(part) for label, part in found.items()}
    return Series.joined(found, fitted.by or "") if fitted.replicates else found[""]


def _has_true_times(series: Series) -> bool:
    """Not if they are only counted from its own first row, as are dates with no year."""
    return series.dates is not None or (series.time is not None and series.unit is None and not series.time_doubt)


def _by_values(old: Series, new: Series, model: Model, study: Series) -> Series:
    """Rows whose times say nothing. They begin with the fitted ones, if their values do or if that cannot matter."""
    shared = min(len(old), len(new))
    begins_alike = np.array_equal(old.values[:shared], new.values[:shared], equal_nan=True)
    keeps_time = model.known_start or model.period or old.time_covariates or model.map.listed_events
    if model.map.flow and (old.uneven or new.timed):
        is_placed = begins_alike and new.timed and np.allclose(old.times[:shared], new.times[:shared])
    else:
        is_placed = begins_alike or not keeps_time
    if not is_placed:
        raise InputError(
            "it does not say when its rows were. Give it the same time column as the fitted data, or give the fitted "
            "rows with the newer ones at their end."
        )
    if new.timed and (model.map.flow or not keeps_time):
        return new
    times = old.times[0] + study.usual_gap * np.arange(len(new))
    if begins_alike:
        return _at_times(old, new, times, None if old.dates is None else old.dates_at(times))
    return replace(new, times=times - times[0], step=old.step)


def _at_times(old: Series, new: Series, times: Array, dates: Array | None) -> Series:
    """The new rows, described as the old are."""
    return replace(
        old,
        values=new.values,
        times=times,
        dates=dates,
        lines=None,
        written=None,
        skipped=np.zeros(len(new), bool) if new.skipped is None else new.skipped,
        measurements=new.measurements,
        blank_covariates=new.blank_covariates,
        covariates=new.covariates | dict.fromkeys(old.time_covariates, times),
    )


def _by_times(old: Series, new: Series, model: Model, study: Series, *, is_diffusion: bool) -> Series:
    step = study.usual_gap
    if old.dates is None or new.dates is None:
        times = new.times
    elif old.date_step is None:
        times = old.times_at(new.dates)
    else:
        times = old.times[-1] + np.array([steps_between(old.dates[-1], date, old.date_step) for date in new.dates])
    counts = (times - old.times[0]) / step
    counts_steps = not model.map.flow or old.step_given or not np.isclose(model_step(model, study), step)
    is_on_step = np.abs(counts - np.rint(counts)) <= (_MAP_SLACK if counts_steps else EXACT_SLACK)
    is_on_step[1:] &= np.diff(np.rint(counts)) > 0
    is_even = not old.uneven and is_on_step.all()
    if is_even:
        times = old.times[0] + step * np.rint(counts)
    elif counts_steps or (model.process and not is_diffusion):
        raise InputError(
            f"{new.place(int(is_on_step.argmin()))} is between two steps of the fit. Move it, or fit again."
        )
    if counts[0] < -_MAP_SLACK * is_even - EXACT_SLACK and model.known_start and model.t0 is None:
        raise InputError("it begins before the fitted data, at whose first row the first state holds. Fit again.")

    old_rows = without_skipped(old)
    earlier = old_rows.at(old_rows.times < times[0] - EXACT_SLACK * step)
    whole = _at_times(old, new, times, new.dates)
    if len(earlier):
        whole = replace(Series.joined({"earlier": earlier, "newer": whole}, ""), replicates={}, by=old.by)
    if not is_even:
        return replace(whole, uneven=True, step=None)
    positions = np.rint((whole.times - whole.times[0]) / step).astype(int)
    if not model.map.flow:
        _check_no_gap_in_covariates(whole, positions)
    filled = with_skipped(whole, positions, step)
    return replace(filled, step=old.step)


def _check_no_gap_in_covariates(series: Series, positions: Array) -> None:
    for name, values in series.covariates.items():
        if np.ptp(values) and not series.slope(name) and (np.diff(positions) > 1).any():
            before = series.write_times(series.times[[np.argmax(np.diff(positions) > 1)]])[0]
            raise InputError(f"the covariate {name} is needed at every step, but has no row after {before}. Add it.")
