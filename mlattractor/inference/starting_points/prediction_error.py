"""Where to look for the maximum likelihood of a flow with no process noise: the prediction-error method.

That maximum is very narrow, since an orbit with slightly wrong parameters soon parts from the data, and each evaluation
is costly. A Kalman filter with artificial process noise stays with the data under any parameters, and needs no orbit.
So its one-step errors are fitted first (Ljung 1999, System Identification, chapter 7), from the best points of a scan,
and the noise is then lowered in stages. With n errors e_t whose predicted s.d. are s_t, the cost is

    (n / 2) log sum_t (e_t / s_t)^2 + sum_t log s_t,

which is minus their log-likelihood, maximised over a factor common to every s_t. It is the cost of least squares on
g e_t / s_t, where g is the geometric mean of the s_t (Ansley 1979). The noise sizes are held during each fit, and then
multiplied by that factor. One series' errors have axes (time, quantity).
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.filters.gaussian_sum.mixture import one_gaussian
from mlattractor.filters.kernel_inputs import observe, working_system
from mlattractor.inference.box import SHARED, Axis, Box, distinct_points
from mlattractor.inference.search.cma_es import NormalGuess
from mlattractor.inference.search.levenberg_marquardt import least_squares, one_at_a_time, squares_cost
from mlattractor.kernels.common.state_space import IDENTITY, LOGARITHM
from mlattractor.kernels.gaussian_sum.components import make_workspace
from mlattractor.kernels.prediction_error.kalman_filter import prediction_errors
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study, parts
from mlattractor.models.orbits.diffusion import Steps
from mlattractor.models.parameter_array import ParameterArray
from mlattractor.models.parameter_table import Role

_SCANNED_SHARES = (0.1, 0.03, 0.01)  # artificial noises, as shares of the state's usual move, that each have a scan
_LOWERING = 3.0  # by which the noise is then divided at each stage, for as long as that improves the fit
_LOWERINGS = 5  # at most
_SCAN = 48  # points for each coefficient
_FOLLOWED = 4  # of the scan's best points
_APART = 0.15  # of the cube, between those
_SAME = 0.01  # of the cube; two fits that end this close are one
_HOPELESS = 30.0  # nats above the best, at which a fit is not followed further
_FIRST_NOISE = 0.05  # of its range's upper end; a small noise keeps the filter where the flow is nearly linear
_HELD = (Role.PROCESS_SD, Role.CORRELATION, Role.NOISE_CV)  # near zero, as the artificial noise stands in for them
_PROCESS_SD = 0.01  # of the cube: how far a process noise, which is guessed to be at its least, may be from that
_TAILS = 8.0  # degrees of freedom of the t distribution by which an error counts, in case the state was briefly lost
_HIDDEN_SD = 0.5  # of a hidden variable's `start`: how far from that it is supposed to begin
_STEP_TRIALS = 9  # points of the box, at which the integrator's step is chosen
_USUAL_SUBSTEPS = 8  # if the orbit escapes at them all
_DIFFERENCE = 1e-6  # of the cube, for derivatives
_CUBE_PRECISION = 12.0  # of a uniform coordinate, which bounds the variance of one that the errors do not depend on


class _Trial(NamedTuple):
    coefficients: Array  # a point in their own box
    sizes: dict[str, float]  # of the noise


def _first_distribution(
    program: Program, values: ParameterArray, series: Array, *, logarithmic: bool
) -> tuple[Array, Array]:
    """Means and s.d. in the working coordinate. A hidden variable lies about its `start`, or else is like the data."""
    states, given = values.in_state_units(series), program.given_start(values)
    if logarithmic:
        states = np.log(np.where(states > 0, states, np.nan))
    centres, spreads = np.nanmean(states, axis=0), np.nanstd(states, axis=0)
    means, sds = np.full(program.map.dimension, centres.mean()), np.full(program.map.dimension, spreads.mean())
    if given and logarithmic:
        means, sds = np.log(given), np.full(len(given), _HIDDEN_SD)
    elif given:
        means, sds = np.array(given, float), _HIDDEN_SD * np.abs(given)
    for quantity, j in enumerate(program.map.seen):
        if j is not None:
            means[j], sds[j] = centres[quantity], spreads[quantity]
    return means, sds


def _one_series(program: Program, values: ParameterArray, series: Array, share: float) -> tuple[Array, Array]:
    """What `prediction_errors` gives, with the large errors shrunk."""
    rows = np.arange(len(series))
    if program.schedule.stops:  # its events between rows need rows of their own
        rows = program.places(len(series))
        series = Steps(program.extended, rows).padded(series)
        program = program.extended.observed_at(rows, len(series))
    system = working_system(program, values.without(Role.PROCESS_SD), series)
    logarithmic = system.power == LOGARITHM and system.sign > 0
    system = system._replace(power=LOGARITHM if logarithmic else IDENTITY)
    first = _first_distribution(program, values, series, logarithmic=logarithmic)
    settings, data = one_gaussian(program.map), observe(program, values, series)
    found = prediction_errors(system, settings, data, first, share, make_workspace(system, settings))
    errors, log_sds = (own[rows] for own in found)
    size = math.sqrt(math.pi / 2) * np.abs(errors).sum() / max(np.count_nonzero(errors), 1) + 1e-300  # a robust s.d.
    return size * np.sign(errors) * np.sqrt((_TAILS + 2.5) * np.log1p((errors / size) ** 2 / _TAILS)), log_sds


class _Fitting:
    """The errors of every series, as a function of the coefficients, which are all the parameters but noise sizes."""

    def __init__(self, study: Study, box: Box, fixed: Values, series: Array) -> None:
        self.held_axes = [axis for axis in box.axes if study.table[axis.name].role in _HELD]
        self.fixed = {**fixed, **{axis.name: min(max(axis.low, 0.0), axis.high) for axis in self.held_axes}}
        self.series, self.present = series, ~np.isnan(series)
        self.size_axes = [axis for axis in box.axes if study.table[axis.name].role is Role.NOISE_SD]
        self.box = Box(axis for axis in box.axes if study.table[axis.name].is_coefficient)
        self.first_sizes = {axis.name: max(_FIRST_NOISE * axis.high, axis.low) for axis in self.size_axes}
        self.rows = [part.rows for part in study.members]
        step = self._usual_step(study)
        self.study = study.with_programs(lambda one: one.program.with_integration_step(step))

    def _usual_step(self, study: Study) -> float:
        """One integration step serves every point. Choosing it costs more than filtering, and makes the errors jump."""
        points = self.box.even_points(_STEP_TRIALS)
        firsts = [parts(study, self.values(_Trial(point, self.first_sizes)))[0] for point in points]
        found = [substeps for part in firsts if (substeps := part.program.integration(part.values).substeps)]
        return firsts[0].program.schedule.dt / math.ceil(np.median(found) if found else _USUAL_SUBSTEPS)

    def values(self, trial: _Trial) -> dict[str, float]:
        return {**self.fixed, **self.box.named_values(trial.coefficients), **trial.sizes}

    def _filtered(self, trial: _Trial, share: float) -> list[tuple[Array, Array]]:
        each = parts(self.study, self.values(trial))
        return [_one_series(part.program, part.values, self.series[part.rows], share) for part in each]

    def errors(self, trial: _Trial, share: float) -> list[Array]:
        """For least squares: each series' own, times its geometric mean s.d."""
        scaled = []
        for rows, (errors, log_sds) in zip(self.rows, self._filtered(trial, share), strict=True):
            present = self.present[rows]
            scaled.append(errors[present] * np.exp(log_sds.sum() / max(present.sum(), 1)))
        return scaled

    def cost(self, trial: _Trial, share: float) -> float:
        return squares_cost(np.concatenate(self.errors(trial, share)))

    def scan(self, share: float) -> list[Array]:
        """The best points of a scan that lie apart."""
        if not self.box.dimension:
            return [np.empty(0)]
        points = self.box.even_points(_SCAN * self.box.kind_count)
        costs = [self.cost(_Trial(point, self.first_sizes), share) for point in points]
        ranked = points[np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]]
        return distinct_points(list(ranked), _APART)[:_FOLLOWED]

    def refine(self, points: list[Array], sizes: dict[str, float], share: float) -> list[Array]:
        """The distinct least-squares fits from these points, best first, less those far worse than the best."""
        if not self.box.dimension:
            return points[:1]
        errors_at = one_at_a_time(lambda point: self.errors(_Trial(point, sizes), share))
        fits = [least_squares(errors_at, self.box, start) for start in points]
        fits = sorted((fit for fit in fits if math.isfinite(fit.cost)), key=lambda fit: fit.cost)
        return distinct_points([fit.point for fit in fits if fit.cost < fits[0].cost + _HOPELESS], _SAME)

    def observations_of(self, axis: Axis) -> Array:
        """Which observations have the noise size of this axis."""
        quantity = self.study.table[axis.name].variable
        rows = slice(None) if axis.owner == SHARED else self.rows[axis.owner]
        chosen = np.zeros_like(self.present)
        chosen[rows, slice(None) if quantity is None else quantity] = True
        return chosen & self.present

    def better_sizes(self, trial: _Trial, share: float) -> dict[str, float]:
        """Each noise size, times the root mean square of the standardised errors that it accounts for."""
        errors, sizes = np.zeros(self.series.shape), {}
        for rows, (found, _) in zip(self.rows, self._filtered(trial, share), strict=True):
            errors[rows] = found
        for axis in self.size_axes:
            own = errors[self.observations_of(axis)]
            factor = math.sqrt(np.mean(own**2)) if len(own) else 1.0
            sizes[axis.name] = min(max(factor * trial.sizes[axis.name], axis.low), axis.high)
        return sizes

    def guess(self, trial: _Trial, share: float, box: Box) -> NormalGuess:
        """The trial in the box of all the parameters, with Gauss and Newton's covariance for the coefficients."""
        values, covariance = self.values(trial), np.zeros((box.dimension, box.dimension))
        errors, slopes = np.concatenate(self.errors(trial, share)), []
        for j, coordinate in enumerate(trial.coefficients):
            moved = trial.coefficients.copy()
            moved[j] += _DIFFERENCE if coordinate < 0.5 else -_DIFFERENCE
            found = np.concatenate(self.errors(trial._replace(coefficients=moved), share))
            slopes.append((found - errors) / (moved[j] - coordinate))
        jacobian = np.nan_to_num(np.reshape(slopes, (len(slopes), len(errors))) / math.sqrt(np.mean(errors**2)))
        own = np.array([box.names.index(name) for name in self.box.names], int)
        covariance[np.ix_(own, own)] = np.linalg.pinv(jacobian @ jacobian.T + _CUBE_PRECISION * np.eye(len(own)))
        for axis in self.size_axes:
            j, size = box.names.index(axis.name), values[axis.name]
            factor = math.exp(1 / math.sqrt(2 * max(self.observations_of(axis).sum(), 1)))  # one standard error
            covariance[j, j] = (axis.coordinate(size * factor) - axis.coordinate(size / factor)) ** 2 / 4
        for axis in self.held_axes:
            j = box.names.index(axis.name)
            covariance[j, j] = _PROCESS_SD**2
        return NormalGuess(box.to_unit(np.array([values[name] for name in box.names])), covariance)


def fit_prediction_errors(study: Study, box: Box, fixed: Values, series: Array) -> list[NormalGuess]:
    """Guesses at the parameters in `box`, best first, for a series with axes (time, quantity)."""
    with np.errstate(all="ignore"):
        fitting = _Fitting(study, box, fixed, series)
        sizes = fitting.first_sizes
        points: list[Array] = []
        for share in _SCANNED_SHARES:
            points = fitting.refine(points + fitting.scan(share), sizes, share)
        if not points:
            return []
        for _ in range(_LOWERINGS):
            sizes = fitting.better_sizes(_Trial(points[0], sizes), share)
            points = fitting.refine(points, sizes, share) or points
            lower = fitting.refine(points, sizes, share / _LOWERING)
            cost = fitting.cost(_Trial(points[0], sizes), share)
            if not (lower and fitting.cost(_Trial(lower[0], sizes), share / _LOWERING) < cost):
                break
            points, share = lower, share / _LOWERING
        sizes = fitting.better_sizes(_Trial(points[0], sizes), share)
        return [fitting.guess(_Trial(point, sizes), share, box) for point in points]
