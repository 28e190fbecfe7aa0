"""How uncertain an estimate is: read from its posterior, from a smooth likelihood's profiles, or from a sample of a
rough one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.base import ONLY_INEXACT
from mlattractor.inference.bayes.marginals import marginal_curves
from mlattractor.inference.bayes.posterior import CENTRAL, Posterior, sample_posterior
from mlattractor.inference.bayes.priors import Prior
from mlattractor.inference.derived import Derived
from mlattractor.inference.estimation import Optimum
from mlattractor.inference.intervals.all_profiles import ProfileSet, trace_profiles
from mlattractor.inference.intervals.covariance import inverse_information, where_normal
from mlattractor.inference.intervals.from_profiles import level_points, profile_curve, separate_minima
from mlattractor.inference.intervals.from_sample import SampledProfile, separate_maxima
from mlattractor.inference.intervals.of_function import FunctionProfile
from mlattractor.inference.intervals.profile_likelihood import Profile
from mlattractor.inference.intervals.result import DRAWS, TEXTBOOK, Curve
from mlattractor.inference.intervals.temperature import fitted_temperature
from mlattractor.inference.objective import Objective, ParallelMap
from mlattractor.inference.parametric_bootstrap import simulate_like
from mlattractor.inference.problem import Problem
from mlattractor.inference.sampling.around_search import searched_starts, smooth_starts, tempered_density
from mlattractor.inference.sampling.importance import Sample, sample
from mlattractor.inference.sampling.starts import Start
from mlattractor.inference.search.trust_region import Iterate
from mlattractor.inference.suggested_starts import other_noise_shares
from mlattractor.inference.thresholds import Thresholds, calibrated_thresholds, derived_threshold, regression_thresholds
from mlattractor.randomness import fixed_rng

_DRAWS_STREAM = 20  # which of the fixed streams
_CHECKED_DRAWS = 500  # of a posterior, for the exponents; the probability of chaos is then good to about 0.02
_SMOOTH_BUDGET = 400  # evaluations for the draws around a smooth maximum, whose intervals do not rest on them
_MOST_WEIGHED = 20  # parameters; with more, a few draws would get all the weight, so they come from a normal law
_ROUGH_DRAWS = 500  # effective ones, behind a rough likelihood's intervals; their ends' error falls as its root
_FEWER_DRAWS = 250  # for a flow, whose evaluations are dearer, and for the `ml` costs, which are less rough
_PER_DRAW = 3  # evaluations allowed for each of those, and one more for each parameter
_FEWEST_DRAWS = 30  # with fewer, the intervals get a warning
_MOST_WIDENING = 1.3  # of a sample's temperature, beyond which its tails would be too thin and it is drawn again
_COARSE_ENOUGH = 8.0  # nats; a rough cost's intervals use its coarse version if the two are this close at the estimate
_SIMULATED_POINTS = 50  # at which series are simulated and scored, to fit the temperature of an `ml` cost
_SIMULATED_VALUES = 40_000  # in all those series; at N = 100 the intervals' widths are then good to about 5%
_MOST_REPEATS = 8  # series from each point


class Uncertainty(NamedTuple):
    """In the parameters' own units."""

    estimate: Array  # the search's, unless something better was met on the way
    intervals: Array  # (parameter, low / high)
    curves: list[Curve]  # that the intervals were read from
    draws: Array  # plausible parameters, spread as widely as the intervals say
    other_optima: list[Array]  # other optima that fit about as well, each once
    reliable: bool  # false if too few points or simulations were usable
    unsettled: tuple[str, ...] = ()  # the parameters whose profiles were cut short
    as_good: Mapping[int, Array] = {}  # for each parameter's profile, its points that fit as well as the estimate
    derived: Mapping[str, tuple[float, float]] = {}  # each derived quantity's interval; NaN if it is undefined there
    covariance: Array | None = None  # (parameter, parameter); NaN for those whose likelihood is far from normal
    posterior: Posterior | None = None  # from which all this was read, if there were priors


def find_uncertainty(
    optimum: Optimum,
    rng: np.random.Generator,
    parallel_map: ParallelMap = map,
    derived: Sequence[Derived] = (),
    priors: Mapping[str, Prior] | None = None,
) -> Uncertainty | None:
    """None if the cost is no likelihood."""
    if not optimum.problem.cost.likelihood:
        return None
    if priors:
        return _from_posterior(optimum, sample_posterior(optimum, priors, rng, parallel_map), derived, rng)
    if not optimum.problem.ranges:
        nothing = np.empty((DRAWS, 0))
        return Uncertainty(optimum.estimate, np.empty((0, 2)), curves=[], draws=nothing, other_optima=[], reliable=True)
    if optimum.minima:
        return _from_profiles(optimum, first_profiles(optimum, parallel_map), derived, parallel_map)
    return _from_sample(optimum, derived, rng, parallel_map)


def _from_posterior(
    optimum: Optimum, posterior: Posterior, derived: Sequence[Derived], rng: np.random.Generator
) -> Uncertainty:
    covariance = np.atleast_2d(np.cov(posterior.draws.T))
    of_derived = {one.name: one.of_each(optimum.problem, posterior.draws) for one in derived}
    return Uncertainty(
        estimate=posterior.representative,
        intervals=posterior.intervals,
        curves=marginal_curves(posterior),
        draws=rng.permutation(posterior.draws)[:_CHECKED_DRAWS],
        other_optima=[],
        reliable=True,  # a check of its own says if it is not
        derived={name: tuple(np.quantile(draws, CENTRAL).tolist()) for name, draws in of_derived.items()},
        covariance=where_normal(covariance, posterior.medians, posterior.intervals, np.sqrt(2 * TEXTBOOK)),
        posterior=posterior,
    )


def first_profiles(optimum: Optimum, parallel_map: ParallelMap = map, *, skips_last: bool = False) -> ProfileSet:
    """Out to regression's thresholds. Only these may improve the estimate."""
    problem = optimum.problem

    def is_in_doubt(point: Array) -> bool:
        """In a way that no finer filter could lift from the estimates."""
        doubt = problem.doubt_at(problem.box.from_unit(point))
        return doubt is not None and ONLY_INEXACT not in doubt

    return trace_profiles(
        problem.objective(parallel_map),
        optimum.minima,
        regression_thresholds(problem),
        restarts=partial(other_noise_shares, problem),
        last=problem.seasonal_coefficients,
        skips_last=skips_last,
        is_in_doubt=is_in_doubt,
    )


def with_profiled_estimate(optimum: Optimum, parallel_map: ParallelMap = map) -> Optimum:
    """For a fit that wants no intervals. A map with a delay often has a narrow maximum, at a barely damped cycle, to
    which only a profile leads. So its profiles are traced anyway, and its estimate is the one that it has with them."""
    problem = optimum.problem
    if not (optimum.search and problem.study.map.delayed and problem.process_sizes):
        return optimum
    minima = first_profiles(optimum, parallel_map, skips_last=True).minima
    if not minima[0].cost < optimum.minima[0].cost:
        return optimum
    search = optimum.search._replace(minima=list(minima))
    return optimum._replace(estimate=problem.box.from_unit(minima[0].point), search=search)


def _fits_at_ends(optimum: Optimum) -> list[Iterate]:
    """The good fits that the search found at the ends of the ranges, to which no profile need lead."""
    points = optimum.search.at_ends.values() if optimum.search else ()
    exact = optimum.problem.objective().exact
    return [Iterate.unexplored(point, exact.at(point)) for point in points]


def calibrate(optimum: Optimum, traced: ProfileSet, parallel_map: ParallelMap = map) -> Thresholds:
    """Take each profile out to its final threshold, and to any point within that which another profile came upon."""
    thresholds = calibrated_thresholds(optimum.problem, traced, parallel_map)
    list(parallel_map(Profile.extend_to, traced.profiles, thresholds.final.tolist()))
    points = [point for profile in traced.whole for point in profile.points()] + _fits_at_ends(optimum)
    list(parallel_map(Profile.widen_to, traced.whole, repeat(points)))
    if far := _cut_short(optimum.problem, traced):
        list(parallel_map(Profile.restart_from, traced.whole, repeat(far)))
    return thresholds


def _cut_short(problem: Problem, traced: ProfileSet) -> list[Array]:
    """Where a coefficient's interval meets the end of its range. Process noise can stand in for the dynamics there, and
    the other parameters may then be far less well known than at the maximum."""
    profiles = [profile for profile in traced.whole if problem.process_sizes and profile.j in problem.coefficients]
    ends = [(profile.j, profile.end(side).point) for profile in profiles for side in (-1, 1)]
    return [point for j, point in ends if point[j] in (0.0, 1.0)]


def _from_profiles(
    optimum: Optimum, traced: ProfileSet, derived: Sequence[Derived], parallel_map: ParallelMap
) -> Uncertainty:
    """Every value at which a parameter's profile is within its threshold."""
    problem, box = optimum.problem, optimum.problem.box
    thresholds = calibrate(optimum, traced, parallel_map)
    estimate = box.from_unit(traced.minima[0].point)
    intervals = np.array([profile.interval() for profile in traced.profiles])
    covariance = inverse_information(problem.objective(parallel_map), traced.minima[0])
    of_derived = list(parallel_map(partial(derived_interval, problem, traced, thresholds), derived))
    unsettled = [name for name, profile in zip(box.names, traced.profiles, strict=True) if not profile.settled]
    unsettled += [quantity.name for quantity, (_, settled) in zip(derived, of_derived, strict=True) if not settled]
    return Uncertainty(
        estimate=estimate,
        intervals=intervals,
        curves=[profile_curve(profile) for profile in traced.profiles],
        draws=box.from_unit(_plausible_points(problem, traced, intervals, parallel_map)),
        other_optima=separate_minima(box, traced),
        as_good=level_points(box, traced),
        reliable=True,
        unsettled=tuple(unsettled),
        derived={quantity.name: interval for quantity, (interval, _) in zip(derived, of_derived, strict=True)},
        covariance=where_normal(covariance, estimate, intervals, np.sqrt(2 * thresholds.final)),
    )


def derived_interval(
    problem: Problem, traced: ProfileSet, thresholds: Thresholds, quantity: Derived
) -> tuple[tuple[float, float], bool]:
    """With whether its profile was followed to both ends."""

    def function(point: Array) -> float:
        return quantity.of(problem.values(problem.box.from_unit(point)))

    estimate, coordinates = function(traced.minima[0].point), quantity.coordinates(problem)
    if np.isnan(estimate) or not coordinates:
        return (estimate, estimate), True
    known = [point for profile in traced.whole for point in profile.points()]
    profile = FunctionProfile(problem.objective(), function, coordinates, traced.minima, known)
    threshold = derived_threshold(problem, profile, thresholds)

    def end(side: int) -> float:
        value, nearest = profile.end(side, threshold)
        values = problem.box.from_unit(nearest.point)
        if not problem.stands_for_zero(values)[coordinates].any():
            return value
        at_zero = quantity.of(problem.values(problem.as_reported(values)))
        return side * np.inf if np.isnan(at_zero) else side * max(side * at_zero, side * value)

    return (end(-1), end(1)), profile.settled


def _plausible_points(problem: Problem, traced: ProfileSet, intervals: Array, parallel_map: ParallelMap) -> Array:
    """Draws from the likelihood, flattened as much as the thresholds exceed the textbook's. The exponent's interval
    rests on them, so they come from a fixed stream, with the coordinates in the order of their names."""
    temperature = float(np.mean([profile.threshold for profile in traced.profiles])) / TEXTBOOK
    density = tempered_density(problem.objective(parallel_map).coarse, temperature)
    widths = np.ptp(problem.box.to_unit(intervals.T), axis=0)
    starts = smooth_starts(traced.minima, _profile_ends(traced), widths, temperature)
    order, rng = np.argsort(problem.box.names), fixed_rng(_DRAWS_STREAM)
    back = np.argsort(order)
    starts = [Start(point[order], curvature[order[:, None], order]) for point, curvature in starts]
    if len(order) > _MOST_WEIGHED:
        return starts[0].normal_draws(DRAWS, rng)[:, back]
    found = sample(lambda points: density(points[:, back]), starts, wanted=DRAWS, budget=_SMOOTH_BUDGET, rng=rng)
    return found.drawn(DRAWS, rng)[:, back] if len(found.points) else np.tile(traced.minima[0].point, (DRAWS, 1))


def _profile_ends(traced: ProfileSet) -> Array:
    """Of each profile, the two outermost points that are within its threshold."""
    ends = []
    for profile in traced.whole:
        within = [found.point for found in profile.points() if found.cost <= profile.level]
        ordered = np.array([traced.minima[0].point, *within])
        ends += [ordered[ordered[:, profile.j].argmin()], ordered[ordered[:, profile.j].argmax()]]
    return np.array(ends)


def _from_sample(
    optimum: Optimum, derived: Sequence[Derived], rng: np.random.Generator, parallel_map: ParallelMap
) -> Uncertainty:
    """Intervals from a sample of the likelihood. That is flattened while it is sampled, so that the points also reach
    the narrow peaks around its bulk."""
    problem, box, estimate = optimum.problem, optimum.problem.box, optimum.estimate
    objective, best = problem.objective(parallel_map), box.to_unit(estimate)
    resolution = _rough_resolution(problem, objective, best)
    wanted = _FEWER_DRAWS if problem.study.map.flow or not problem.cost.whole_series else _ROUGH_DRAWS

    def sampled(temperature: float) -> Sample:
        density = tempered_density(objective.at_resolution(resolution), temperature)
        starts = searched_starts(density, best, optimum.tried[:, 1:].reshape(-1, len(best)))
        found = sample(density, starts, wanted=wanted, budget=(_PER_DRAW + len(best)) * wanted, rng=rng)
        return found if len(found.points) else Sample(best[None], np.zeros(1), np.zeros(1), found.evaluations)

    flattening = problem.cost.span(problem.study) + 1.0  # each observation is in `span` windows
    flattened = sampled(flattening)
    calibrated = (
        1.0 if problem.cost.whole_series else _simulated_temperature(problem, flattened, resolution, rng, parallel_map)
    )
    temperature = calibrated or flattening
    if temperature > _MOST_WIDENING * flattening:
        flattening, flattened = temperature, sampled(temperature)
    found = flattened.to_power(flattening / temperature)

    profiles = [SampledProfile.of(found, j) for j in range(len(best))]
    ends = np.transpose([profile.span() if problem.cost.whole_series else profile.central() for profile in profiles])
    curves = []
    for axis, profile in zip(box.axes, profiles, strict=True):
        coordinates, depths = profile.curve()
        curves.append(Curve(np.array([axis.value(x) for x in coordinates]), temperature * depths))
    lowest_threshold = min(profile.threshold for profile in profiles)
    others = [box.from_unit(other) for other in separate_maxima(found, best, lowest_threshold)]
    covered = np.array([*box.from_unit(ends), estimate, *others])
    return Uncertainty(
        estimate=estimate,
        intervals=np.c_[covered.min(axis=0), covered.max(axis=0)],
        curves=curves,
        draws=box.from_unit(found.drawn(DRAWS, rng)),
        other_optima=others,
        reliable=calibrated is not None and found.effective_draws >= _FEWEST_DRAWS,
        derived={one.name: _sampled_interval(problem, found, one, np.array([estimate, *others])) for one in derived},
    )


def _sampled_interval(problem: Problem, found: Sample, quantity: Derived, maxima: Array) -> tuple[float, float]:
    """A derived quantity takes the place of one of the sample's coordinates. Its interval holds the `maxima` too."""
    values = quantity.of_each(problem, problem.box.from_unit(found.points))
    low, extent = values.min(), np.ptp(values)
    if not extent > 0:
        return low, low
    profile = SampledProfile.of(replace(found, points=np.c_[(values - low) / extent, found.points[:, 1:]]), 0)
    ends = low + extent * np.array(profile.span() if problem.cost.whole_series else profile.central())
    covered = np.r_[ends, quantity.of_each(problem, maxima)]
    return float(covered.min()), float(covered.max())


def _rough_resolution(problem: Problem, objective: Objective, best: Array) -> int:
    """Many evaluations follow, so use the next resolution down if it agrees at the estimate. With process noise it
    may not resolve the very noise sizes being estimated, and that of an `ml` cost has too short an orbit."""
    if -1 not in problem.resolutions or problem.study.process or not problem.cost.whole_series:
        return 0
    return -1 if abs(objective.coarse.at(best) - objective.exact.at(best)) < _COARSE_ENOUGH else 0


def _simulated_temperature(
    problem: Problem, flattened: Sample, resolution: int, rng: np.random.Generator, parallel_map: ParallelMap
) -> float | None:
    """By which to divide a cost that is not the likelihood of the whole series. None if too many simulations escape."""
    points = flattened.drawn(_SIMULATED_POINTS, rng)
    repeats = int(np.clip(_SIMULATED_VALUES / (len(points) * len(problem.series)), 1, _MOST_REPEATS))
    sources = np.repeat(np.arange(len(points)), repeats)
    kept, batch = simulate_like(problem.study, map(problem.values_at, points[sources]), problem.series, rng)
    if not kept:
        return None
    costs = problem.batch_objective(batch, parallel_map, batched=True).scan(points, resolution)
    return fitted_temperature(costs, sources[kept])
