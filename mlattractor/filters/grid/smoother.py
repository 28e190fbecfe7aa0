"""Set up `annealing` for one series: the stretch of z that it covers, and the law of the first state."""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.grid.annealing import (
    OverBudgetError,
    PathCells,
    PathDensity,
    SmoothedNodes,
    WorkBudget,
    anneal,
    even_cells,
)
from mlattractor.filters.grid.forward import DEEPEST
from mlattractor.filters.grid.inputs import GridInputs
from mlattractor.kernels.common.primitives import ESCAPE, LEAST_STATE
from mlattractor.kernels.common.state_space import LOGARITHM, ROOT
from mlattractor.kernels.grid.stationary_density import StationaryNodes

_MOST_CELLS = 300_000  # evaluated for one likelihood, in all; more would settle harsher cases, and take longer on them
_BURN_INS = (0, 8, 32, 128, 512, 2_048)  # unobserved steps that carry the stationary law into its far tail
_WIDENINGS = 5  # the most times that a stretch with no natural ends is widened, if the posterior reaches an end
_WIDER = 8.0  # what each of those adds, as a multiple of its length


def smooth_by_annealing(inputs: GridInputs, stop: int) -> SmoothedNodes | None:
    """The posterior given the times before `stop`, with steps counted from `inputs.first`. None if there is no path.

    Raises `OverBudgetError` if it has nothing to show for the work that is allowed.
    """
    budget = WorkBudget(_MOST_CELLS)
    if inputs.stationary is not None:
        return _from_stationary_law(inputs, inputs.stationary, stop, budget)
    found = _anneal_times(inputs, stop, 0, budget)
    if found is None or not inputs.program.free_start:
        return found
    given = _anneal_times(inputs, inputs.first + 1, 0, WorkBudget(_MOST_CELLS))
    return found if given is None else found._replace(log_likelihood=found.log_likelihood - given.log_likelihood)


def _from_stationary_law(
    inputs: GridInputs, law: StationaryNodes, stop: int, budget: WorkBudget
) -> SmoothedNodes | None:
    """The law's far tail is inaccurate. If the data call for it, the law is placed more steps before them."""
    before = None
    for burn_in in _BURN_INS:
        lead = burn_in + 1
        try:
            found = _anneal_times(inputs, stop, lead, budget)
        except OverBudgetError:
            if before is None:
                raise
            return before
        if found is None:
            return before
        at_start = found.steps == 0
        weights = np.interp(found.z[at_start], law.nodes, law.weights)
        relative_errors = np.minimum(1.0, inputs.resolution.stationary_tolerance / weights)
        suspect = float(found.probabilities[at_start] @ relative_errors)
        log_likelihood = found.log_likelihood - lead * math.log(law.survival)
        found = found._replace(log_likelihood=log_likelihood, steps=found.steps - lead)
        change = math.inf if before is None else abs(found.log_likelihood - before.log_likelihood)
        if min(suspect, change) < inputs.resolution.tolerance:
            return found
        before = found._replace(error=found.error + change)
    return before


def _first_stretch(inputs: GridInputs) -> tuple[float, float]:
    """A stretch of z that should hold the state at every step."""
    reach = math.sqrt(2 * DEEPEST) * inputs.sd
    if inputs.system.power == LOGARITHM:
        return math.log(LEAST_STATE) - reach, math.log(ESCAPE)
    stationary = np.empty(0) if inputs.stationary is None else inputs.stationary.nodes
    marks = np.r_[inputs.centres, inputs.known, inputs.typical_states, stationary]
    if np.isnan(marks).all():
        marks = np.zeros(1)
    low, high = float(np.nanmin(marks)), float(np.nanmax(marks))
    pad = 2 * (high - low) + reach
    return low - pad, high + pad


def _floors(inputs: GridInputs, steps: int, lead: int) -> Array:
    """For each step, the z below which the state cannot be."""
    floors = np.full(steps, 0.0 if inputs.system.power == ROOT else -np.inf)
    floors[0] = max(floors[0], inputs.prior_low)
    if inputs.stationary is not None:
        floors[: lead + 1] = inputs.stationary.floor
    return floors


def _with_stationary_law(inputs: GridInputs, cells: PathCells) -> PathCells:
    """With the stationary law's nodes as the first step, if there is one."""
    law = inputs.stationary
    if law is None:
        return cells
    held = law.weights > inputs.resolution.stationary_tolerance / 100
    count = np.count_nonzero(held)
    start = PathCells(np.zeros(count, int), law.nodes[held], np.zeros(count), np.log(law.weights[held]))
    rest = cells.take(cells.steps > 0)
    return PathCells(*(np.concatenate(fields) for fields in zip(start, rest, strict=True)))


def _anneal_times(inputs: GridInputs, stop: int, lead: int, budget: WorkBudget) -> SmoothedNodes | None:
    """Over the times before `stop`, after `lead` unobserved steps, of which the first holds the stationary law."""
    unobserved = np.full((lead, inputs.program.observed), np.nan)
    readings = np.vstack([unobserved, inputs.data.readings[inputs.first : stop]])
    centres = np.r_[np.full(lead, np.nan), inputs.centres[inputs.first : stop]]
    density = PathDensity(inputs.system, readings, first=inputs.first - lead, sd=inputs.sd)
    pinned = np.full(len(centres), np.nan)  # the z of each state that is known exactly
    if inputs.noiseless:
        pinned = centres.copy()
        if (np.isnan(pinned) != np.isnan(readings[:, inputs.seen])).any():
            return None
    if inputs.program.known_start:
        pinned[0] = centres[0] = inputs.known
    images, _ = density.evaluate(np.arange(len(centres)), centres)
    longest_jump = float(np.nanmax(np.r_[0.0, np.abs(images[:-1] - centres[1:])]))
    floors, free = _floors(inputs, len(centres), lead), np.isnan(pinned)
    low, high = _first_stretch(inputs)
    for _ in range(_WIDENINGS):
        cells = even_cells(np.where(free, np.maximum(floors, low), pinned), np.where(free, high, pinned))
        cells = _with_stationary_law(inputs, cells)
        found = anneal(density, cells, floors=floors, longest_jump=longest_jump, budget=budget)
        if found is None or inputs.system.power == LOGARITHM:
            break
        margin = (high - low) / 100
        at_low_end = (found.z < low + margin) & (floors[found.steps] < low)
        if not (at_low_end | (found.z > high - margin)).any():
            break
        low, high = low - _WIDER * (high - low) / 2, high + _WIDER * (high - low) / 2
    return found
