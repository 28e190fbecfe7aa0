"""Place one interpretation of a time column on an even grid of steps, or else leave each time as it is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array
from mlattractor.dates import DAY, HOUR, advance, in_months, month_ends
from mlattractor.errors import InputError
from mlattractor.files.series.cells.column import Column
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.times.refusals import (
    UnevenTimes,
    attempt_each,
    equal_steps_cure,
    repeated_time,
    row_order_cure,
)
from mlattractor.files.series.times.time_axis import Interpretation, TimeAxis
from mlattractor.series import SPARSEST, usual_gap
from mlattractor.terms import option

_UNITS = {"days": DAY, "hours": HOUR}
_DATE_SLACK = 0.05  # of a step, by which a date may be early or late
_SHORTEST_MONTH = 28
_SURVEY_DRIFT = 92  # days within which a yearly survey's date may wander
_ROUND_SPANS = (86_400e6, 3_600e6, 60e6, 1e6, 1e3)  # in microseconds: a day, an hour, and so on


class _DateGrid(NamedTuple):
    positions: Array
    step: float  # in months or in days
    date_step: np.timedelta64


def place_times(interpretation: Interpretation, column: Column, options: ReadOptions) -> TimeAxis:
    """The interpretation's time axis, or a refusal if its times are repeated or uneven and the options forbid that."""
    times, first_rows, ranks = np.unique(interpretation.times, return_index=True, return_inverse=True)
    if len(times) < len(ranks) and not options.repeats:
        rank = int(np.argmax(np.bincount(ranks) > 1))
        raise repeated_time(column, *np.flatnonzero(ranks == rank)[:2])

    # From here on there is one row for each time, and the times rise.
    distinct = column._replace(
        cells=[column.cells[row] for row in first_rows], lines=[column.lines[row] for row in first_rows]
    )
    if options.uneven:
        time_axis = _as_they_are(times, interpretation)
    elif interpretation.dated:
        time_axis = _place_dates(times, distinct, options, unrolled=interpretation.unrolled)
    else:
        positions, step = _count_steps(times, distinct, options.step, interpretation.slack)
        time_axis = TimeAxis(positions, times[0] + step * np.arange(positions[-1] + 1), step=step)
    written = interpretation.times if interpretation.as_dates is None else interpretation.as_dates
    return replace(
        time_axis,
        positions=time_axis.positions[ranks],
        layout=interpretation.layout if interpretation.dated else "",
        written=written if time_axis.dates is None else None,
        unit=time_axis.unit or _UNITS.get(interpretation.unit),
        dated=interpretation.dated,
    )


def _as_they_are(times: Array, interpretation: Interpretation) -> TimeAxis:
    """Each time as a step of its own. Dates become days since the first."""
    positions = np.arange(len(times))
    if not interpretation.dated:
        return TimeAxis(positions, times, uneven=True)
    dates = None if interpretation.unrolled else times
    return TimeAxis(positions, (times - times[0]) / DAY, dates=dates, uneven=True, unit=DAY)


def _count_steps(times: Array, column: Column, step: float | None, slack: float) -> tuple[Array, float]:
    """Each time's position on the grid, and the step: the one given, or else the median gap."""
    gaps = np.diff(times)
    if not len(gaps) and step:
        return np.zeros(1, int), step
    if not len(gaps):
        raise UnevenTimes("one row is not a series. Give a table with one row for each time step.")
    usual = step or usual_gap(times)
    if not gaps.max() / 1e15 < usual:
        raise InputError(f"the gaps between the times are too large for a step of {usual:.3g}. {row_order_cure()}")
    counts = np.rint(gaps / usual)
    if not step and counts.all():
        usual = float(gaps.sum() / counts.sum())  # exact for a step such as 1/12, which each gap rounds

    off_grid = (counts == 0) | (np.abs(gaps / usual - counts) > slack + 1e-6 * counts.clip(max=1e4))
    too_sparse = not step and counts.sum() > SPARSEST * len(times)
    if off_grid.any() or too_sparse:
        k = int(np.argmax(off_grid if off_grid.any() else counts))
        earlier, later = (f"{column.cells[row]!r} ({column.place(row)})" for row in (k, k + 1))
        raise UnevenTimes(
            f"the time steps are uneven: {earlier} to {later} is {gaps[k] / usual:.3g} of the usual step. "
            + equal_steps_cure()
        )
    cure = f"Check the times and {option('step')}."
    limits.require("the number of time steps", counts.sum() + 1, limits.SERIES_LENGTH, cure)
    return np.r_[0, np.cumsum(counts)].astype(int), usual


def _place_dates(dates: Array, column: Column, options: ReadOptions, *, unrolled: bool) -> TimeAxis:
    """By months, years or days: whichever leaves the fewest steps missing, or as the rest of the study goes."""
    step, shared = options.step, None if options.like is None else options.like.unit
    if shared is None:
        monthly = _calendar_months(dates, same_day=unrolled)
    else:
        monthly = _months_and_years(dates) if in_months(shared) else []
    grids, refusals = attempt_each(lambda months: _by_months(months, column, step), monthly)
    if shared is not None and in_months(shared):
        refusals.append(UnevenTimes(f"its dates do not go by months, as the others' do. {equal_steps_cure()}"))
    elif not (step and grids):  # a step that is given is in months if it can be
        try:
            grids.append(_by_days(dates, column, step))
        except InputError as refusal:
            refusals.append(refusal)
    if not grids:
        raise refusals[0]
    grid = min(grids, key=lambda one: one.positions[-1])
    time_axis = replace(TimeAxis.counted(grid.positions), step=grid.step, unit=grid.date_step)
    if unrolled:  # the years were made up
        return time_axis

    # A step with no row gets its date from the last row before it.
    steps = np.arange(len(time_axis.times))
    before = np.searchsorted(grid.positions, steps, side="right") - 1
    every_date = advance(dates, before, grid.date_step, steps - grid.positions[before])
    return replace(time_axis, dates=every_date, date_step=grid.date_step)


def _calendar_months(dates: Array, *, same_day: bool) -> list[Array]:
    """The dates as counts of months, for each way in which they might be monthly or yearly. With `same_day`, only if
    all fall on the same day of the month."""
    months = dates.astype("datetime64[M]")
    gaps = np.diff(dates) / DAY
    if not len(gaps) or gaps.min() < _SHORTEST_MONTH:
        return []
    if len(np.unique(dates - months)) == 1 or month_ends(dates).all():
        return [months.astype(float)]
    if same_day or not (gaps % gaps.min()).any():
        return []
    return _months_and_years(dates)


def _months_and_years(dates: Array) -> list[Array]:
    """The dates as counts of months: by their own months, and by their years if they keep to one season."""
    years = dates.astype("datetime64[Y]")
    counts = [dates.astype("datetime64[M]").astype(float)]
    if np.ptp((dates - years) / DAY) <= _SURVEY_DRIFT:
        counts.append(12 * years.astype(float))
    return [count for count in counts if np.diff(count).all()]


def _by_months(months: Array, column: Column, step: float | None) -> _DateGrid:
    positions, usual = _count_steps(months, column, step, slack=0.0)
    if usual % 1:
        raise InputError(f"the dates go by months, so {option('step')} takes a whole number of months.")
    return _DateGrid(positions, usual, np.timedelta64(int(usual), "M"))


def _by_days(dates: Array, column: Column, step: float | None) -> _DateGrid:
    positions, usual = _count_steps((dates - dates[0]) / DAY, column, step, _DATE_SLACK)
    span = _round_span(usual)
    return _DateGrid(positions, float(span / DAY), span)


def _round_span(days: float) -> np.timedelta64:
    """A mean step as the round span that it is meant to be."""
    microseconds = days * 86_400e6
    for unit in _ROUND_SPANS:
        rounded = round(microseconds / unit) * unit
        if abs(rounded - microseconds) < min(0.01 * microseconds, 0.1 * unit):
            return np.timedelta64(int(rounded), "us")
    return np.timedelta64(max(round(microseconds), 1), "us")
