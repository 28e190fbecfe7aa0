"""Sample a problem's posterior: find its peaks, starting from the likelihood's, and hand them to the sampler."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.inference.bayes.density import PosteriorDensity
from mlattractor.inference.bayes.priors import Prior
from mlattractor.inference.box import latin_hypercube
from mlattractor.inference.estimation import Optimum
from mlattractor.inference.objective import ParallelMap
from mlattractor.inference.sampling.around_search import tempered_density
from mlattractor.inference.sampling.importance import sample
from mlattractor.inference.sampling.starts import Start, distant_peaks, rough_starts
from mlattractor.inference.sampling.weights import effective_draws
from mlattractor.inference.search.trust_region import Iterate, Precision, minimise

POSTERIOR_DRAWS = 4_000
CENTRAL = (0.025, 0.975)  # the quantiles at an interval's ends
_WANTED = 2_400  # effective draws, of which resampling leaves about 2,000; a mean is then good to 0.02 s.d.
_WANTED_IF_ROUGH = 1_200  # under chaos with no process noise, where each takes several evaluations
_WANTED_OF_A_ROUGH_FLOW = 600  # whose evaluations are ten times dearer still
_BUDGET = 8.0  # evaluations for each draw that is wanted, after which the sampler gives up and says so
_BUDGET_PER_PARAMETER = 0.6  # further ones
_PRIOR_POINTS = 12  # for each parameter, that are tried as starting points besides the likelihood's maxima
_PRIOR_CLIMBS = 2  # of those, from which a smooth posterior is climbed
_ROUGH_CANDIDATES = 60  # of the points that the search of a rough likelihood tried
_MOST_ROUGH_STARTS = 6
_DEPTH = 12.0  # nats; a peak this far below the best could matter only if it were 1,000 times as large
_CLIMBING = Precision(tolerance=0.1)  # the sampler adapts, so a peak need not be found exactly
_FIRST_CURVATURE = 1e4  # an axis spans many e-folds, so the first steps must be short
_UNTYPICAL = 0.01  # the medians do not stand for the posterior if a smaller share of the draws is less probable


@dataclass(frozen=True)
class Posterior:
    """In the parameters' own units."""

    priors: Mapping[str, Prior]
    draws: Array  # (draw, parameter), equally weighted
    effective_draws: float  # the least over the parameters
    pareto_shape: float  # of the importance weights' tail
    log_evidence: float
    evaluations: int
    substitute: Array | None  # the most probable draw, if the medians taken together are improbable

    @cached_property
    def medians(self) -> Array:
        return np.median(self.draws, axis=0)

    @cached_property
    def intervals(self) -> Array:
        """The central 95%, with axes (parameter, low / high)."""
        return np.quantile(self.draws, CENTRAL, axis=0).T

    @property
    def representative(self) -> Array:
        """One set of values to stand for all, as in a figure of the fitted map."""
        return self.medians if self.substitute is None else self.substitute


def sample_posterior(
    optimum: Optimum,
    priors: Mapping[str, Prior],
    rng: np.random.Generator,
    parallel_map: ParallelMap = map,
    *,
    wanted: int | None = None,
) -> Posterior:
    """`wanted` is the number of effective draws, if not the usual one."""
    density = PosteriorDensity(optimum.problem, priors, parallel_map)
    if optimum.minima:
        starts, usual = _smooth_starts(density, optimum), _WANTED
    else:
        starts = _rough_starts(density, optimum)
        usual = _WANTED_OF_A_ROUGH_FLOW if optimum.problem.study.map.flow else _WANTED_IF_ROUGH
    budget = int(usual * (_BUDGET + _BUDGET_PER_PARAMETER * len(priors)))
    found = sample(density.log_density, starts, wanted=wanted or usual, budget=budget, rng=rng) if starts else None
    if found is None or not len(found.points):
        raise InputError(
            "the likelihood is zero wherever the priors were tried. Check their units, "
            f"or fit without {terms.choose('--prior', '`priors`')} to see which values the data suggest."
        )

    rows = found.resampled(POSTERIOR_DRAWS, rng)
    values = density.values(found.points)
    shares = np.bincount(rows, minlength=len(values)) / POSTERIOR_DRAWS  # so that resampling's own noise is counted
    at_medians = density.log_density(np.median(found.points[rows], axis=0)[None])[0]
    is_typical = at_medians >= np.quantile(found.log_densities[rows], _UNTYPICAL)
    return Posterior(
        priors=priors,
        draws=values[rows],
        effective_draws=float(effective_draws(found.points, shares).min()),
        pareto_shape=found.pareto_shape,
        log_evidence=found.log_integral,
        evaluations=found.evaluations,
        substitute=None if is_typical else values[found.log_densities.argmax()],
    )


def _prior_points(density: PosteriorDensity) -> Array:
    """Spread evenly through the priors."""
    box = density.problem.box
    levels = latin_hypercube(_PRIOR_POINTS * box.kind_count, box.kind_count)[:, box.kinds]
    values = [prior.quantiles(column) for prior, column in zip(density.priors, levels.T, strict=True)]
    return density.points(np.transpose(values))


def _smooth_starts(density: PosteriorDensity, optimum: Optimum) -> list[Start]:
    """The posterior's local maxima. A climb is given up as soon as it reaches a peak that is known."""
    costs, box = density.coarse_cost(), optimum.problem.box
    maxima = density.points(box.from_unit(np.array([minimum.point for minimum in optimum.minima])))
    others = _prior_points(density)
    points = np.concatenate([maxima, others[np.argsort(costs(others))[:_PRIOR_CLIMBS]]])
    peaks: list[Iterate] = []

    def is_known(here: Iterate, *_: object) -> bool:
        return any(peak.cost <= here.cost + 1 and Start(peak.point, peak.hessian).is_near(here.point) for peak in peaks)

    for point, cost in zip(points, costs(points), strict=True):
        peak = minimise(costs, Iterate(point, cost, _FIRST_CURVATURE * np.eye(len(point))), _CLIMBING, is_known)
        if np.isfinite(peak.cost) and not is_known(peak):
            peaks.append(peak)
    lowest = min((peak.cost for peak in peaks), default=0.0)
    return [Start(peak.point, peak.hessian) for peak in peaks if peak.cost < lowest + _DEPTH]


def _rough_starts(density: PosteriorDensity, optimum: Optimum) -> list[Start]:
    """The best of the points that the search tried, once the priors have had their say."""
    candidates = [density.points(optimum.estimate[None]), _prior_points(density)]
    if len(optimum.tried):
        box, likelihood = (
            optimum.problem.box,
            tempered_density(optimum.problem.objective(density.parallel_map).coarse, 1.0),
        )
        distant = distant_peaks(likelihood, box.to_unit(optimum.estimate), optimum.tried[:, 1:])
        candidates.append(density.points(box.from_unit(distant)))
        tried = density.points(box.from_unit(optimum.tried[:, 1:]))
        candidates.append(tried[np.argsort(optimum.tried[:, 0] - density.log_prior(tried))[:_ROUGH_CANDIDATES]])
    return rough_starts(density.log_density, np.concatenate(candidates), most=_MOST_ROUGH_STARTS, depth=_DEPTH)
