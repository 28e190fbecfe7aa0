"""The likelihood of a one-dimensional state, where the data lie far from what the model predicts.

A forward filter drops the states that seem unlikely, and later data can call for just those. So here every step starts
with cells over the whole line, and the grid is refined by annealing. The joint density of the path is raised to the
power 1 / temperature, at a temperature so high that those cells resolve it. Cells that no good path passes through are
dropped, the rest are halved, and the temperature falls, until it is 1. Then Gauss-Legendre quadrature on the cells
that are left gives the likelihood, by the forward-backward algorithm.

Every array has one axis, the cell or the node, unless it says otherwise. Step 0 is the first that is integrated over.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import ROOT, System
from mlattractor.kernels.grid.forward_backward import Trellis, evaluate_nodes, forward_backward
from mlattractor.work import record_work

_FIRST_CELLS = 16  # over the whole line, at each step
_COOLING = 4.0  # the factor by which the temperature falls; that halves the s.d., as each round halves the cells
_DEPTH = 30.0  # tempered nats below the best path, at which a cell is dropped
_WIDEST = 4.0  # a cell's squared width, in tempered variances of the integrand
_FIRST_SPLITS = 60  # the most times that a cell is halved in the first round
_LATER_SPLITS = 4  # and in each later one
_CONVERGED = 0.005  # nats by which halving every cell may still move the result
_HALVINGS = 4  # the most that are spent on getting there
_ROOTS, _RULE = np.polynomial.legendre.leggauss(3)
_ENDS_AND_MIDDLE = np.array([0.0, 0.5, 1.0])
_CELLS_PER_UNIT = 6  # of `work`


class OverBudgetError(Exception):
    """Annealing would take more work than is allowed."""


@dataclass
class WorkBudget:
    """Work is counted and not timed, so that the same input always gives the same result."""

    cells: int  # that may still be evaluated

    def spend(self, cells: int) -> None:
        record_work(cells // _CELLS_PER_UNIT)
        self.cells -= cells
        if self.cells < 0:
            raise OverBudgetError


class PathCells(NamedTuple):
    """Cells for every step, sorted by step and then by z. A cell of no width is a single point."""

    steps: Array
    lows: Array
    widths: Array
    priors: Array  # log-weights, which are zero but for the nodes of a stationary law

    def take(self, chosen: Array) -> "PathCells":
        return PathCells(*(field[chosen] for field in self))

    def halve(self, chosen: Array) -> "PathCells":
        chosen = chosen & (self.widths > 0)
        index = np.repeat(np.arange(len(chosen)), 1 + chosen)
        steps, lows, widths, priors = self.take(index)
        widths[chosen[index]] /= 2
        upper_halves = np.flatnonzero(np.diff(index) == 0) + 1
        lows[upper_halves] += widths[upper_halves]
        return PathCells(steps, lows, widths, priors)

    def touching(self) -> Array:
        """For each cell but the last, whether the next one adjoins it."""
        gaps = self.lows[1:] - self.lows[:-1] - self.widths[:-1]
        return (np.diff(self.steps) == 0) & (gaps < 0.01 * self.widths[:-1])


class SmoothedNodes(NamedTuple):
    """The nodes of every step, with each one's probability given the whole series."""

    log_likelihood: float  # without the noise's ceilings
    error: float  # in nats
    steps: Array
    z: Array
    probabilities: Array


@dataclass(frozen=True)
class PathDensity:
    """The joint density of a path of states and the observations."""

    system: System
    readings: Array  # (step, quantity)
    first: int  # the time of step 0
    sd: float  # of the process noise

    def starts(self, steps: Array) -> Array:
        """Where each step begins in a sorted array, and where the last one ends."""
        return np.searchsorted(steps, np.arange(len(self.readings) + 1))

    def evaluate(self, steps: Array, z: Array) -> tuple[Array, Array]:
        """The images and the fits of z, which may have a second axis for several points in each cell."""
        starts = self.starts(steps) * (z.size // len(steps))
        images, fits, _ = evaluate_nodes(self.system, self.readings, self.first, starts, z.ravel())
        return images.reshape(z.shape), fits.reshape(z.shape)

    def paths(self, steps: Array, z: Array, images: Array, own_weights: Array, *, summing: bool) -> Array:
        """For each node, the log-weight of all the paths through it if `summing`, and otherwise of the best one."""
        trellis = Trellis(
            starts=self.starts(steps),
            z=np.ascontiguousarray(z),
            images=np.ascontiguousarray(images),
            order=np.lexsort((images, steps)),
            own_weights=own_weights,
            precision=self.sd**-2,
            reflected=self.system.power == ROOT,
        )
        return forward_backward(trellis, summing)

    def smooth(self, steps: Array, z: Array, log_widths: Array) -> SmoothedNodes:
        """Sum over all paths through these nodes of a quadrature rule. The error is left at zero."""
        images, fits = self.evaluate(steps, z)
        paths = self.paths(steps, z, images, fits + log_widths, summing=True)
        totals = np.logaddexp.reduceat(paths, self.starts(steps)[:-1])
        constant = (len(self.readings) - 1) * math.log(self.sd * math.sqrt(2 * math.pi))
        return SmoothedNodes(float(totals[-1] - constant), 0.0, steps, z, np.exp(paths - totals[steps]))


def even_cells(lows: Array, highs: Array) -> PathCells:
    """Cells between these ends at each step. Equal ends make a single point."""
    counts = np.where(highs > lows, _FIRST_CELLS, 1)
    steps = np.repeat(np.arange(len(lows)), counts)
    widths = ((highs - lows) / counts)[steps]
    places = np.arange(len(steps)) - (np.cumsum(counts) - counts)[steps]
    return PathCells(steps, lows[steps] + places * widths, widths, np.zeros(len(steps)))


def _squared_widths(density: PathDensity, cells: PathCells, images: Array, fits: Array) -> Array:
    """Each cell's squared width in variances of the integrand, from its values at both ends and the middle."""
    moved = np.nan_to_num(np.fmax.reduce(images, axis=1) - np.fmin.reduce(images, axis=1))
    moved[cells.steps == len(density.readings) - 1] = 0.0
    curvature = 4 * np.abs(fits[:, 0] - 2 * fits[:, 1] + fits[:, 2])
    return (cells.widths**2 + moved**2) / density.sd**2 + curvature


def _resolve(
    density: PathDensity, cells: PathCells, temperature: float, budget: WorkBudget, *, first: bool
) -> tuple[PathCells, Array, Array]:
    """Split cells until they resolve the tempered density. Returns them, with the image and the fit of their middles.

    The first round sees places so unlikely that they could never be resolved, and counts those as flat.
    """
    reach = density.sd * math.sqrt(2 * _DEPTH * temperature)
    low, high = cells.lows.min() - reach, (cells.lows + cells.widths).max() + reach
    for splits_left in range(_FIRST_SPLITS if first else _LATER_SPLITS, -1, -1):
        budget.spend(len(cells.steps))
        images, fits = density.evaluate(cells.steps, cells.lows[:, None] + cells.widths[:, None] * _ENDS_AND_MIDDLE)
        if first:
            best = np.maximum.reduceat(fits.max(axis=1), density.starts(cells.steps)[:-1])[cells.steps, None]
            floor = best - 2 * _DEPTH * temperature
            squares = _squared_widths(density, cells, images.clip(low, high), np.maximum(fits, floor))
            too_wide = (squares > _WIDEST * temperature) & (fits > floor).any(axis=1)
        else:
            too_wide = _squared_widths(density, cells, images, fits) > _WIDEST * temperature
        if not splits_left or not too_wide.any():
            break
        cells = cells.halve(too_wide)
    return cells, images[:, 1], fits[:, 1]


def _prune(density: PathDensity, cells: PathCells, images: Array, fits: Array, temperature: float) -> PathCells | None:
    """The cells near a good path, and their neighbours. None if there is no path."""
    paths = density.paths(cells.steps, cells.lows + cells.widths / 2, images, fits + cells.priors, summing=False)
    best = np.maximum.reduceat(paths, density.starts(cells.steps)[:-1])[cells.steps]
    if not np.isfinite(best).all():
        return None
    good, touching = paths >= best - _DEPTH * temperature, cells.touching()
    kept = good.copy()
    kept[1:] |= good[:-1] & touching
    kept[:-1] |= good[1:] & touching
    return cells.take(kept)


def _integrate(density: PathDensity, cells: PathCells, floors: Array) -> SmoothedNodes:
    """Gauss-Legendre quadrature on every cell. The error is the probability of the cells next to dropped ones."""
    z = cells.lows[:, None] + cells.widths[:, None] * (_ROOTS + 1) / 2
    sizes = np.where(cells.widths > 0, cells.widths, 1.0)
    log_widths = cells.priors[:, None] + np.log(sizes[:, None] * _RULE / 2)
    found = density.smooth(np.repeat(cells.steps, len(_RULE)), z.ravel(), log_widths.ravel())
    touching = cells.touching()
    open_below = np.r_[True, ~touching] & (cells.lows > floors[cells.steps] + cells.widths / 2)
    open_above = np.r_[~touching, True]
    exposed = (open_below | open_above) & (cells.widths > 0)
    return found._replace(error=float(found.probabilities.reshape(z.shape)[exposed].sum()))


def anneal(
    density: PathDensity, cells: PathCells, *, floors: Array, longest_jump: float, budget: WorkBudget
) -> SmoothedNodes | None:
    """The posterior over these cells, or None if no path runs through them. Raises `OverBudgetError`.

    floors: for each step, the z below which the state cannot be.
    longest_jump: the most process noise that a path along the observations would need.
    """
    widest = max(cells.widths.max(), longest_jump / _FIRST_CELLS) / density.sd
    rounds = math.ceil(math.log(max(widest**2, 1.0), _COOLING))
    with np.errstate(over="ignore", invalid="ignore"):
        for rounds_left in range(rounds, -1, -1):
            temperature, first = _COOLING**rounds_left, rounds_left == rounds
            if not first:
                cells = cells.halve(cells.widths > density.sd * math.sqrt(_WIDEST * temperature))
            cells, images, fits = _resolve(density, cells, temperature, budget, first=first)
            kept = _prune(density, cells, images, fits, temperature)
            if kept is None:
                return None
            cells = kept
        found, change = _integrate(density, cells, floors), math.inf
        for _ in range(_HALVINGS):
            if change < _CONVERGED or 2 * len(cells.steps) > budget.cells:
                break
            cells = cells.halve(np.ones(len(cells.steps), bool))
            budget.spend(len(cells.steps))
            before, found = found, _integrate(density, cells, floors)
            change = abs(found.log_likelihood - before.log_likelihood)
    return found._replace(error=found.error + change)
