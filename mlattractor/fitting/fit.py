"""Fit a model to one series or to a study, from the choice of ranges to the checks."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.costs import FULL, default_cost, find_cost
from mlattractor.costs.base import Cost
from mlattractor.errors import InputError, blame
from mlattractor.fitting.data import as_series
from mlattractor.fitting.feasibility import check_scale, has_stationary_law, is_ever_finite
from mlattractor.fitting.fit_result import Fit
from mlattractor.fitting.learnt import fit_unknown
from mlattractor.fitting.precompile import precompiling
from mlattractor.inference.assessment import Assessment, assess, unassessed
from mlattractor.inference.bayes.assignment import check_posterior_options, plan_posterior
from mlattractor.inference.bayes.priors import Prior
from mlattractor.inference.estimation import Optimum, find_optimum
from mlattractor.inference.preparation.ranges import listed_search, plan_search
from mlattractor.inference.preparation.transients import starts_off_attractor
from mlattractor.inference.problem import Problem
from mlattractor.models.bound import BoundModel
from mlattractor.models.dynamics.maps import refuse_for_unknown
from mlattractor.models.escapes import escape_error
from mlattractor.models.invariant_measure import ORBIT_LENGTH, check_orbit_length
from mlattractor.models.model import Model, check_model, with_free_start
from mlattractor.models.seasonal import seasonal_for_data
from mlattractor.models.starts import given_first, near, opening
from mlattractor.models.study import bind, parts, redefined
from mlattractor.parallel.threads import Threads
from mlattractor.randomness import check_seed
from mlattractor.reports.progress import progress_counter
from mlattractor.series import Series

_SHORTEST = 5  # values in all
_SHORTEST_REPLICATE = 3
_PILOT = 400  # a series five times this long is first tried on this many values
_HOPELESS = 2.0  # s.d. by which the adequacy test must put the data beyond all of its simulations
# What the search found for each living fit that has no intervals yet. It is kept out of the fit, which may be pickled.
_searches: WeakKeyDictionary[Fit, tuple[Optimum, Series]] = WeakKeyDictionary()


def fit(
    model: Model,
    series: Any,
    cost: str | None = None,
    search: Any = None,
    fixed: Values | None = None,
    *,
    by: str | None = None,
    per_series: Any = (),
    period: float | str | None = None,
    harmonics: int | None = None,
    given: int = 0,
    priors: Mapping[str, Any] | None = None,
    posterior: bool = False,
    intervals: bool = True,
    seed: int = 0,
    jobs: int | None = None,
    orbit_length: int = ORBIT_LENGTH,
    progress: Callable[[str, int], None] | bool | None = None,
    on_estimate: Callable[[dict[str, float]], None] | None = None,
    **reading: Any,
) -> Fit:
    """Estimate a model's parameters from a series, with 95% intervals and checks of the fit.

    With every parameter fixed, the model is only evaluated and checked. With `Model("unknown")`, the map itself is
    learnt by sampling, so there the seed moves every number a little.

    Args:
        model: The `Model` to fit.
        series: An array in which NaN is a missing value, a file's path, a pandas or polars table, a mapping of names
            to columns, or what `read` returns.
        cost: What to minimise: `"full"`, `"ml"`, `"ml2"` and so on, `"tls"` or `"ls"`. The default is `"full"`, or
            `"ml3"` for a state of more than three dimensions if that can serve the model.
        search: A mapping of parameter names to (low, high), or to None for the default range; or a list of names.
            The map's parameters, `noise_sd` and any `process_sd` are searched anyway, unless they are fixed.
        fixed: A mapping of parameter names to the values at which they are held.
        by: The column that labels stacked series. They are replicates, which share their parameters.
        per_series: The parameters of which each replicate has its own. They are reported as NAME.LABEL.
        period: The length of a season in steps, which need not be whole. It adds a smooth seasonal term to the map.
            An unknown map looks for a season by itself, unless this is given or is `"none"`.
        harmonics: How many harmonics that term has. By default it has as many as the data support.
        given: How many first steps the likelihood takes as given, so that models with different starts can be ranked.
        priors: A mapping of parameter names to priors, each a text such as `"normal(1, 0.5)"` or a frozen
            `scipy.stats` distribution. Any prior implies `posterior`, and a parameter that has one needs no range.
        posterior: True samples the posterior, so that the estimates are medians and the intervals are central. A
            parameter with no prior gets a flat one over its range.
        intervals: False skips the intervals and the checks.
        seed: The seed of the simulations behind the intervals and checks. Estimates depend on it only in a posterior.
        jobs: How many cores to use; by default all. No result depends on it.
        orbit_length: The length of the orbit that stands for the attractor in the `ml` costs.
        progress: A function to call with the stage's name and the number of evaluations so far. By default long work
            shows a bar on a terminal or in a notebook, and False hides it.
        on_estimate: A function to call with the estimates as soon as the search ends, before the intervals and checks.
        **reading: How to read a file or a table: the arguments of `read`, such as `column` and `time`.

    Returns:
        A `Fit`. Read its `warnings` and `adequacy_p` before quoting its estimates.

    Raises:
        InputError: If the data, the model and the options do not suit one another.
    """
    if isinstance(model, Model) and model.map.unknown:
        refuse_for_unknown(
            cost=cost is not None,
            search=bool(search),
            fixed=bool(fixed),
            by=by is not None,
            per_series=bool(per_series),
            harmonics=harmonics is not None,
            given=bool(given),
            priors=bool(priors),
            posterior=posterior,
            intervals=not intervals,
            orbit_length=orbit_length != ORBIT_LENGTH,
        )
        observed = as_series(model, series, reading)
        return fit_unknown(observed, seed=seed, period=period, progress=progress, on_estimate=on_estimate)
    check_model(model)
    named = find_cost(cost) if cost else None
    observed = as_series(model, series, reading | {"by": by})
    mentioned = [*listed_search(search), *(fixed if isinstance(fixed, Mapping) else ())]
    model = seasonal_for_data(model, observed, period=period, harmonics=harmonics, named=mentioned)
    bound, data = bind(model, observed, per_series), observed.values
    chosen, advice = (named, []) if named else default_cost(bound)
    if priors or posterior:
        check_posterior_options(bound, chosen, intervals=intervals)
    _check_enough(bound, chosen, observed)
    if given and not chosen.exact:
        raise InputError(
            f"{terms.option('given')} needs the likelihood of the whole series. Use {terms.option('cost', 'full')}."
        )
    bound = near(given_first(bound, data, given), data)
    rng = _generator(seed)

    with precompiling(bound, chosen, jobs):
        if priors or posterior:
            ranges, held, assigned = plan_posterior(bound, chosen, data, search=search, fixed=fixed, priors=priors)
        else:
            (ranges, held), assigned = plan_search(bound, chosen, data, search, fixed), None
        problem, notes = _startable(Problem(bound, chosen, data, ranges, held, check_orbit_length(bound, orbit_length)))
        with progress_counter(progress) as report, Threads(jobs, report) as threads:
            estimate, assessment, optimum = None, Assessment(), None
            if intervals and _needs_pilot(problem) and not assigned:
                estimate, assessment = _pilot(problem, threads, rng, seed or 0)
            if estimate is None:
                optimum = _search(problem, threads, on_estimate)
                if intervals:
                    estimate, assessment = _assess(optimum, threads, rng, seed=seed or 0, priors=assigned)
                else:
                    estimate, assessment = optimum.estimate, unassessed(optimum)
    assessment.warnings[:0] = notes + advice
    found = Fit(problem, observed, estimate, assessment, seed=seed, jobs=jobs, assessed=intervals)
    if optimum and not intervals:
        _searches[found] = optimum, observed
    return found


def add_intervals(found: Fit, *, seed: int, jobs: int | None, progress: Callable[[str, int], None]) -> Fit:
    """What `fit` gives with intervals, from what it gave without them. The search is not repeated."""
    (optimum, observed), rng = _searches[found], _generator(seed)
    problem, estimate, assessment = optimum.problem, None, Assessment()
    with Threads(jobs, progress) as threads:
        if _needs_pilot(problem):
            estimate, assessment = _pilot(problem, threads, rng, seed)
        if estimate is None:
            estimate, assessment = _assess(optimum, threads, rng, seed=seed)
    return Fit(problem, observed, estimate, assessment, seed=seed, jobs=jobs, assessed=True)


def _generator(seed: int) -> np.random.Generator:
    """The spawn key keeps its stream apart from the one that `simulate` makes of the same seed."""
    return np.random.default_rng(np.random.SeedSequence(check_seed(seed), spawn_key=(0x666974,)))


def _startable(problem: Problem) -> tuple[Problem, list[str]]:
    """The problem, with a free start and a warning if its model has no stationary law to start from."""
    if has_stationary_law(problem):
        check_scale(problem)
        return problem, []
    free = replace(problem, model=redefined(problem.model, with_free_start(problem.model.definition)))
    if not is_ever_finite(free):
        raise _nowhere_finite(problem)
    return free, [
        "the model has no stationary law to draw a first state from: its orbits drift away, escape or die out. "
        f"So the start was left free, as with {terms.option('initial', 'free')}. Give that to say so."
    ]


def _nowhere_finite(problem: Problem) -> InputError:
    """With the cause at the middle of the ranges."""
    model, values = problem.model, problem.values(problem.range_box.from_unit(np.full(len(problem.ranges), 0.5)))
    first = parts(model, values)[0]
    cause = escape_error(first.model, first.values)
    if not model.initial and starts_off_attractor(model, problem.series):
        cause = InputError(f"{cause} The data begin far from where they end, so try {terms.option('initial', 'free')}.")
    if not problem.ranges:
        return InputError(f"the cost is infinite: {cause}")
    return InputError(f"the cost is infinite throughout the search. For instance, {cause}")


def _check_enough(model: BoundModel, cost: Cost, series: Series) -> None:
    for label, rows, one in model.replicates:
        fewest = max(_SHORTEST_REPLICATE, model.map.memory + 1 if model.free_start else 0)
        leaving = terms.leaving_out(series.by or "COLUMN", label)
        if (present := _present(series.values[rows])) < fewest:
            raise InputError(
                f"the series {label!r} is too short to use: it has {present} of the {fewest} values needed. "
                f"Leave it out with {leaving}."
            )
        if model.free_start:
            with blame(f"the series {label!r} (which {leaving} leaves out)"):
                opening(one, series.values[rows])
    cost.check_data(model, series.values[None])
    if (present := model.count_measurements(series.values).max(axis=1).sum()) < _SHORTEST:
        raise InputError(f"{present} values are too few to fit. At least {_SHORTEST} are needed.")


def _present(series: Array) -> int:
    return int((~np.isnan(series)).any(axis=1).sum())


def _search(
    problem: Problem, threads: Threads, on_estimate: Callable[[dict[str, float]], None] | None = None
) -> Optimum:
    threads.stage("search")
    found = find_optimum(problem, threads.spread)
    if np.isnan(found.estimate).any() or (not problem.ranges and np.isinf(problem.cost_at(found.estimate))):
        raise _nowhere_finite(problem)
    if on_estimate:
        on_estimate(dict(zip(problem.ranges, found.estimate.tolist(), strict=True)))
    return found


def _assess(
    found: Optimum, threads: Threads, rng: np.random.Generator, *, seed: int, priors: Mapping[str, Prior] | None = None
) -> tuple[Array, Assessment]:
    return assess(found, priors=priors, spread=threads.spread, rng=rng, stage=threads.stage, seed=seed)


def _needs_pilot(problem: Problem) -> bool:
    is_one_system = not (problem.model.replicates or problem.model.driven)
    return problem.cost is FULL and len(problem.series) >= 5 * _PILOT and is_one_system


def _pilot(problem: Problem, threads: Threads, rng: np.random.Generator, seed: int) -> tuple[Array | None, Assessment]:
    """The fit to a long series' beginning, if that alone refutes the model. Refining a wrong model can take hours."""
    head = problem.series[:_PILOT]
    if np.isnan(head).mean() > 0.5:
        return None, Assessment()
    estimate, assessment = _assess(_search(replace(problem, series=head), threads), threads, rng, seed=seed)
    if assessment.adequacy is None or assessment.adequacy.margin < _HOPELESS:
        return None, Assessment()
    assessment.exact = False
    assessment.warnings.insert(
        1,
        f"the first {_PILOT} values refute the model beyond doubt, so the estimates, intervals and checks come from "
        "those alone. The log-likelihood is that of the whole series. "
        f"Use {terms.choose('--no-intervals', 'intervals=False')} to fit all of it regardless.",
    )
    return estimate, assessment
