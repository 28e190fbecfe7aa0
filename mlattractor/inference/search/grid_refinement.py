"""Global minimisation over one parameter, for many series at once, by a grid scan and a beam search.

Every trial lies on one binary grid over [0, 1], so series that want the same point share its orbit. After the scan,
each series keeps its few best points (its beam), tries their neighbours, and halves its own step. No series' path
depends on any other's. Points are whole numbers out of `_SPAN`. They and their costs have axes (series, rank).
"""

from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.objective import BatchObjective

_SPAN = 2**40  # the grid's points over [0, 1]; -_SPAN marks an empty entry
_RESOLVED = 3.0  # nats; a resolution is finished once the whole beam lies this close to its best
_FINAL_HALVINGS = 2  # after that, on the exact cost
_PLAUSIBLE = 10.0  # nats; a rough cost is scanned again, finely, wherever it is this close to its best


class GridEffort(NamedTuple):
    """How hard to search."""

    scan: int  # intervals in the first scan; a power of two
    beam: int  # how many of the best points go on being refined
    rescan: int = 1  # for a rough cost, how many times finer the plausible stretches are scanned again; a power of two
    parabolic: bool = False  # the cost is close to a parabola at its minimum, so the vertex can be interpolated


class _Beams:
    """For each series, the best points tried at the present resolution, best first."""

    def __init__(self, objective: BatchObjective, effort: GridEffort) -> None:
        self.objective, self.width, self.resolution = objective, effort.beam, objective.resolutions[0]
        self.rough, self.parallel_map = effort.rescan > 1, objective.parallel_map
        self.steps = np.full(objective.count, _SPAN // effort.scan)
        grid = np.arange(effort.scan + 1) * (_SPAN // effort.scan)
        scanned = objective.scan(grid[:, None] / _SPAN, self.resolution)
        order = np.argsort(scanned, axis=1, kind="stable")[:, : 4 * effort.beam]
        self.points, self.costs = grid[order], np.take_along_axis(scanned, order, axis=1)
        self.alive = np.isfinite(self.costs[:, 0])
        if effort.rescan > 1:
            self._rescan(scanned < self.costs[:, :1] + _PLAUSIBLE, grid, effort.rescan)

    def _rescan(self, plausible: Array, grid: Array, factor: int) -> None:
        """Look between the plausible points of the scan, where a narrow periodic window may hide a deep minimum."""
        self.steps //= factor
        for k in np.flatnonzero((plausible[:, :-1] | plausible[:, 1:]).any(axis=0)):
            rows = np.flatnonzero(plausible[:, k] | plausible[:, k + 1])
            trials = grid[k] + self.steps[0] * np.arange(1, factor)
            costs = self.objective.scan(trials[:, None] / _SPAN, self.resolution, rows)
            self._keep_best(rows, np.broadcast_to(trials, costs.shape), costs)

    def _merge(self, rows: Array, trials: Array) -> None:
        """Evaluate the trials that are new and in range, each distinct point once, and keep the best."""
        trials = np.sort(trials, axis=1)
        wanted = (trials >= 0) & (trials <= _SPAN) & (trials[:, :, None] != self.points[rows, None, :]).all(axis=2)
        wanted[:, 1:] &= trials[:, 1:] != trials[:, :-1]
        costs = np.full(trials.shape, np.inf)
        row, column = np.nonzero(wanted)
        order = np.argsort(trials[row, column], kind="stable")
        points, firsts = np.unique(trials[row, column][order], return_index=True)
        groups = np.split(order, firsts[1:])

        def evaluate(k: int) -> Array:
            return self.objective.evaluate(points[k : k + 1] / _SPAN, rows[row[groups[k]]], self.resolution)

        for group, found in zip(groups, self.parallel_map(evaluate, range(len(points))), strict=False):
            costs[row[group], column[group]] = found
        self._keep_best(rows, np.where(wanted, trials, -_SPAN), costs)

    def _keep_best(self, rows: Array, trials: Array, costs: Array) -> None:
        trials, costs = np.hstack([self.points[rows], trials]), np.hstack([self.costs[rows], costs])
        best = np.argsort(costs, axis=1, kind="stable")[:, : self.points.shape[1]]
        self.points[rows], self.costs[rows] = np.take_along_axis(trials, best, 1), np.take_along_axis(costs, best, 1)

    def descend(self, rows: Array) -> None:
        """Try the beam's neighbours, and go on for as long as the best point lacks one."""
        while len(rows):
            beam, step, before = self.points[rows, : self.width], self.steps[rows, None], self.points[rows, 0]
            self._merge(rows, np.hstack([beam - step, beam + step]))
            flanked = (np.abs(self.points[rows] - self.points[rows, :1]) == step).sum(axis=1) == 2
            rows = rows[(self.points[rows, 0] != before) & ~flanked]

    def change_resolution(self, resolution: int) -> None:
        rows, known = np.flatnonzero(self.alive), self.points[self.alive]
        beam = known[:, : self.width]
        # A rough cost's coarse version ranks poorly, so every point that it does not rule out goes forward.
        costs = self.costs[self.alive]
        known = np.where(costs < costs[:, :1] + 2 * _PLAUSIBLE, known, -_SPAN) if self.rough else beam
        self.resolution, self.points[:], self.costs[:] = resolution, -_SPAN, np.inf
        self._merge(rows, np.hstack([known, beam - self.steps[rows, None], beam + self.steps[rows, None]]))
        self.descend(rows)
        self.alive = np.isfinite(self.costs[:, 0])

    def refine(self, extra: int) -> None:
        """Halve each step until its beam is resolved, then `extra` times more."""
        left = np.full(len(self.steps), extra)
        while True:
            unresolved = ~(self.costs[:, self.width - 1] < self.costs[:, 0] + _RESOLVED) & (left == extra)
            active = self.alive & (self.steps > 1) & (unresolved | (left > 0))
            if not active.any():
                return
            rows = np.flatnonzero(active & (self.steps == self.steps[active].max()))  # in step, they share most
            left[rows] -= ~unresolved[rows]
            self.steps[rows] //= 2
            self.descend(rows)

    def vertex_shifts(self) -> Array:
        """From each best point to the vertex of the parabola through it and its two neighbours."""
        sides = [self.points == self.points[:, :1] + sign * self.steps[:, None] for sign in (-1, 1)]
        below, above = (np.where(side, self.costs, np.inf).min(axis=1) for side in sides)
        with np.errstate(invalid="ignore", divide="ignore"):
            shifts = 0.5 * self.steps * (below - above) / (below + above - 2 * self.costs[:, 0])
        return np.where(np.isfinite(shifts), shifts, 0.0)


def refine_grid(objective: BatchObjective, effort: GridEffort) -> Array:
    """The best point in [0, 1] for each series. NaN where no point has a finite cost."""
    beams = _Beams(objective, effort)
    for resolution in objective.resolutions:
        if resolution != beams.resolution:
            beams.change_resolution(resolution)
        beams.refine(_FINAL_HALVINGS if resolution == objective.resolutions[-1] else 0)
    best = beams.points[:, 0] + (beams.vertex_shifts() if effort.parabolic else 0.0)
    return np.where(beams.alive, best / _SPAN, np.nan)
