"""The one unit of time in which a model reads some data.

A map counts steps, so it takes a series as the reader lays it out. A flow takes the times as they were written, and
dates as days. Its rows are at equal steps only if those exact times are, whichever way they were written.
"""

import math
from dataclasses import replace

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.dates import DAY, days_in, in_months, name_span, write_time
from mlattractor.errors import InputError
from mlattractor.models.dynamics.events import Repeating
from mlattractor.models.model import Model
from mlattractor.series import EXACT_SLACK, SPARSEST, Series, usual_gap

# Times look like equal steps if this share of their gaps are within that share of the usual one, as months are.
_MOST_GAPS, _NEARLY_EQUAL = 0.75, 0.1


def on_clock(model: Model, series: Series) -> Series:
    """The series with the times that this model takes it to have."""
    if not model.map.flow:
        return series
    dt = model.map.dt
    if dt is None and series.time_doubt:
        raise InputError(series.time_doubt)
    if series.time_doubt or not series.timed:
        return _counted(series, model.dt)
    exact = _on_steps(
        as_written(series), acts=any(not event.is_timed for event in model.map.events), starts=bool(model.known_start)
    )
    if dt is None or (exact.step and math.isclose(exact.step, dt, rel_tol=EXACT_SLACK)):
        return exact
    if series.uneven and exact.uneven:
        raise InputError(
            f"the times are uneven, so {terms.option('dt')} cannot be the time between them. Leave it out."
        )
    even = exact if series.uneven else series  # each of its steps lasts dt, in a unit of the user's own
    _check_one_unit(model, even, dt)
    return even


def model_step(model: Model, series: Series) -> float:
    """The usual time between rows, in the model's unit."""
    if not model.map.flow:
        return 1.0
    if series.uneven:
        return series.usual_gap
    return model.map.dt or series.step or model.map.usual_dt


def time_in_step(model: Model, series: Series) -> float:
    """The model's time in one step of a series as it was read, which for dates that go by months is a mean month."""
    timed = on_clock(model, series)
    if model.map.flow and model.map.dt is None and series.unit is not None and timed.unit is not None:
        return series.usual_gap * days_in(series.unit) / days_in(timed.unit)
    return model_step(model, timed)


def time_unit(model: Model, series: Series) -> str | None:
    """The model's unit in words, or None if the times are plain numbers."""
    if series.unit is None:
        return None
    return name_span(series.unit, series.usual_gap / model_step(model, series))


def diffusion_notes(model: Model, series: Series) -> list[str]:
    """A warning if times that look like equal steps are not, and so change what process_sd means."""
    if model.process is None or model.diffusion or not series.uneven:
        return []
    steps = np.concatenate([np.diff(part.times[part.measured]) for part in series.parts().values()]) / series.usual_gap
    if not len(steps) or np.quantile(np.abs(steps - 1), _MOST_GAPS) > _NEARLY_EQUAL:
        return []
    return [
        "the times are only nearly at equal steps, so the process noise acts all the time, and process_sd is per "
        f"square root of {time_unit(model, series) or 'unit time'} and not per step. To mean that at any times, add "
        f"{terms.choose('--diffusion', 'diffusion=True')}."
    ]


def _counted(series: Series, dt: float) -> Series:
    """Rows with no times of their own are dt apart, from zero."""
    times = np.concatenate([dt * np.arange(len(part)) for part in series.parts().values()])
    return replace(series, times=times, time=None, step=dt, time_doubt="")


def _check_one_unit(model: Model, series: Series, dt: float) -> None:
    """Where dt is not the data's own step, a number that is a time could be in either unit."""
    if math.isclose(series.usual_gap, dt, rel_tol=EXACT_SLACK):
        return
    numbers = [f"the covariate {name}" for name in model.covariates if name in series.time_covariates]
    if isinstance(model.t0, float):
        numbers.append(terms.option("t0"))
    for event in model.map.listed_events:
        if isinstance(event.at, Repeating) or (event.is_timed and series.dates is None):
            numbers.append("the times of events")
    if numbers:
        raise InputError(
            f"{terms.option('dt')} is {dt:g}, which is not the step of the time column, so {numbers[0]} and the rates "
            f"would be in different units. Leave it out, or write the time column in the unit that you want."
        )


def as_written(series: Series) -> Series:
    """The table's own rows at their exact times. Dates become days since the earliest."""
    step = series.step if series.step_given else None
    written = series.when if series.written is None else series.written
    dated = written.dtype.kind == "M"
    if dated and series.unit is not None and in_months(series.unit):
        step = None  # months differ in length
    if step is not None:  # the user has said that the times are rounded ones on these steps
        times = series.times * (step / series.usual_gap)
    else:
        times = (written - written.min()) / DAY if dated else written
    exact = replace(
        series,
        times=times,
        time=series.time or ("time (days)" if dated else None),
        unit=DAY if dated else series.unit,
        covariates=series.covariates | dict.fromkeys(series.time_covariates, times),
        written=None,
        date_step=None,
        step=step,
        step_given=step is not None,
    )
    return without_skipped(exact)


def without_skipped(series: Series) -> Series:
    """The table's own rows, as an uneven series."""
    parts = replace(series, uneven=True).parts().values()
    return _joined(series, [part if part.skipped is None else part.at(~part.skipped) for part in parts])


def _joined(like: Series, parts: list[Series]) -> Series:
    if not like.replicates:
        return replace(parts[0], description=like.description)
    study = Series.joined(dict(zip(like.replicates, parts, strict=True)), like.by or "")
    return replace(study, description=like.description)


def _on_steps(series: Series, *, acts: bool, starts: bool) -> Series:
    """The series at equal steps, if every row that matters lies on them. No time moves.

    The step comes from the rows that have values, so that an empty row cannot change what a step is.
    """
    parts = list(series.parts().values())
    gaps = [usual_gap(part.times[part.measured]) for part in parts if part.measured.sum() > 1]
    step = series.step or min(gaps, default=series.usual_gap)
    needed = [_needed_rows(part, acts=acts, starts=starts) for part in parts]
    spans = np.array([np.ptp(part.times[rows]) for part, rows in zip(parts, needed, strict=True)])
    steps = np.rint(spans / step).sum()
    if not series.step_given:
        if steps > SPARSEST * sum(rows.sum() for rows in needed):
            return series
        if steps:  # this is exact for a step such as 0.1, which each gap rounds
            step = float(write_time(spans.sum() / steps))
    even = []
    for part, rows in zip(parts, needed, strict=True):
        counts = (part.times - part.times[rows][0]) / step
        on_step = np.abs(counts - np.rint(counts)) <= EXACT_SLACK
        on_step &= rows | ~np.isin(np.rint(counts), np.rint(counts[rows]))
        positions = np.rint(counts[on_step]).astype(int)
        if not on_step[rows].all() or not np.diff(positions).all():
            return series
        even.append(with_skipped(part.at(on_step), positions - positions[0], step))
    return _joined(series, even)


def _needed_rows(series: Series, *, acts: bool, starts: bool) -> Array:
    """The rows that have a value, or at which a covariate changes, an event acts or the first state holds."""
    needed = series.measured | acts
    for name, values in series.covariates.items():
        if not series.slope(name):
            needed[1:] |= np.diff(values) != 0
    needed[0] |= starts or not needed.any()
    return needed


def with_skipped(series: Series, positions: Array, step: float) -> Series:
    """One series whose rows lie at these steps, with the steps between them skipped."""
    length = positions[-1] + 1
    before = np.searchsorted(positions, np.arange(length), side="right") - 1
    later = step * (np.arange(length) - positions[before])
    held, skipped = series.at(before), later > 0
    times = held.times + later
    return replace(
        held,
        values=np.where(skipped[:, None], np.nan, held.values),
        times=times,
        lines=None if held.lines is None else np.where(skipped, 0, held.lines),
        dates=None if held.dates is None else np.where(skipped, series.dates_at(times), held.dates),
        covariates={name: values + series.slope(name) * later for name, values in held.covariates.items()},
        measurements=series.measurements and series.measurements.moved_to(positions, length),
        step=step,
        uneven=False,
        skipped=skipped,
    )
