"""Keep the likelihood bounded where a first state can match the first observation exactly.

Under process noise the later observations need no observation noise at all. If the first one needs none either, its
density grows as 1 / noise_sd without limit, and the best fit is a spike that says nothing of the data. That happens if
the first state was copied from the data, or is estimated.

So the first row keeps its fit and loses its ceiling. For a state that was copied, that is to take the row as given. For
one that is estimated, it is the adjustment of restricted maximum likelihood, and comes near to a free start.
"""

from dataclasses import replace

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.inference.preparation.ranges import spread_values
from mlattractor.inference.problem import Problem
from mlattractor.models.design.study import parts
from mlattractor.models.parameter_table import Role

_SPARE_SAMPLES = 8  # sets of values, beyond one for each searched parameter
_TINY, _TINIER = 1e-6, 1e-7  # of a noise size's range. Between them a ceiling with no limit rises by 2.3 nats.
_EXACT = 1e-6  # of the observations; a match that is this near is taken to be exact


def with_bounded_likelihood(problem: Problem, *, is_posterior: bool) -> Problem:
    """A posterior integrates over an estimated first state, so only one that was copied can trouble it."""
    model, ranges = problem.model, problem.ranges
    if not (problem.cost.whole_series and model.known_start) or problem.follows_trajectories or model.given:
        return problem
    samples = spread_values(ranges, problem.fixed, len(ranges) + _SPARE_SAMPLES)
    cleans = np.array([[one.first_clean(own) for _, _, one, own in parts(model, values)] for values in samples])
    observed = np.array([problem.series[member.rows][0] for member in model.members])
    cvs = ranges.keys() & model.table.named(Role.NOISE_CV)
    quiet = samples[0] | dict.fromkeys(cvs, 0.0)
    is_on_row = np.array([[not member.model.schedule.lead] for member in model.members])
    matched = np.zeros(len(model.members), bool)
    for name in cvs | (ranges.keys() & model.table.named(Role.NOISE_SD)):
        high, higher = (_first_ceilings(problem, quiet | {name: share * ranges[name][1]}) for share in (_TINY, _TINIER))
        cells = is_on_row & (higher > high + 1)
        if cells.any() and _can_match(observed[cells], cleans[:, cells], may_move=not is_posterior):
            matched |= cells.any(axis=1)
    if not matched.any():
        return problem
    by_label = dict(zip(model.labels, matched.tolist(), strict=True))
    return replace(
        problem, model=model.with_programs(lambda one: replace(one.model, matches_first=by_label[one.label]))
    )


def _first_ceilings(problem: Problem, values: Values) -> Array:
    """With axes (series, quantity)."""
    each = parts(problem.model, values)
    return np.array([one.first_ceilings(own, problem.series[rows]) for _, rows, one, own in each])


def _can_match(observed: Array, cleans: Array, *, may_move: bool) -> bool:
    """Whether the parameters move the `cleans`, with axes (sample, cell), in every way that it takes to meet these."""
    gaps = observed - cleans[np.isfinite(cleans).all(axis=1)]
    if not len(gaps):
        return False
    if may_move:
        moves = gaps - gaps[0]
        gaps = gaps - gaps @ np.linalg.pinv(moves) @ moves
    return bool(np.abs(gaps).max() <= _EXACT * np.abs(observed).max())
