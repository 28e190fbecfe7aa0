"""Simulate one series or one study, planned by its length or by a table."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError
from mlattractor.files.series import read_series
from mlattractor.files.series.options import python_options
from mlattractor.measurements import Measurements
from mlattractor.models.design.binding import bind
from mlattractor.models.design.clock import on_clock, without_skipped
from mlattractor.models.design.effects import with_new_effects
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.plans import BY, MEASURING, check_labels, check_times, plan_series
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study, parts
from mlattractor.models.model import Model, check_model
from mlattractor.models.parameter_array import ParameterArray
from mlattractor.models.seasonal import check_flow_period, seasonal_for_values
from mlattractor.models.simulation import draw, draw_clean
from mlattractor.randomness import check_seed
from mlattractor.series import Series


def simulate(
    model: Model,
    parameters: Values,
    n: int | None = None,
    seed: int | None = None,
    *,
    covariates: Any = None,
    replicates: Any = None,
    per_series: Any = (),
    random: Mapping[str, str] | None = None,
    synchrony: bool = False,
    design: Any = None,
    times: Any = None,
    period: float | None = None,
    **reading: Any,
) -> Array | Series:
    """Draw a noisy series, or a study of several, from a model.

    Args:
        model: A `Model`.
        parameters: A mapping of the model's parameter names to their values.
        n: The number of time steps.
        seed: The seed of the random numbers. Without one, every call gives another series.
        covariates: A mapping of each covariate's name to its values: `"time"`, a number, a list, or a mapping from
            each replicate's label to one of those.
        replicates: How many series to draw, or their labels.
        per_series: The parameters of which each replicate has its own, given as NAME.LABEL.
        random: The parameters that each replicate draws afresh, each with its law, `"lognormal"` or `"normal"`.
            Give each one's median and `random_sd.NAME` among the parameters.
        synchrony: Whether the replicates' process noises are correlated. Give `synchrony` among the parameters.
        design: A file or a table with a row for each step, in place of `n` and `covariates`.
        times: The time of each row, in place of `n`. A flow's may be uneven.
        period: The length of a season, in a map's steps or a flow's unit of time. Give its coefficients among the
            parameters, as `season_cos1`, `season_sin1` and so on. Those that are left out are zero.
        **reading: How to read the design: the arguments of `read`, such as `by`, `repeats`, `errors` and `trials`.
            With no design, each of the last three is a number, or a list with one for each step.

    Returns:
        An array of shape (n,), or (n, k) if the model observes k quantities. With anything more, such as times or
        covariates, it is a `Series`, which carries those to `fit`.
    """
    check_model(model)
    model, parameters = seasonal_for_values(model, parameters, period=period)
    plan = make_plan(model, n, covariates=covariates, replicates=replicates, design=design, times=times, **reading)
    planned = bind(model, plan, per_series, synchrony=synchrony, random=random)
    series = fill(planned, check_values(planned, parameters), plan, np.random.default_rng(check_seed(seed)))
    carries_more = series.covariates or series.replicates or series.measurements
    return series if carries_more or design is not None or times is not None else np.asarray(series)


def make_plan(
    model: Model, n: int | None, *, covariates: Any, replicates: Any, design: Any, times: Any = None, **reading: Any
) -> Series:
    """The steps, replicates and covariates that `simulate`'s arguments describe."""
    measuring = {} if design is not None else {name: reading.pop(name, None) for name in MEASURING}
    options, labels = python_options(reading, model.covariates, uneven=model.map.flow), check_labels(replicates)
    if design is None:
        for name in [name for name, value in reading.items() if value is not None and value is not False]:
            raise InputError(
                f"{terms.option(name)} says how to read a table, and there is none. Give one with "
                f"{terms.option('design', 'FILE')}, or ask for several series with {terms.option('replicates', 3)}."
            )
        if isinstance(measuring["repeats"], bool):
            times, measuring["repeats"] = _count_repeats(times) if measuring["repeats"] else (times, None)
        if times is not None:
            if n is not None:
                raise InputError(f"{terms.option('times')} gives the series' length. Leave that out.")
            n = len(check_times(times))
        if not isinstance(n, int | np.integer) or n < 1:
            raise InputError(f"the series' length must be a whole number above zero, not {n!r}.")
        plan = plan_series(model, int(n), covariates or {}, labels, times, measuring)
        return plan if times is None else on_clock(model, plan)
    if n is not None or covariates is not None or times is not None:
        raise InputError("a design's rows give the length, the times and the covariates' values. Leave those out.")
    if labels and options.by:
        raise InputError(f"{terms.option('by')} and {terms.option('replicates')} both label the series. Keep one.")
    plan = on_clock(model, read_series(design, [], options.for_quantities(model.map.observed_names)))
    if model.map.flow and model.period is not None and plan.dates is not None:
        check_flow_period(model, plan, model.period)
    return Series.joined(dict.fromkeys(labels, plan), BY) if labels else plan


def _count_repeats(times: Any) -> tuple[Array, Array]:
    """The distinct times, and how often each is listed."""
    if times is None:
        raise InputError(
            f"{terms.option('repeats')} needs to know how many there are. List each time as often as it is measured, "
            f"with {terms.option('times')} or in a {terms.option('design')}."
        )
    return np.unique(check_times(times, repeats=True), return_counts=True)


def fill(study: Study, values: Values, plan: Series, rng: np.random.Generator) -> Series:
    """The plan with observations drawn from its own model. A flow has them only at the times that were asked for."""
    plan = replace(plan, columns=list(study.map.observed_names), lines=None, file=None, description="")
    values = with_new_effects(study, values, rng)
    if plan.measurements is None:
        filled = replace(plan, values=draw(study, values, len(plan), [rng])[0])
    else:
        each = [
            _measure(part.program, part.values, clean, plan.measurements.of_times(part.rows), rng)
            for part, clean in zip(parts(study, values), draw_clean(study, values, len(plan), rng), strict=True)
        ]
        measurements = Measurements.joined(each)
        filled = replace(plan, values=measurements.means(), measurements=measurements)
    if study.map.flow and plan.skipped is not None and plan.skipped.any():
        return without_skipped(filled)
    return filled if plan.measurements else replace(filled, skipped=None)


def _measure(
    program: Program, values: ParameterArray, clean: Array, planned: Measurements, rng: np.random.Generator
) -> Measurements:
    """One series, with a measurement for each row of its design."""
    shape = (len(planned.values), program.observed)
    for name, columns in (("errors", planned.error_columns), ("trials", planned.trial_columns)):
        if len(columns) not in (0, 1, program.observed):
            raise InputError(
                f"{terms.option(name)} names {len(columns)} columns, but the model observes "
                f"{terms.listed(program.map.observed_names)}. Name one for each, or one for all."
            )
    errors = None if planned.errors is None else np.broadcast_to(planned.errors, shape).copy()
    trials = None if planned.trials is None else np.broadcast_to(planned.trials, shape).copy()
    clean = clean[planned.row_times]
    if trials is not None and (most := clean.max(initial=0.0, where=trials >= 0)) > 1:
        message = f"the probability of success rises to {most:.3g}, and is taken as 1. Check the model's units."
        warnings.warn(message, stacklevel=4)
    planned = replace(planned, errors=errors, trials=trials)
    drawn = program.noise_at(values).measure(clean, values.noise_sd, rng, planned)
    if trials is not None:
        drawn[trials == 0] = np.nan
    return replace(planned, values=drawn)
