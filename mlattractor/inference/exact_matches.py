"""Keep the likelihood bounded where a model with a first state can match some observations exactly.

If no other observation needs a noise size, the density of those grows as 1 / size without limit. The best fit is then a
spike that says nothing of the data.

Under process noise the later observations need none, so the first is enough. It is matched if the first state was
copied from the data, or is estimated. That row keeps its fit and loses its ceiling. For a copied state, that is to take
the row as given. For an estimated one it is the adjustment of restricted maximum likelihood, and is near a free start.

Along one trajectory it takes a size on which only a few observations depend, such as the zeros before a dose under
combined noise. Opening ones that are matched under any parameters are left out.
If the parameters could be tuned to match them, the fit is refused.
"""

from dataclasses import replace

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError
from mlattractor.inference.preparation.ranges import spread_values
from mlattractor.inference.problem import Problem
from mlattractor.models.design.study import parts
from mlattractor.models.orbits.trajectory import trajectories
from mlattractor.models.parameter_table import Role

_SAMPLES = 8  # sets of values that are tried; to see every way in which they act, one more for each parameter
_TINY, _TINIER = 1e-6, 1e-7  # of a noise size. Between them a ceiling with no limit rises by 2.3 nats.
_EXACT = 1e-6  # of the observations; a match that is this near is taken to be exact
_IMPOSSIBLE = -600.0  # a log-density below this stands for minus infinity; a count of 1 about a zero has -690


def with_bounded_likelihood(problem: Problem, *, is_posterior: bool) -> Problem:
    """A posterior integrates over the parameters, so only a match that holds under all of them can trouble it."""
    if not (problem.cost.whole_series and problem.study.known_start):
        return problem
    if problem.follows_trajectories:
        return _without_matched_values(problem, may_move=not (is_posterior or problem.study.random))
    return _without_first_ceilings(problem, may_move=not is_posterior)


def _unbounded(problem: Problem, values: Values, name: str) -> Array:
    """Where the ceiling has no limit as this noise size falls, with axes (time, quantity)."""
    size, ceilings = problem.ranges[name][1] if name in problem.ranges else 1.0, []
    for share in (_TINY, _TINIER):
        each = parts(problem.study, {**values, name: share * size})
        ceilings.append(
            [one.family_at(own).log_ceilings(problem.series[rows], own.noise_sd) for _, rows, one, own in each]
        )
    found = np.concatenate(ceilings[1]) > np.concatenate(ceilings[0]) + 1
    for _, rows, one in problem.study.members:
        found[rows][: one.given] = False
    return found


def _without_first_ceilings(problem: Problem, *, may_move: bool) -> Problem:
    study, searched = problem.study, problem.ranges.keys()
    samples = spread_values(problem.ranges, problem.fixed, _SAMPLES + len(searched))
    cleans = np.array([[one.first_clean(own) for _, _, one, own in parts(study, values)] for values in samples])
    firsts = [member.rows.start or 0 for member in study.members]
    is_on_row = np.array([[not member.program.schedule.lead] for member in study.members])
    cvs, matched = searched & study.table.named(Role.NOISE_CV), set()
    for name in cvs | (searched & study.table.named(Role.NOISE_SD)):
        cells = is_on_row & _unbounded(problem, samples[0] | dict.fromkeys(cvs, 0.0), name)[firsts]
        if cells.any() and _can_match(problem.series[firsts][cells], cleans[:, cells], may_move=may_move):
            matched |= {label for label, own in zip(study.labels, cells, strict=True) if own.any()}
    if not matched:
        return problem
    return replace(
        problem, study=study.with_programs(lambda one: replace(one.program, matches_first=one.label in matched))
    )


def _without_matched_values(problem: Problem, *, may_move: bool) -> Problem:
    study, series = problem.study, problem.series.copy()
    samples = spread_values(problem.ranges, problem.fixed, _SAMPLES)
    is_matched = np.isnan(series) | (
        np.fmax.reduce(np.abs(_cleans(problem, samples) - series)) <= _EXACT * np.abs(series)
    )
    for member in study.members:  # a later match may only show that the rates sampled were all too fast
        is_matched[member.rows] = np.logical_and.accumulate(is_matched[member.rows])
    for name in study.table.select(Role.NOISE_SD, samples[0]):
        if problem.fixed.get(name):
            continue
        cells = _unbounded(problem, samples[0], name)
        others = np.count_nonzero(cells & ~is_matched & (series != 0))  # a zero may have a density without that size
        owner = study.table[name].owner
        tuned = sum(owner is None or problem.parameters[j].owner in (None, owner) for j in problem.coefficients)
        if not others:
            series[cells & is_matched] = np.nan
        elif others <= tuned and may_move and name in problem.limits:
            raise InputError(
                f"{name} is the noise of so few values ({others}) that the other parameters could match them exactly. "
                f"Add {terms.fixing(name)}, or {terms.search_range(name)} with the least that it could be."
            )
    return problem if np.isnan(series).all() else replace(problem, series=series)


def _cleans(problem: Problem, samples: list[dict[str, float]]) -> Array:
    """Along each sample's trajectories, with axes (sample, time, quantity). NaN where they cannot be followed."""
    layout, found = problem.study.layout, []
    sets = np.array([[own.array for own in problem.study.pack(values)] for values in samples])
    for k, (_, rows, one) in enumerate(problem.study.members):
        paths = trajectories(one, sets[:, k, layout.inputs], len(problem.series[rows]))
        found.append(layout.in_data_units(sets[:, k], paths.seen))
    return np.concatenate(found, axis=1)


def check_zeros(problem: Problem, estimate: Array) -> None:
    """The opposite case: refuse a value where the best trajectory is zero, if the noise vanishes with it."""
    if not problem.is_one_trajectory:
        return
    is_zero = _cleans(problem, [problem.values(estimate)])[0] == 0
    noisiest = problem.values(np.array([high for _, high in problem.ranges.values()]))
    for label, rows, one, own in parts(problem.study, noisiest):
        series, family = problem.series[rows], one.family_at(own)
        with np.errstate(all="ignore"):
            is_impossible = is_zero[rows] & (family.log_density(series, 0 * series, own.noise_sd) < _IMPOSSIBLE)
        for row, quantity in np.argwhere(is_impossible[one.given :]) + [one.given, 0]:
            where = f" of the series {label!r}" if label else ""
            raise InputError(
                f"the model is at zero on row {row + 1}{where}, so its noise could not give "
                f"{series[row, quantity]:.4g}. Check the first state and its time, or leave that value blank."
            )


def _can_match(observed: Array, cleans: Array, *, may_move: bool) -> bool:
    """Whether the parameters move the `cleans`, with axes (sample, cell), in every way that it takes to meet these."""
    gaps = observed - cleans[np.isfinite(cleans).all(axis=1)]
    if not len(gaps):
        return False
    if may_move:
        moves = gaps - gaps[0]
        gaps = gaps - gaps @ np.linalg.pinv(moves) @ moves
    return bool(np.abs(gaps).max() <= _EXACT * np.abs(observed).max())
