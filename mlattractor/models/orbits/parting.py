"""How fast neighbours part from the one trajectory of a flow, when that is carried on past the data."""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.orbits.stretching import SKIPPED
from mlattractor.kernels.trajectory.following import NO_PULL, Paths, follow
from mlattractor.kernels.trajectory.solver import SOLVED
from mlattractor.models.design.program import Program
from mlattractor.models.orbits.trajectory import course_of, trajectories

_MOST_STEPS = (
    300  # of the solver, in the usual time between rows; past this many the exponent would take longer than the fit
)
_PARTED = 8.0  # e-folds; neighbours that part by less over a whole trajectory are not taken to do so exponentially
_BATCH = 64  # sets that are followed at once, which bounds the memory


def parting_rates(program: Program, inputs: Array, rows: int) -> Array:
    """The largest Lyapunov exponent for each set of inputs, over so many rows more than the series has.

    It is NaN if the flow is stiff or cannot be solved. It is infinite if the trajectory proves chaotic, since the
    average of many orbits is needed then.
    """
    batches = np.split(inputs, range(_BATCH, len(inputs), _BATCH))
    return np.concatenate([_of_batch(program, batch, rows) for batch in batches])


def _of_batch(program: Program, inputs: Array, rows: int) -> Array:
    n = program.schedule.rows or rows
    fitted, rates = trajectories(program, inputs, n), np.full(len(inputs), np.nan)
    status, steps, implicit_steps = fitted.endings.T
    pace = ((fitted.steps - 1) / course_of(program.extended, fitted.steps.shape[1]).spans).max(axis=1)
    is_quick = (2 * implicit_steps <= steps) & (pace * program.schedule.dt <= _MOST_STEPS)
    followed = np.flatnonzero((status == SOLVED) & is_quick)
    if not len(followed):
        return rates

    course, over_and_over = course_of(program, n), np.arange(rows + program.schedule.rows)
    covariates, spans = (own[over_and_over % len(own)] for own in (course.covariates, course.spans))
    with_twins, scales = np.repeat(followed, 2), np.abs(fitted.states[followed]).max(axis=(0, 1))
    paths = Paths.empty(len(with_twins), len(spans), program.map.dimension, program.observed)
    paths.states[:, 0] = fitted.states[with_twins, -1]
    pull = NO_PULL._replace(scales=np.where(scales > 0, scales, 1.0))
    follow(course._replace(first=0, covariates=covariates, spans=spans), inputs[with_twins], pull, paths)

    first, is_solved = len(spans) // SKIPPED, paths.endings[1::2, 0] == SOLVED
    parted = paths.stretches[1::2][is_solved, first + 1 :].sum(axis=1)
    # Neighbours on a cycle drift apart, but not exponentially.
    rates[followed[is_solved]] = np.where(parted > _PARTED, np.inf, np.minimum(parted, 0.0) / spans[first:-1].sum())
    return rates
