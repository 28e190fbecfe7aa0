"""Could the fitted model have made these data? A Monte Carlo test (Barnard, J. R. Stat. Soc. B 25, 294, 1963).

The data are treated as one more simulation. Their one-step residuals are set among independent standard normals, and
their values among series simulated from the fit. Each summary is standardised across the series, and

    p = the share of all the series whose most unusual summary is at least as unusual as the data's.

The data have axes (time, quantity), and the simulations (series, time, quantity).
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.costs.random_effects import given_data
from mlattractor.errors import InputError
from mlattractor.inference.checks.adequacy import of_values, synchrony
from mlattractor.inference.checks.adequacy.kinds import VAGUE, Kind
from mlattractor.inference.checks.adequacy.of_residuals import OFTEN_FITTED, SUMMARIES, ResidualSets, Summary
from mlattractor.inference.checks.adequacy.own_parameters import as_if_fitted
from mlattractor.inference.parametric_bootstrap import simulate_like
from mlattractor.inference.problem import Problem
from mlattractor.inference.residuals import Residuals, quantile_residuals
from mlattractor.models.design.study import Study
from mlattractor.models.simulation import draw

MISFIT = 0.05  # the p at or below which a model is said not to fit
SIMULATIONS = 199
_FEWEST_SIMULATIONS = 39  # that must not escape, for a test of the values alone
_ROUNDING = 1e-6  # of the data's s.d.; errors that are all smaller are the solver's, and have a pattern of their own
_TESTED_ROWS = 5_000  # the first residuals of each series; so many show any misfit that matters, at a bounded cost
# Added to the score of a step in the values. That is the hardest misfit to see, so it gets more of the false alarms.
_SHIFT_PRIORITY = 1.3
_SYNCHRONY_PRIORITY = 1.5  # the same; it is one summary among dozens, and the one that most narrows the intervals


class Adequacy(NamedTuple):
    p: float
    kinds: tuple[Kind, ...]  # the most unusual, and any that would fail the test alone; the one to name comes first
    by_series: dict[str, float] | None = None  # each replicate's own p
    misfits: tuple[str, ...] = ()  # those that stand out even from the worst of a whole simulated study


class _Score(NamedTuple):
    """How unusual each series is by one summary."""

    kind: Kind
    scores: Array  # (series), near standard normal; the first is the data's
    poolable: bool = False  # whether a study is also summarised as one series


def check_adequacy(problem: Problem, estimate: Array, plausible: Sequence[Values], seed: int) -> Adequacy | None:
    """Test a fit. None if it has no residuals and cannot be simulated.

    Residuals are tested only if the estimate maximises the exact likelihood, since under chaos the filter loses the
    state at any other. Otherwise only the values are tested, and `plausible` parameters allow for the estimate's error.
    """
    study, series, values = problem.study, problem.series, problem.values(estimate)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0x616465,)))  # apart from `simulate`'s stream
    # Under one draw of any random effects, the residuals have the law that they have under the true ones.
    values = dict(given_data(study, values, series, rng))
    residuals_at = partial(quantile_residuals, study, series=series, seed=seed, rows=_TESTED_ROWS)
    residuals = residuals_at(values) if problem.cost.whole_series else None
    if residuals is None:
        _, simulated = simulate_like(study, plausible[:SIMULATIONS], series, rng)
        return rank_data(study, series, simulated=simulated) if len(simulated) >= _FEWEST_SIMULATIONS else None

    predicted, seen = study.family.to_scale(residuals.predicted), study.family.to_scale(series)
    if not (np.abs(predicted - seen) > _ROUNDING * np.nanstd(seen, axis=0)).any():
        return Adequacy(p=1.0, kinds=())
    last_row = np.flatnonzero(~np.isnan(residuals.values).all(axis=1))[-1]
    normals = rng.standard_normal((SIMULATIONS, last_row + 1, series.shape[1]))
    if study.synchrony:
        normals = synchrony.as_synchronous(normals, study, residuals.values, rng)
    if not study.random:
        normals = as_if_fitted(normals, problem, estimate, residuals=residuals, residuals_at=residuals_at)
    try:
        drawn = draw(study, values, len(series), [rng] * SIMULATIONS, like=series)
    except InputError:  # the orbits escape, but the residuals can still be tested
        return rank_data(study, series, residuals=residuals, normals=normals)
    simulated = np.where(np.isnan(series), np.nan, drawn)
    return rank_data(study, series, simulated=simulated, residuals=residuals, normals=normals)


def rank_data(
    study: Study,
    series: Array,
    *,
    simulated: Array | None = None,
    residuals: Residuals | None = None,
    normals: Array | None = None,
) -> Adequacy:
    """Rank the values among `simulated` ones, or the residuals among `normals`, or both together.

    In a study, a misfit may be one series' own, or a small one that all of them share.
    """
    spans = {one.label: slice(*one.rows.indices(len(series))) for one in study.members}
    found: dict[str, list[_Score]] = {label: [] for label in spans}
    shared: list[_Score] = []
    if simulated is not None:
        values = study.family.to_scale(np.concatenate([series[None], simulated]))
        for label, rows in spans.items():
            found[label] += _value_scores(values[:, rows], alone=residuals is None)
    if residuals is not None and normals is not None:
        tested = normals.shape[1]
        for label, rows in spans.items():
            own = slice(rows.start, min(rows.stop, tested))
            found[label] += _residual_scores(SUMMARIES, series, residuals, normals, own)
        if study.is_labelled:
            poolable = [summary for summary in SUMMARIES if summary.poolable]
            shared = _residual_scores(poolable, series, residuals, normals, slice(0, tested))
            shared += [] if study.synchrony else _synchrony_scores(study, residuals, normals)
    if not study.is_labelled:
        return _rank(found[""])

    each = [score for own in found.values() for score in own]
    everything = each + shared + _summed([score for score in each if not score.poolable])
    worst = _most_unusual(everything)
    return _rank(everything)._replace(
        by_series={label: _rank(own).p for label, own in found.items() if own},
        misfits=tuple(label for label, own in found.items() if own and _p(_most_unusual(own)[0], worst) <= MISFIT),
    )


def _value_scores(values: Array, *, alone: bool) -> list[_Score]:
    """Of one series and its simulations. `alone` says that there are no residuals."""
    found = []
    for c in np.flatnonzero(~np.isnan(values[0]).all(axis=0)):
        if alone:
            found += [_Score(kind, _scores(apart)) for kind, apart in of_values.in_place_of_residuals(values[:, :, c])]
        found.append(_Score(Kind.VALUES, _scores(of_values.histogram(values[:, :, c])) + OFTEN_FITTED))
        thinned = values[:, :: 1 + values.shape[1] // _TESTED_ROWS, c]
        if np.count_nonzero(~np.isnan(thinned[0])) >= of_values.FEWEST_FOR_A_SHIFT:
            found.append(_Score(Kind.SHIFT, _scores(of_values.step_against_memory(thinned)) + _SHIFT_PRIORITY))
    return found


def _residual_scores(
    summaries: Sequence[Summary], series: Array, residuals: Residuals, normals: Array, rows: slice
) -> list[_Score]:
    found = []
    for c in np.flatnonzero(~np.isnan(residuals.values[rows]).all(axis=0)):
        own, predicted = residuals.values[rows, c], residuals.predicted[rows, c]
        batch = ResidualSets(own, normals[:, rows, c], predicted=predicted, observed=series[rows, c])
        for summary in summaries:
            if batch.count >= summary.fewest:
                scores = _scores(summary.distances(batch)) + summary.priority
                found.append(_Score(summary.kind, scores, summary.poolable))
    return found


def _synchrony_scores(study: Study, residuals: Residuals, normals: Array) -> list[_Score]:
    """Only a positive correlation counts, as only that makes the intervals too narrow."""
    sets = np.concatenate([residuals.values[None, : normals.shape[1]], normals])
    correlations, pairs = synchrony.mean_correlations(study, sets)
    tested = np.flatnonzero(pairs >= synchrony.FEWEST_PAIRS)
    scores = [_standardised(np.sqrt(pairs[c]) * correlations[:, c]) for c in tested]
    return [_Score(Kind.SYNCHRONY, own + _SYNCHRONY_PRIORITY) for own in scores]


def _summed(found: list[_Score]) -> list[_Score]:
    """Each kind's total over a study's series, which shows a small misfit that all of them share."""
    totals = {score.kind: np.zeros(len(score.scores)) for score in found}
    for score in found:
        totals[score.kind] += score.scores
    return [_Score(kind, _standardised(total)) for kind, total in totals.items()]


def _scores(distances: Array) -> Array:
    """The cube root of a chi-squared variable is close to normal."""
    return _standardised(np.cbrt(distances + 1))


def _standardised(distances: Array) -> Array:
    """By the median and the upper 5% point, on which the data have no hold however far out they are."""
    ordered = np.sort(distances)
    middle, high = ordered[len(ordered) // 2], ordered[int(0.95 * (len(ordered) - 1))]
    return (distances - middle) / ((high - middle) / 1.645 + 0.02)  # the constant keeps ties from dividing by zero


def _most_unusual(found: list[_Score]) -> Array:
    return np.max([score.scores for score in found], axis=0)


def _p(score: float, among: Array) -> float:
    return float(np.mean(among >= score))


def _rank(found: list[_Score]) -> Adequacy:
    worst = _most_unusual(found)
    first, *others = sorted(found, key=lambda score: -score.scores[0])
    kinds = [first.kind] + [score.kind for score in others if _p(score.scores[0], np.r_[np.inf, worst[1:]]) <= MISFIT]
    kinds.sort(key=lambda kind: kind in VAGUE)
    return Adequacy(p=_p(worst[0], worst), kinds=tuple(dict.fromkeys(kinds)))
