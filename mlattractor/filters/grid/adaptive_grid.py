"""The likelihood of a one-dimensional state where the data take the model by surprise.

A forward filter drops the states that seem unlikely, and later data can call for just those. So here every step
starts with cells over the whole line. The joint density is flattened by a temperature at which those cells resolve
it, cells that no good path passes through are dropped, and the rest are split as the temperature falls to 1.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import ROOT, System
from mlattractor.kernels.grid.forward_backward import Chain, pass_both_ways, survey

_FIRST_CELLS = 16  # over the whole line, at each step
_COOLING = 4.0  # each round halves the cells, as the s.d. halve
_DEPTH = 30.0  # tempered nats below the best path, at which a cell is dropped
_WIDEST = 4.0  # a cell's squared width, in tempered variances of the integrand
_FIRST_SPLITS, _SPLITS = 60, 4  # the most times that a cell is halved in the first round, and in a later one
_MOST_CELLS = 1_500_000
_CONVERGED = 0.005  # nats
_HALVINGS = 4  # the most that are spent on getting there
_ROOTS, _RULE = np.polynomial.legendre.leggauss(3)


class Cells(NamedTuple):
    """Sorted by step and then by z. A cell of no width is a single point."""

    steps: Array
    lows: Array
    widths: Array
    priors: Array  # log-weights, which are zero but for the nodes of a stationary law

    def take(self, chosen: Array) -> "Cells":
        return Cells(*(field[chosen] for field in self))

    def halve(self, chosen: Array) -> "Cells":
        chosen = chosen & (self.widths > 0)
        index = np.repeat(np.arange(len(chosen)), 1 + chosen)
        steps, lows, widths, priors = self.take(index)
        widths[chosen[index]] /= 2
        seconds = np.flatnonzero(np.diff(index) == 0) + 1
        lows[seconds] += widths[seconds]
        return Cells(steps, lows, widths, priors)

    def touching(self) -> Array:
        """For each cell but the last, whether the next one adjoins it."""
        gaps = self.lows[1:] - self.lows[:-1] - self.widths[:-1]
        return (np.diff(self.steps) == 0) & (gaps < 0.01 * self.widths[:-1])


class Posterior(NamedTuple):
    """The nodes of the last rule, and each one's probability given the whole series."""

    log_likelihood: float  # without the noise's ceilings
    error: float  # in nats
    steps: Array
    z: Array
    signals: Array  # (quantity, node)
    probabilities: Array


@dataclass(frozen=True)
class Problem:
    system: System
    readings: Array  # (step, quantity)
    first: int  # the time of step 0

    @property
    def sd(self) -> float:
        return float(self.system.process_sds[0])

    def starts(self, steps: Array) -> Array:
        return np.searchsorted(steps, np.arange(len(self.readings) + 1))

    def survey(self, cells: Cells, places: Array) -> tuple[Array, Array, Array, Array]:
        """z, images, fits and signals at these shares of each cell's width. The last axes are (cell, place)."""
        z = cells.lows[:, None] + cells.widths[:, None] * places
        images, fits, signals = survey(
            self.system, self.readings, self.first, len(places) * self.starts(cells.steps), z.ravel()
        )
        return z, images.reshape(z.shape), fits.reshape(z.shape), signals.reshape(-1, *z.shape)

    def paths(self, steps: Array, z: Array, images: Array, gains: Array, *, summing: bool) -> Array:
        chain = Chain(
            starts=self.starts(steps),
            z=np.ascontiguousarray(z),
            images=np.ascontiguousarray(images),
            order=np.lexsort((images, steps)),
            gains=gains,
            precision=self.sd**-2,
            reflected=self.system.power == ROOT,
        )
        return pass_both_ways(chain, summing)


def first_cells(lows: Array, highs: Array) -> Cells:
    """Cells between these ends at each step. Equal ends make a single point."""
    counts = np.where(highs > lows, _FIRST_CELLS, 1)
    steps = np.repeat(np.arange(len(lows)), counts)
    widths = ((highs - lows) / counts)[steps]
    places = np.arange(len(steps)) - (np.cumsum(counts) - counts)[steps]
    return Cells(steps, lows[steps] + places * widths, widths, np.zeros(len(steps)))


def _coarseness(problem: Problem, cells: Cells, images: Array, fits: Array) -> Array:
    """Each cell's squared width in variances of the integrand, from its values at both ends and the middle."""
    moved = np.nan_to_num(np.fmax.reduce(images, axis=1) - np.fmin.reduce(images, axis=1))
    moved[cells.steps == len(problem.readings) - 1] = 0.0
    bend = 4 * np.abs(fits[:, 0] - 2 * fits[:, 1] + fits[:, 2])
    return (cells.widths**2 + moved**2) / problem.sd**2 + bend


def _resolve(problem: Problem, cells: Cells, temperature: float, *, first: bool) -> tuple[Cells, Array, Array]:
    """Split cells until they resolve the tempered density. Returns them, with the image and the fit of their middles.

    The first round sees places so hopeless that they could never be resolved, and counts those as flat.
    """
    reach = problem.sd * math.sqrt(2 * _DEPTH * temperature)
    low, high = cells.lows.min() - reach, (cells.lows + cells.widths).max() + reach
    for splits_left in range(_FIRST_SPLITS if first else _SPLITS, -1, -1):
        _, images, fits, _ = problem.survey(cells, np.array([0.0, 0.5, 1.0]))
        if first:
            best = np.maximum.reduceat(fits.max(axis=1), problem.starts(cells.steps)[:-1])[cells.steps, None]
            floor = best - 2 * _DEPTH * temperature
            coarse = (
                _coarseness(problem, cells, images.clip(low, high), np.maximum(fits, floor)) > _WIDEST * temperature
            )
            coarse &= (fits > floor).any(axis=1)
        else:
            coarse = _coarseness(problem, cells, images, fits) > _WIDEST * temperature
        if not (splits_left and coarse.any() and len(coarse) < _MOST_CELLS):
            break
        cells = cells.halve(coarse)
    return cells, images[:, 1], fits[:, 1]


def _prune(problem: Problem, cells: Cells, images: Array, fits: Array, temperature: float) -> Cells | None:
    """The cells near a good path, and their neighbours. None if there is no path."""
    paths = problem.paths(cells.steps, cells.lows + cells.widths / 2, images, fits + cells.priors, summing=False)
    best = np.maximum.reduceat(paths, problem.starts(cells.steps)[:-1])[cells.steps]
    if not np.isfinite(best).all():
        return None
    good, touching = paths >= best - _DEPTH * temperature, cells.touching()
    kept = good.copy()
    kept[1:] |= good[:-1] & touching
    kept[:-1] |= good[1:] & touching
    return cells.take(kept)


def _integrate(problem: Problem, cells: Cells, walls: tuple[Array, Array]) -> Posterior:
    """Gauss and Legendre's rule on every cell. The error counts the mass in cells next to dropped ones."""
    z, images, fits, signals = problem.survey(cells, (_ROOTS + 1) / 2)
    sizes = np.where(cells.widths > 0, cells.widths, 1.0)
    gains = fits + cells.priors[:, None] + np.log(sizes[:, None] * _RULE / 2)
    steps = np.repeat(cells.steps, len(_RULE))
    paths = problem.paths(steps, z.ravel(), images.ravel(), gains.ravel(), summing=True)
    totals = np.logaddexp.reduceat(paths, problem.starts(steps)[:-1])
    probabilities = np.exp(paths - totals[steps])
    touching, margin = cells.touching(), 0.5 * cells.widths
    open_below = np.r_[True, ~touching] & (cells.lows > walls[0][cells.steps] + margin)
    open_above = np.r_[~touching, True] & (cells.lows + cells.widths < walls[1][cells.steps] - margin)
    exposed = (open_below | open_above) & (cells.widths > 0)
    constant = (len(problem.readings) - 1) * math.log(problem.sd * math.sqrt(2 * math.pi))
    return Posterior(
        log_likelihood=float(totals[-1] - constant),
        error=float(probabilities.reshape(z.shape)[exposed].sum()),
        steps=steps,
        z=z.ravel(),
        signals=signals.reshape(len(signals), -1),
        probabilities=probabilities,
    )


def zoom(problem: Problem, cells: Cells, walls: tuple[Array, Array], longest_jump: float) -> Posterior | None:
    """The posterior over these cells, or None if no path runs through them or they grow too many.

    `walls` are the z, at each step, past which the state cannot be. `longest_jump` is the largest kick that a path
    along the observations would need.
    """
    hottest = max(cells.widths.max(), longest_jump / _FIRST_CELLS) / problem.sd
    rounds = max(0, math.ceil(math.log(max(hottest**2, 1.0), _COOLING)))
    with np.errstate(over="ignore", invalid="ignore"):
        for left in range(rounds, -1, -1):
            if left < rounds:
                cells = cells.halve(cells.widths > problem.sd * math.sqrt(_WIDEST * _COOLING**left))
            kept = _prune(problem, *_resolve(problem, cells, _COOLING**left, first=left == rounds), _COOLING**left)
            if kept is None or len(kept.steps) > _MOST_CELLS:
                return None
            cells = kept
        found, change = _integrate(problem, cells, walls), math.inf
        for _ in range(_HALVINGS):
            if change < _CONVERGED or len(cells.steps) > _MOST_CELLS / 2:
                break
            cells = cells.halve(np.ones(len(cells.steps), bool))
            rough, found = found, _integrate(problem, cells, walls)
            change = abs(found.log_likelihood - rough.log_likelihood)
    return found._replace(error=found.error + change)
