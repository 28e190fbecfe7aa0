"""Fit several models to the same observations, and rank them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike, fspath
from typing import Any

import numpy as np

from mlattractor.arrays import Values
from mlattractor.errors import InputError
from mlattractor.files.series.options import ReadOptions, python_options, read_flags
from mlattractor.fitting.compare.candidates import (
    Candidate,
    SharedOptions,
    check_all_used,
    given_candidates,
    seasonal_candidates,
    standard_candidates,
)
from mlattractor.fitting.compare.comparison import Comparison, RankedFit
from mlattractor.fitting.data import unchecked_series
from mlattractor.fitting.fitted import Fit
from mlattractor.fitting.procedure import fit
from mlattractor.inference.preparation.ranges import listed_search
from mlattractor.models.bound import BoundModel
from mlattractor.models.dynamics.maps import UNKNOWN, describe
from mlattractor.models.dynamics.seasonal_term import NO_SEASON, check_period
from mlattractor.models.model import Model
from mlattractor.models.names import NOISE_SIZES, role
from mlattractor.models.observation_noise import (
    Noise,
    check_measurements,
    check_noise_support,
    make_noise,
    suitable_for,
    suitable_noise,
)
from mlattractor.models.starts import opening
from mlattractor.randomness import check_seed
from mlattractor.reports.progress import progress_counter
from mlattractor.seasons.detection import Season, find_season
from mlattractor.series import Series

# Process noise far below the observation noise changes the likelihood little, and is slow to filter. So multiplied
# noise is first searched from a floor, which is dropped if it binds and the observations could tell less.
_PROCESS_RANGE = (0.03, 3.0)
_TELLING = 5.0  # times that floor; the relative error below which they can
_MOST_GIVEN = 0.5  # of the values; a model that cannot start before then would leave too few to rank the others on


def compare(
    data: Any,
    maps: Any = None,
    *,
    noise: str | None = None,
    process_noise: str | None = None,
    detection_limit: float | None = None,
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
        noise: The observation noise of every map. By default it is chosen to suit the data.
        process_noise: The process noise of every map. By default it is chosen to suit the data.
        detection_limit: The least value that can be observed. By default there is one if the data call for it.
        period: The length of a season in steps. Each map is ranked both with a seasonal term and without. By default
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
    options, named = python_options(reading), _by_name(maps)
    series = unchecked_series(observed_names(named), data, reading, uneven=are_flows(named))
    shared = choose_shared_options(
        series, noise=noise, process_noise=process_noise, limit=detection_limit, search=search, fixed=fixed
    )
    file = fspath(data) if isinstance(data, str | PathLike) else series.file or "DATA"
    with progress_counter(progress) as report:
        seed = check_seed(seed) or 0
        fitter = CandidateFitter(series, shared, file=file, options=options, seed=seed, jobs=jobs, progress=report)
        return rank(fitter, named, period=period, intervals=intervals)


def are_flows(maps: Mapping[str, Any]) -> bool:
    """Whether only flows are compared, so that the times may be uneven."""
    return bool(maps) and all(not isinstance(spec, Model) and describe(spec).flow for spec in maps.values())


def observed_names(maps: Mapping[str, Any]) -> tuple[str, ...]:
    """What the maps observe, which must be the same."""
    names = {describe(spec).observed_names for spec in maps.values() if not isinstance(spec, Model)} or {("x",)}
    if len(names) > 1 and max(map(len, names)) > 1:
        raise InputError(
            "the maps observe different quantities, so they cannot be ranked. Give each the same `observe`."
        )
    return names.pop()


def _by_name(maps: Any) -> dict[str, Any]:
    if maps is None:
        return {}
    if isinstance(maps, Mapping) and not maps.keys() & {"state", "flow", "rule"}:
        return {str(name): spec for name, spec in maps.items()}
    named = {}
    for k, spec in enumerate(maps if isinstance(maps, list | tuple) else [maps]):
        name = spec if isinstance(spec, str) else getattr(spec, "__name__", "")
        named[name if name and (name not in named or isinstance(spec, str)) else f"map {k + 1}"] = spec
    return named


def choose_shared_options(
    series: Series, *, noise: str | None, process_noise: str | None, limit: float | None, search: Any, fixed: Any
) -> SharedOptions:
    """What the user leaves open is chosen to suit the data."""
    family: Noise = suitable_noise(series.values) if series.measurements is None else suitable_for(series.measurements)
    if noise is not None:
        family = make_noise(noise, limit)
    elif limit is not None:
        family = make_noise("lognormal" if family.logarithmic else "normal", limit)
    check_measurements(family, series.measurements)
    check_noise_support(family, series.batch_of_rows(), series.place)
    usual = "normal" if (series.values < 0).any() else "lognormal"
    if not isinstance(fixed or {}, Mapping):
        raise InputError("fixed must map names to numbers, as in {'noise_sd': 0.1}.")
    return SharedOptions(
        family, process_noise or usual, list(series.covariates), listed_search(search), dict(fixed or {})
    )


@dataclass(frozen=True)
class CandidateFitter:
    """The data, and what it takes to fit a candidate to them or to say how."""

    series: Series
    shared: SharedOptions
    file: str
    options: ReadOptions
    seed: int
    jobs: int | None
    progress: Callable[[str, int], None]

    def fit(self, name: str, model: Model, **arguments: Any) -> Fit:
        def report(stage: str, done: int) -> None:
            self.progress(f"{name}: {stage}", done)

        return fit(model, self.series, seed=self.seed, jobs=self.jobs, progress=report, **arguments)

    def command(self, candidate: Candidate, given: int) -> str | None:
        flags = read_flags(self.options, candidate.model.covariates) + ["--given", str(given)]
        return candidate.command(self.file, flags + (["--seed", str(self.seed)] if self.seed else []))


def rank(fitter: CandidateFitter, maps: Mapping[str, Any], *, period: Any, intervals: bool) -> Comparison:
    """Only the best model gets intervals, if it can be trusted. The others are checked at their estimates."""
    shared, series = fitter.shared, fitter.series
    candidates = given_candidates(shared, series.values, maps) if maps else standard_candidates(shared, series.values)
    season = _season_to_try(series, period)
    if season.period is not None:
        candidates += seasonal_candidates(shared, candidates, series, season.period)
    check_all_used(shared, candidates)
    given, failures = _common_start(candidates, series)
    entries = []
    for candidate in candidates:
        if candidate.name not in failures:
            try:
                entries.append(_enter(fitter, *_searched(fitter, candidate, given), given))
            except InputError as error:
                failures[candidate.name] = str(error)
    entries.sort(key=lambda entry: entry.aicc)
    if not entries:
        name, reason = next(iter(failures.items()))
        raise InputError(f"no model could be fitted. For {name}: {reason}")
    if period is None:
        season = _unless_refuted(season, entries)
    if intervals and entries[0].trusted:  # an unconverged likelihood is jagged, and very slow to profile
        best = entries[0].candidate
        entries[0] = _enter(fitter, best, _fit(fitter, best, given, intervals=True), given)
    unknown = _learnt(fitter, season)
    return Comparison(
        entries, failures, unknown, noise=shared.family, process_noise=shared.process_noise, season=season
    )


def _season_to_try(series: Series, period: Any) -> Season:
    if period is None:
        return find_season(series)
    steps = check_period(period)
    return Season(steps, "none was looked for" if steps is None else f"{steps:g} steps, as given")


def _unless_refuted(season: Season, ranked: Sequence[RankedFit]) -> Season:
    """A cycle is not called a season if the best map does without one."""
    seasonal = [entry.found.period is not None for entry in ranked]
    if seasonal[0] or not any(seasonal):
        return season
    return Season(None, f"none is needed. One of {season.period:.4g} steps was tried, and the best map does without it")


def _learnt(fitter: CandidateFitter, season: Season) -> Fit | str:
    """The fit with no map assumed, or why there is none."""
    if fitter.series.replicates or len(fitter.series.columns) > 1:
        return "that is learnt from one quantity in one series. Fit each with the map `unknown`."
    if fitter.series.measurements is not None:
        return "that is learnt from one plain value at each step, with no repeats, standard errors or trials."
    # Left to look for a season itself, it warns of the cycle that may be one.
    period = None if season.doubtful_period else season.period or NO_SEASON
    try:
        return fitter.fit(UNKNOWN, Model(UNKNOWN, covariates=fitter.shared.covariates), period=period)
    except InputError as error:
        return str(error)


def _common_start(candidates: Sequence[Candidate], series: Series) -> tuple[int, dict[str, str]]:
    """The number of first steps that every likelihood takes as given, and why some candidates cannot start."""
    steps, failures = [1], {}
    for candidate in candidates:
        try:
            first = 1 + max(opening(BoundModel(candidate.model), part.values) for part in series.parts().values())
        except InputError as error:
            failures[candidate.name] = str(error)
            continue
        taken = sum(np.sum(~np.isnan(part.values[:first])) for part in series.parts().values())
        if taken > _MOST_GIVEN * np.sum(~np.isnan(series.values)) and first > max(steps) and len(steps) > 1:
            failures[candidate.name] = f"zeros and gaps leave no state to start from until step {first}."
        else:
            steps.append(first)
    return max(steps), failures


def _fit(fitter: CandidateFitter, candidate: Candidate, given: int, *, intervals: bool) -> Fit:
    ranges = {"search": candidate.search, "fixed": candidate.fixed}
    return fitter.fit(candidate.name, candidate.model, cost="full", given=given, intervals=intervals, **ranges)


def _searched(fitter: CandidateFitter, candidate: Candidate, given: int) -> tuple[Candidate, Fit]:
    """The estimate, and the candidate with the ranges that gave it."""
    model, named = candidate.model, [*candidate.search, *candidate.fixed]
    multiplied = model.process and model.process.power == 0 and model.family.logarithmic
    if multiplied and not any(role(name) in NOISE_SIZES for name in named):
        floored = replace(candidate, search=candidate.search | {"process_sd": _PROCESS_RANGE})
        found, (low, high) = _fit(fitter, floored, given, intervals=False), _PROCESS_RANGE
        size, sd = found.estimates["process_sd"], found.estimates.get("noise_sd", 0.0)
        _, widths = model.family.locate(model.family.read(fitter.series.values, sd), sd)
        telling = np.nanmedian(widths / model.family.gain(sd)) < _TELLING * low
        if size < 0.99 * high and (size > 1.01 * low or not telling):
            return floored, found
    return candidate, _fit(fitter, candidate, given, intervals=False)


def _enter(fitter: CandidateFitter, candidate: Candidate, found: Fit, given: int) -> RankedFit:
    held = _fit(fitter, replace(candidate, search={}, fixed=found.fixed | found.estimates), given, intervals=True)
    k = len(found.estimates)
    n = sum(int(np.sum(~np.isnan(part.values[given:]))) for part in fitter.series.parts().values())
    if n <= k + 1:
        raise InputError(f"{n} observations are too few to rank a model of {k} parameters.")
    aicc = 2 * found.cost_value + 2 * k + 2 * k * (k + 1) / (n - k - 1)
    return RankedFit(candidate, found, held, aicc=aicc, observations=n, command=fitter.command(candidate, given))
