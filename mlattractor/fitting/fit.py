"""Fit a model to one series or to a study: prepare the problem, search it, find the uncertainty, and check the fit."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.costs import default_cost, find_cost
from mlattractor.errors import InputError
from mlattractor.fitting.data import as_series
from mlattractor.fitting.feasibility import check_enough, nowhere_finite_error, with_possible_start
from mlattractor.fitting.fit_result import Fit
from mlattractor.fitting.learnt import fit_unknown
from mlattractor.fitting.precompile import precompiling_a_fit
from mlattractor.inference.assessment import Assessment, assess, unassessed
from mlattractor.inference.bayes.assignment import check_posterior_options, plan_posterior, with_default_priors
from mlattractor.inference.derived import plan_derived
from mlattractor.inference.estimation import Optimum, find_optimum
from mlattractor.inference.exact_matches import check_zeros, with_bounded_likelihood
from mlattractor.inference.preparation.ranges import default_limits, listed_search, plan_search
from mlattractor.inference.problem import Problem
from mlattractor.inference.uncertainty import Uncertainty, find_uncertainty, with_profiled_estimate
from mlattractor.models.design.binding import bind
from mlattractor.models.design.clock import diffusion_notes
from mlattractor.models.dynamics.maps import refuse_for_unknown
from mlattractor.models.model import Model, check_model
from mlattractor.models.orbits.invariant_measure import ORBIT_LENGTH, check_orbit_length
from mlattractor.models.orbits.starts import condition_on_first, with_data_starts
from mlattractor.models.seasonal import seasonal_for_data
from mlattractor.parallel.threads import Threads
from mlattractor.randomness import check_seed
from mlattractor.reports.progress import progress_counter


def fit(
    model: Model,
    series: Any,
    cost: str | None = None,
    search: Any = None,
    fixed: Values | None = None,
    *,
    by: str | None = None,
    per_series: Any = (),
    random: Mapping[str, str] | None = None,
    synchrony: bool = False,
    period: float | str | None = None,
    harmonics: int | None = None,
    given: int = 0,
    priors: Mapping[str, Any] | None = None,
    posterior: bool = False,
    derived: Mapping[str, str] | None = None,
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
        random: The parameters that each replicate draws afresh, each with its law, `"lognormal"` or `"normal"`.
            The parameter is then their median, and `random_sd.NAME` their s.d., or that of their logarithms.
        synchrony: True adds the parameter `synchrony`, the correlation between any two replicates' process noises at
            one time.
        period: The length of a season, in a map's steps or in a flow's unit of time, which for dates is the day. It
            adds a smooth seasonal term. An unknown map looks for one by itself, unless this is given or is `"none"`.
        harmonics: How many harmonics that term has. By default it has as many as the data support.
        given: How many first steps the likelihood takes as given, so that models with different starts can be ranked.
        priors: A mapping of parameter names to priors, each a text such as `"normal(1, 0.5)"` or a frozen
            `scipy.stats` distribution. Any prior implies `posterior`, and a parameter that has one needs no range.
        posterior: True samples the posterior, so that the estimates are medians and the intervals are central. A
            parameter with no prior gets a flat one over its range.
        derived: A mapping of new names to formulas in the parameters, as in `{"R0": "beta/gamma"}`. Each gets an
            estimate and an interval.
        intervals: False skips the intervals, the adequacy test and the Lyapunov exponents.
        seed: The seed of the checks, of a posterior, and of the intervals of a rough likelihood.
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
            random=bool(random),
            synchrony=synchrony,
            harmonics=harmonics is not None,
            given=bool(given),
            priors=bool(priors),
            posterior=posterior,
            derived=bool(derived),
            intervals=not intervals,
            orbit_length=orbit_length != ORBIT_LENGTH,
        )
        observed = as_series(model, series, reading)
        return fit_unknown(observed, seed=seed, period=period, progress=progress, on_estimate=on_estimate)
    check_model(model)
    named_cost = find_cost(cost) if cost else None
    observed = as_series(model, series, reading | {"by": by})
    mentioned = [*listed_search(search), *(fixed if isinstance(fixed, Mapping) else ())]
    model = seasonal_for_data(model, observed, period=period, harmonics=harmonics, named=mentioned)
    bound, data = bind(model, observed, per_series, synchrony=synchrony, random=random), observed.values
    chosen_cost, advice = (named_cost, []) if named_cost else default_cost(bound)
    advice = [*advice, *diffusion_notes(model, observed)]
    if priors or posterior:
        check_posterior_options(bound, chosen_cost, intervals=intervals)
    check_enough(bound, chosen_cost, observed)
    if given and not chosen_cost.whole_series:
        raise InputError(
            f"{terms.option('given')} needs the likelihood of the whole series. Use {terms.option('cost', 'full')}."
        )
    bound = with_data_starts(condition_on_first(bound, data, given), data)
    check_seed(seed)

    with precompiling_a_fit(bound, chosen_cost, jobs):
        all_priors = None
        if priors or posterior:
            ranges, held, all_priors = plan_posterior(
                bound, chosen_cost, data, search=search, fixed=fixed, priors=priors
            )
        else:
            ranges, held = plan_search(bound, chosen_cost, data, search, fixed)
        users = [name for name, ends in listed_search(search).items() if ends is not None] + list(priors or ())
        length, limits = check_orbit_length(bound, orbit_length), default_limits(bound, ranges, users)
        problem = Problem(bound, chosen_cost, data, ranges, held, length, limits=limits)
        problem, notes = with_possible_start(problem)
        problem = with_bounded_likelihood(problem, is_posterior=bool(all_priors))
        quantities = plan_derived(problem, derived)
        with progress_counter(progress) as report, Threads(jobs, report) as threads:
            optimum = _search(problem, threads, on_estimate)
            if intervals:
                all_priors = all_priors and with_default_priors(bound, all_priors, optimum.problem.ranges)
                threads.stage("posterior" if all_priors else "intervals")
                uncertainty = find_uncertainty(optimum, _generator(seed), threads.parallel_map, quantities, all_priors)
                estimate, assessment = _check(optimum, uncertainty, threads, seed)
            else:
                optimum = with_profiled_estimate(optimum, threads.parallel_map)
                estimate, assessment = optimum.estimate, unassessed(optimum)
    notes += advice
    return Fit(
        optimum,
        observed,
        estimate,
        assessment,
        seed=seed,
        jobs=jobs,
        assessed=intervals,
        notes=notes,
        derived=quantities,
    )


def add_intervals(found: Fit, progress: Callable[[str, int], None] | None = None) -> Fit:
    """What `fit` gives with intervals, from what it gave without them. The search is not repeated."""
    seed, jobs = found._seed, found._jobs
    with Threads(jobs, progress) as threads:
        threads.stage("intervals")
        uncertainty = find_uncertainty(found._optimum, _generator(seed), threads.parallel_map)
        estimate, assessment = _check(found._optimum, uncertainty, threads, seed)
    return Fit(
        found._optimum, found._data, estimate, assessment, seed=seed, jobs=jobs, assessed=True, notes=found._notes
    )


def _search(
    problem: Problem, threads: Threads, on_estimate: Callable[[dict[str, float]], None] | None = None
) -> Optimum:
    threads.stage("search")
    found = find_optimum(problem, threads.parallel_map)
    if np.isnan(found.estimate).any() or (not problem.ranges and np.isinf(problem.cost_at(found.estimate))):
        raise nowhere_finite_error(problem)
    check_zeros(problem, found.estimate)
    if on_estimate:
        on_estimate(dict(zip(problem.ranges, found.problem.as_reported(found.estimate).tolist(), strict=True)))
    return found


def _generator(seed: int) -> np.random.Generator:
    """The spawn key keeps this stream apart from the one that `simulate` makes of the same seed."""
    return np.random.default_rng(np.random.SeedSequence(check_seed(seed), spawn_key=(0x666974,)))


def _check(optimum: Optimum, uncertainty: Uncertainty | None, threads: Threads, seed: int) -> tuple[Array, Assessment]:
    threads.stage("checks")
    return assess(optimum, uncertainty, threads.parallel_map, seed or 0)
