"""A flow's fitted state between the rows of its data, so that a figure can draw it as a curve."""

from dataclasses import replace

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.filters.likelihood import Likelihood
from mlattractor.inference.state_estimates import signal_band
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study, parts
from mlattractor.models.parameter_array import ParameterArray
from mlattractor.series import Series

_POINTS = 400  # on one series' curve, or one on each row if there are more of those


def is_drawn_between_rows(study: Study) -> bool:
    """A variable that is reset, or that is kicked once in a step, has no smooth course between two rows."""
    if not study.map.flow or study.map.reset:
        return False
    return study.is_diffusion if study.process else bool(study.initial)


def curves_between_rows(study: Study, values: Values, data: Series) -> dict[str, Array]:
    """The times, the clean observations with their band of two s.d., and the number of each point's series. Empty if
    there is no such curve."""
    if not is_drawn_between_rows(study):
        return {}
    times, signals = [], []
    for part, series in zip(parts(study, values), data.parts().values(), strict=True):
        curve = _curve(part.program, part.values, series)
        if curve is None:
            return {}
        times.append(curve[0])
        signals.append(curve[1])
    return {
        "between_times": np.concatenate(times),
        "between_signal": np.concatenate(signals),
        "between_series": np.repeat(np.arange(len(times)), [len(own) for own in times]),
    }


def _curve(program: Program, values: ParameterArray, series: Series) -> tuple[Array, Array] | None:
    """Filter the series again, with many unobserved rows among its own."""
    extended, places = program.extended, program.places(len(series))
    spans = extended.schedule.spans_of(places[-1] + 1)
    counts = np.ceil(_POINTS * spans / spans.sum()).astype(int)
    counts[-1] = 1
    source = np.repeat(np.arange(len(spans)), counts)
    firsts, steps = np.searchsorted(source, np.arange(len(spans))), (spans / counts)[source]
    schedule = replace(extended.schedule, rows=len(source), spans=steps, own_rows=firsts[places])
    dense = extended.on_rows(schedule, source, steps * (np.arange(len(source)) - firsts[source]))
    observations = np.full((len(source), program.observed), np.nan)
    observations[firsts[places]] = series.values
    found = Likelihood.of_series(dense.observed_at(firsts[places], len(source)), observations).filter_series(values)
    if found is None:
        return None
    moments = found.filtered if found.smoothed is None else found.smoothed
    elapsed = np.cumsum(steps) - steps - program.schedule.lead
    band = signal_band(program.family_at(values), moments, values.noise_sd)
    return series.times[0] + program.schedule.unit * elapsed, band
