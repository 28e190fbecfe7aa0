"""When the rows of one series fall, in the model's own time. A map's time counts its steps."""

import math
from dataclasses import dataclass

import numpy as np

from mlattractor import limits, terms
from mlattractor.arrays import Array
from mlattractor.dates import write_dates, write_time
from mlattractor.errors import InputError
from mlattractor.models.design.clock import model_step
from mlattractor.models.model import Model
from mlattractor.series import Series

_WHOLE = 1e-6  # a number of steps this near to a whole one is taken for it


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each array of times has an entry for each row, which is about the step from that row to the next."""

    dt: float = 1.0  # the time between rows, or its median if they are uneven
    unit: float = 1.0  # how much of the series' own time passes in one unit of the model's
    rows: int = 0  # how many there are, if that is known
    spans: Array | None = None  # (time): the steps' lengths, if they are not all dt
    lead: float = 0.0  # the time from t0 to the first row
    slopes: Array | None = None  # (covariate): how fast each runs on between rows, if any is the time or a phase
    resets: Array | None = None  # (time): whether a flow's `reset` acts, if it does not at every row
    own_rows: Array | None = None  # which rows are the series' own, if others have been put among them

    # These two are set when a diffusion is cut into short steps. See `orbits/diffusion.py`.
    kick_scales: Array | None = None  # (time): what multiplies process_sd at the end of each step
    integration_step: float | None = None  # the longest that the integrator may take

    def spans_of(self, rows: int) -> Array:
        """The lengths of the steps from the first so many rows."""
        return np.full(rows, self.dt) if self.spans is None else self.spans[:rows]

    def continued(self, times: Array) -> "Timeline":
        """For later rows of the same series, at these of its own times."""
        spans = np.append(np.diff(times) / self.unit, self.dt)
        even = self.spans is None and np.allclose(spans, self.dt, rtol=_WHOLE, atol=0)
        return Timeline(self.dt, self.unit, rows=len(times), spans=None if even else spans, slopes=self.slopes)

    def row_number(self, row: int) -> int:
        """A row as the user would count it, from 1."""
        return 1 + (row if self.own_rows is None else int(np.searchsorted(self.own_rows, row)))

    def resets_of(self, rows: int) -> Array:
        return np.ones(rows, bool) if self.resets is None else self.resets[:rows]


def timeline_of(model: Model, series: Series, study: Series) -> Timeline:
    """For one series, or for one replicate of a study, all of whose series have one unit."""
    dt, spans = model_step(model, study), None
    data_time = study.usual_gap / dt  # of the series' own times, that passes in one unit of the model's
    if series.uneven:
        dt = series.usual_gap if series.measured.sum() > 1 else dt
        spans = np.append(np.diff(series.times), dt)
    slopes = np.array([data_time * series.slope(name) for name in model.covariates])
    if model.period is not None:
        slopes = np.append(slopes, 2 * math.pi / model.period)
    lead = _lead(model, series, dt=dt, data_time=data_time)
    if spans is None and not math.isclose(lead / dt, round(lead / dt), abs_tol=_WHOLE):
        if not model.map.flow:
            raise InputError(
                f"{terms.option('t0')} is {lead:.4g} steps before the first row, and a map takes only whole steps. "
                "Move it onto a step, or write the model as a flow."
            )
        spans = np.full(len(series), dt)
    resets = None
    if model.map.reset and series.skipped is not None and series.skipped.any():
        resets = ~series.skipped  # a count after a skipped report covers the whole time since the row before
    return Timeline(
        dt=dt,
        unit=data_time,
        rows=len(series),
        spans=spans,
        lead=lead,
        slopes=slopes if slopes.any() else None,
        resets=resets,
    )


def _lead(model: Model, series: Series, *, dt: float, data_time: float) -> float:
    t0, flag = model.t0, terms.option("t0")
    if t0 is None:
        return 0.0
    if series.dates is not None:
        first = write_dates(series.dates[:1])[0]
        if not isinstance(t0, str):
            raise InputError(f"the data have dates, so {flag} must be one too, such as {first}.")
        date = np.datetime64(t0).astype(series.dates.dtype)
        lead = float(series.times[0] - series.times_at(np.array([date]))[0]) / data_time
    elif isinstance(t0, str):
        raise InputError(f"{flag} is a date, but the data have none. Give it as a number, in the time column's units.")
    else:
        first = write_time(series.times[0])
        lead = -t0 if series.time is None else float(series.times[0] - t0) / data_time
    if lead < -_WHOLE * dt:
        raise InputError(
            f"{flag} is {t0 if isinstance(t0, str) else write_time(t0)}, which is after the first row, at {first}. "
            "The first state must come before the data. Make it earlier, or leave out the rows before it."
        )
    limits.require("the number of steps from t0 to the data", round(lead / dt), limits.SERIES_LENGTH, "Check t0.")
    return lead if lead > _WHOLE * dt else 0.0
