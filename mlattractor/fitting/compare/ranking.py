"""Fit several models to the same observations, and rank them.

The steps are: choose the noises, list the candidates, look for a season, fit and score each candidate, give the best
one intervals, and fit the unknown map for its verdict on chaos.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from os import PathLike, fspath
from typing import Any, cast

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Values
from mlattractor.errors import InputError
from mlattractor.files.series import is_readable
from mlattractor.files.series.options import python_options
from mlattractor.fitting.compare.candidate_fits import CandidateFitter, RankedFit, fit_candidate, with_intervals
from mlattractor.fitting.compare.candidates import (
    Candidate,
    are_flows,
    check_all_used,
    check_comparable,
    given_candidates,
    maps_by_name,
    observed_names,
    own_period,
    seasonal_candidates,
    standard_candidates,
    whole_models,
)
from mlattractor.fitting.compare.comparison import Comparison
from mlattractor.fitting.compare.shared_options import SharedOptions, choose_noises
from mlattractor.fitting.data import unchecked_series
from mlattractor.fitting.learnt import LearntFit
from mlattractor.fitting.precompile import precompiling_the_usual_maps
from mlattractor.models.design.clock import on_clock, time_in_step
from mlattractor.models.design.program import Program
from mlattractor.models.dynamics.maps import UNKNOWN
from mlattractor.models.dynamics.seasonal_term import NO_SEASON, check_period
from mlattractor.models.model import Model
from mlattractor.models.orbits.starts import first_state_row
from mlattractor.models.seasonal import check_flow_period
from mlattractor.randomness import check_seed
from mlattractor.reports.progress import progress_counter
from mlattractor.seasons.detection import Season, find_season
from mlattractor.series import Series

_log = logging.getLogger(__name__)
_NOT_SOUGHT = "none is sought when whole models are compared. Fit the map `unknown` for one."
_MORE_GIVEN = 2  # steps that may be added to those that the models seem to need
_MOST_GIVEN = 0.5  # of the values; a model that cannot start before then would leave too few to rank the others on


def compare(
    data: Any,
    maps: Any = None,
    *,
    noise: str | Mapping[str, str] | None = None,
    process_noise: str | None = None,
    detection_limit: float | Mapping[str, float | None] | None = None,
    period: float | str | None = None,
    search: Any = None,
    fixed: Values | None = None,
    intervals: bool = True,
    seed: int = 0,
    jobs: int | None = None,
    progress: Callable[[str, int], None] | bool | None = None,
    **reading: Any,
) -> Comparison:
    """Fit several maps to the data, rank them by AICc, and ask whether the data are chaotic whatever the map.

    Args:
        data: A series, in any form that `fit` takes.
        maps: A list of maps, or a mapping of names to maps. The default is a random walk and the usual population maps.
            A `Model` may stand in place of a map, and then keeps its own noises, first state and season.
        noise: The observation noise of every map, as for `Model`. By default it is chosen to suit the data.
        process_noise: The process noise of every map. By default it is chosen to suit the data.
        detection_limit: The least value that can be observed. By default there is one if the data call for it.
        period: The length of a season in steps or, if only flows are compared, in their unit of time.
            Each map is ranked both with a seasonal term and without. By default
            a season is looked for, and `"none"` switches that off.
        search: As for `fit`. Each range applies to the maps that have a parameter of that name.
        fixed: As for `fit`. Each value applies to the maps that have a parameter of that name.
        intervals: False leaves out the best model's intervals, which can take longer than all the rest. A model whose
            likelihood is in doubt never gets them.
        seed: The seed of the checks, the intervals and the unknown map.
        jobs: How many cores to use; by default all. No result depends on it.
        progress: As for `fit`.
        **reading: How to read a file or a table: the arguments of `read`, such as `column`, `by` and `covariate`.

    Returns:
        A `Comparison`.
    """
    options, named = python_options(reading), maps_by_name(maps)
    models = whole_models(named)
    noises: dict[str, Any] = {"noise": noise, "process_noise": process_noise, "detection_limit": detection_limit}
    all_whole = bool(models) and len(models) == len(named)
    for name, value in noises.items():
        if all_whole and value is not None:
            raise InputError(f"{terms.option(name)} is for plain maps. Give it to each model instead.")
    needed = {name: name for model in models for name in model.covariates}
    if needed and is_readable(data):
        reading = reading | {"covariate": needed | dict(options.covariates)}
    quantities, by_name = observed_names(named)
    series = unchecked_series(quantities, data, reading, uneven=are_flows(named), by_name=by_name)
    if series.file:
        _log.info(series.description)
    if not all_whole:
        noises = choose_noises(series, quantities, **noises)
    shared = SharedOptions.of(series, noises, search=search, fixed=fixed)
    file = fspath(data) if isinstance(data, str | PathLike) else series.file or "DATA"
    ahead = nullcontext() if named else precompiling_the_usual_maps(jobs)
    with ahead, progress_counter(progress) as report:
        seed = check_seed(seed) or 0
        fitter = CandidateFitter(series, shared, file=file, options=options, seed=seed, jobs=jobs, progress=report)
        return rank(fitter, named, period=period, intervals=intervals)


def rank(fitter: CandidateFitter, maps: Mapping[str, Any], *, period: Any, intervals: bool) -> Comparison:
    """Only the best model gets intervals, if it can be trusted. The others are checked at their estimates."""
    shared, series = fitter.shared, fitter.series
    candidates = given_candidates(shared, series.values, maps) if maps else standard_candidates(shared, series.values)
    flow = candidates[0].model if are_flows(maps) else None
    all_whole = len(whole_models(maps)) == len(candidates)  # the user has then said all that is to be tried
    season = _season_to_try(series, NO_SEASON if all_whole and period is None else period, flow)
    if season.period is not None:
        candidates += seasonal_candidates(shared, candidates, series, season.period)
    check_all_used(shared, candidates)
    check_comparable(candidates)
    given, failures = _steps_given(candidates, series)
    ranked, given = _on_the_same_observations(fitter, candidates, given, failures)
    if season.doubtful_period and not any(one.is_adequate for one in ranked):
        plain = [one.candidate for one in ranked]
        seasonal = seasonal_candidates(shared, plain, series, season.doubtful_period)
        ranked = sorted(ranked + _fitted_in_order(fitter, seasonal, given, failures), key=lambda one: one.aicc)
        if ranked[0].found.period is not None and ranked[0].is_adequate:
            season = Season(season.doubtful_period, f"{season.doubtful_period:g} steps, since no map fits without it")
    elif period is None:
        season = _unless_refuted(season, ranked)
    if intervals and ranked[0].trusted:  # an unconverged likelihood is jagged, and very slow to profile
        ranked[0] = with_intervals(fitter, ranked[0], given)
    unknown = _NOT_SOUGHT if all_whole else _fit_unknown_map(fitter, season)
    if flow and season.period is not None:
        season = season._replace(period=own_period(flow, series, season.period))
    return Comparison(ranked, failures, unknown, season=season)


def _fitted_in_order(
    fitter: CandidateFitter, candidates: Sequence[Candidate], given: int, failures: dict[str, str]
) -> list[RankedFit]:
    """The best comes first. Each candidate that cannot be fitted is added to `failures`, with the reason."""
    fits = []
    for candidate in candidates:
        if candidate.name not in failures:
            try:
                fits.append(fit_candidate(fitter, candidate, given))
            except InputError as error:
                failures[candidate.name] = str(error)
    return sorted(fits, key=lambda one: one.aicc)


def _on_the_same_observations(
    fitter: CandidateFitter, candidates: Sequence[Candidate], least: int, failures: dict[str, str]
) -> tuple[list[RankedFit], int]:
    """The fits in order, and how many first steps they take as given. That may be more than the `least`, since only a
    fit shows that a model has no stationary law, or that it matches its first observations exactly."""
    for given in range(least, least + _MORE_GIVEN + 1):
        ranked = _fitted_in_order(fitter, candidates, given, failures)
        if not ranked:
            name, reason = next(iter(failures.items()))
            raise InputError(f"no model could be fitted. For {name}: {reason}")
        names = {one.found.conditioned_on: one.candidate.name for one in ranked}
        if len(names) == 1:
            return ranked, given
    raise InputError(
        f"{names[max(names)]} and {names[min(names)]} cannot be ranked, as they take different observations as given. "
        "Leave out the rows before the first that varies, and give both the same kind of first state."
    )


def _season_to_try(series: Series, period: Any, flow: Model | None) -> Season:
    """Its period is in steps. One that is given is too, unless only flows are compared, of which `flow` is one."""
    if period is None:
        return find_season(series)
    if flow and (length := check_period(period, flow=True)):
        check_flow_period(flow, on_clock(flow, series), length)
        return Season(length / time_in_step(flow, series), f"{length:g} units of time, as given")
    steps = check_period(period)
    return Season(steps, "none was looked for" if steps is None else f"{steps:g} steps, as given")


def _unless_refuted(season: Season, ranked: Sequence[RankedFit]) -> Season:
    """A cycle is not called a season if the best map does without one."""
    seasonal = [one.found.period is not None for one in ranked]
    if season.period is None or seasonal[0] or not any(seasonal):
        return season
    return Season(None, f"none is needed. One of {season.period:.4g} steps was tried, and the best map does without it")


def _fit_unknown_map(fitter: CandidateFitter, season: Season) -> LearntFit | str:
    """The fit with no map assumed, or why there is none."""
    if fitter.series.replicates or len(fitter.series.columns) > 1:
        return "that is learnt from one quantity in one series. Fit each with the map `unknown`."
    if fitter.series.measurements is not None:
        return "that is learnt from one plain value at each step, with no repeats, standard errors, trials or limits."
    # Left to look for a season itself, it warns of the cycle that may be one.
    period = None if season.doubtful_period else season.period or NO_SEASON
    try:
        return cast(LearntFit, fitter.fit(UNKNOWN, Model(UNKNOWN, covariates=fitter.shared.covariates), period=period))
    except InputError as error:
        return str(error)


def _steps_given(candidates: Sequence[Candidate], series: Series) -> tuple[int, dict[str, str]]:
    """The number of first steps that every likelihood takes as given, and why some candidates cannot start."""
    steps, failures = [0], {}
    for candidate in candidates:
        model = candidate.model
        if not model.free_start:  # with exact observations, a known start says nothing of the first
            steps.append(int(model.known_start is not None and model.family.noiseless))
            continue
        try:
            first = 1 + max(first_state_row(Program.of(model), part.values) for part in series.parts().values())
        except InputError as error:
            failures[candidate.name] = str(error)
            continue
        taken = sum(np.sum(~np.isnan(part.values[:first])) for part in series.parts().values())
        if taken > _MOST_GIVEN * np.sum(~np.isnan(series.values)) and first > max(steps) and len(steps) > 1:
            failures[candidate.name] = f"zeros and gaps leave no state to start from until step {first}."
        else:
            steps.append(first)
    return max(steps), failures
