"""One-step quantile residuals (Dunn & Smyth, J. Comput. Graph. Stat. 5, 236, 1996; Thygesen et al., Environ. Ecol.
Stat. 24, 317, 2017).

    r_t = Phi^-1(u_t),   u_t = P(Y_t <= y_t | y_1, ..., y_{t-1})

Under the right model they are independent standard normals. For a count, or a censored value, u_t is
drawn uniformly between P(Y_t < y_t | ...) and that. Of several quantities, each is given the ones before it too.

The filter supplies the law of the variable v behind an observation, as a mixture of normals. The noise family supplies
F(v) = P(Y <= y | v). So u is the mean of F over the mixture, whatever the filter and the family.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # which loads `special`, a slow import, only when it is first used

from mlattractor.arrays import Array, Values
from mlattractor.costs import FULL
from mlattractor.filters.likelihood import Likelihood
from mlattractor.filters.predictions import NormalMixture, Predictions
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study, parts
from mlattractor.models.parameter_array import ParameterArray

LARGEST = 7.0  # a residual is cut to this size, beyond which a probability has too few digits
_EXTREME = LARGEST + 1  # the probit that stands for a probability of 1
_NEGLIGIBLE = 1e-15  # a component's weight, far below the probability of the largest residual
_BLOCK = 5_000  # rows whose tables of F are held at once
_TABLE = np.sinh(np.linspace(-4.5, 4.5, 61))  # where F is tabulated, in s.d. of the noise about the observation
_NODES, _RULE = np.polynomial.hermite_e.hermegauss(16)
_RULE = _RULE / _RULE.sum()


class Residuals(NamedTuple):
    """Both have axes (time, quantity), and are NaN where there is no prediction."""

    values: Array  # NaN for a missing observation too
    predicted: Array  # the centre of the one-step prediction, in the data's units


def quantile_residuals(
    study: Study, values: Values, series: Array, seed: int, rows: int | None = None
) -> Residuals | None:
    """Those of a series or a study, or None if no filter can follow it. `rows` limits each series to its first ones."""
    if FULL.refusal(study):
        return None
    below, at_most, predicted = np.full((3, *series.shape), np.nan)
    for part in parts(study, values):
        with np.errstate(all="ignore"):
            predictions = Likelihood.of_series(part.program, series[part.rows]).predictions(part.values)
            if predictions is None:
                return None
            found = _probabilities(part.program, part.values, series[part.rows], predictions, rows)
        below[part.rows], at_most[part.rows], predicted[part.rows] = found
    shares = np.random.default_rng([seed, 3]).random(series.shape)
    residuals = scipy.special.ndtri((below + shares * (at_most - below)).clip(0, 1)).clip(-LARGEST, LARGEST)
    return Residuals(residuals, predicted) if np.isfinite(residuals).any() else None


class _Scale:
    """Converts between clean observations and the variables v that a filter predicts. The last axis is the quantity."""

    def __init__(self, program: Program, values: ParameterArray, predictions: Predictions) -> None:
        self.program, self.values, self.sign = program, values, predictions.sign
        self.family, self.noise_sd = program.family_at(values), values.noise_sd
        self.in_z = np.zeros(program.observed, bool) if predictions.in_z is None else predictions.in_z
        self.process = program.process if self.in_z.any() else None
        self.direction = np.where(self.in_z, np.sign(self.sign * values.scale), 1.0)  # of v, as y rises
        # Noise that is added to a square root makes -v the same state as v.
        self.mirrored = self.in_z & bool(self.process and self.process.power == 0.5)

    def to_clean(self, v: Array) -> Array:
        clean = self.family.clean(v, self.noise_sd)
        if self.process is None:
            return clean
        return np.where(self.in_z, self.values.in_data_units(self.sign * self.process.outward(v)), clean)

    def from_signal(self, signal: Array) -> Array:
        if self.process is None:
            return signal
        states = self.sign * self.values.in_state_units(self.family.clean(signal, self.noise_sd))
        if self.process.power < 1:  # a state cannot cross zero
            states = states.clip(0)
        return np.where(self.in_z, self.process.inward(states), signal)


class _Table(NamedTuple):
    """F(v) for one observation, as its probit at rising values of v. With no observation noise those coincide."""

    v: Array
    probits: Array

    def at(self, v: Array) -> Array:
        return scipy.special.ndtr(np.interp(v, self.v, self.probits))

    def mean(self, means: Array, sds: Array, width: float) -> Array:
        """The mean of F under each of several normal laws. F changes over about `width`.

        F is the tail of a random threshold's law, so this is the chance that v lies on one side of that threshold.
        The quadrature is over whichever of the two is the narrower, which makes its integrand smooth.
        """
        if self.probits[0] == self.probits[-1]:
            return np.full(len(means), scipy.special.ndtr(self.probits[0]))
        if not sds.any():
            return self.at(means)
        narrow, found = sds < width, np.empty(len(means))
        found[narrow] = self.at(means[narrow, None] + sds[narrow, None] * _NODES) @ _RULE
        side = 1 if self.probits[0] > self.probits[-1] else -1
        thresholds = np.interp(_NODES, np.maximum.accumulate(-side * self.probits), self.v)
        found[~narrow] = scipy.special.ndtr(side * (thresholds - means[~narrow, None]) / sds[~narrow, None]) @ _RULE
        return found


class _Observation(NamedTuple):
    below: _Table  # P(Y < y | v)
    at_most: _Table  # P(Y <= y | v)
    discrete: bool  # whether those differ
    centre: float  # where it puts v,
    width: float  # and with what s.d.
    one_sided: bool  # it only bounds v, as a count of zero does


def _observations(scale: _Scale, series: Array, rows: slice) -> Callable[[int, int], _Observation]:
    """Tabulate F for some rows. The result gives the observation of a time and a quantity."""
    family, sd, y = scale.family.of_times(rows), scale.noise_sd, series[rows]
    readings = family.read(y, sd)
    centres, widths = family.locate(readings, sd)
    v = scale.from_signal(centres + widths * _TABLE[:, None, None])
    if family.noiseless:  # F is a step
        below = at_most = np.broadcast_to(-_TABLE[:, None, None] * scale.direction, v.shape)
    else:
        below, at_most = (
            scipy.special.ndtri(p).clip(-_EXTREME, _EXTREME) for p in family.cdf(y, scale.to_clean(v), sd)
        )
    located = scale.from_signal(centres)
    spreads = np.abs(scale.from_signal(centres + widths) - located)

    def observation(t: int, c: int) -> _Observation:
        row = t - rows.start
        rising = slice(None, None, 1 if v[0, row, c] <= v[-1, row, c] else -1)
        return _Observation(
            below=_Table(v[rising, row, c], below[rising, row, c]),
            at_most=_Table(v[rising, row, c], at_most[rising, row, c]),
            discrete=not np.array_equal(below[:, row, c], at_most[:, row, c]),
            centre=located[row, c],
            width=spreads[row, c],
            one_sided=np.isinf(readings[row, c]),
        )

    return observation


def _probabilities(
    program: Program, values: ParameterArray, series: Array, predictions: Predictions, rows: int | None
) -> tuple[Array, Array, Array]:
    """P(Y < y), P(Y <= y) and the prediction's centre, for each observation of one series."""
    scale = _Scale(program, values, predictions)
    below, at_most, centres = np.full((3, *series.shape), np.nan)
    block = slice(0, 0)
    for t, mixture in predictions.steps:
        if rows is not None and t >= rows:
            break
        if t >= block.stop:
            block = slice(t, t + _BLOCK)
            observation = _observations(scale, series, block)
        mixture = _pruned(mixture)
        centres[t] = mixture.weights @ mixture.means
        present = np.flatnonzero(~np.isnan(series[t])).tolist()
        for c in present:
            seen = observation(t, c)
            at_the_edge = scale.mirrored[c] and scale.family.noiseless and seen.centre == 0  # an exact zero
            if not at_the_edge:
                at_most[t, c] = below[t, c] = _mean_cdf(seen.at_most, seen.width, mixture, c, scale.mirrored[c])
            if seen.discrete:
                below[t, c] = _mean_cdf(seen.below, seen.width, mixture, c, scale.mirrored[c])
            if c != present[-1]:
                mixture = _conditioned(mixture, c, seen)
    return below, at_most, scale.to_clean(centres)


def _pruned(mixture: NormalMixture) -> NormalMixture:
    """With weights that add up to 1, and without the components that could not move a residual."""
    weights = mixture.weights / mixture.weights.sum()
    kept = np.flatnonzero(~(weights < _NEGLIGIBLE))
    return NormalMixture(weights[kept], mixture.means[kept], mixture.covariances[kept])


def _mean_cdf(table: _Table, width: float, mixture: NormalMixture, c: int, mirrored: bool) -> float:
    means, sds = mixture.means[:, c], np.sqrt(mixture.covariances[:, c, c].clip(0))
    if not mirrored or table.probits[0] == table.probits[-1]:
        return float(mixture.weights @ table.mean(means, sds, width))
    # If F is taken to be at its extreme for every negative v, then F(|v|) is F(v) + F(-v) less that extreme.
    extreme = _EXTREME * np.sign(table.probits[0] - table.probits[-1])
    table = _Table(np.r_[table.v[0], table.v], np.r_[extreme, table.probits])
    return float(mixture.weights @ (table.mean(means, sds, width) + table.mean(-means, sds, width))) - (extreme > 0)


def _conditioned(mixture: NormalMixture, c: int, seen: _Observation) -> NormalMixture:
    """The mixture given quantity c's observation too. Each component is given its posterior's first two moments."""
    means, variances = mixture.means[:, c], mixture.covariances[:, c, c].clip(1e-300)
    total = variances + seen.width**2
    log_fits = -0.5 * ((seen.centre - means) ** 2 / total + np.log(total))
    new_means, new_variances = means + (seen.centre - means) * variances / total, variances * seen.width**2 / total
    if seen.discrete:  # correct that normal approximation by quadrature
        if seen.one_sided:
            log_fits, new_means, new_variances = np.zeros(len(means)), means, variances
        v = new_means[:, None] + np.sqrt(new_variances)[:, None] * _NODES
        log_ratios = np.log((seen.at_most.at(v) - seen.below.at(v)).clip(1e-300))
        if not seen.one_sided:
            log_ratios += 0.5 * ((v - seen.centre) / seen.width) ** 2
        top = log_ratios.max(axis=1)
        shares = _RULE * np.exp(log_ratios - top[:, None])
        log_fits += top + np.log(shares.sum(axis=1))
        shares /= shares.sum(axis=1, keepdims=True)
        new_means = (shares * v).sum(axis=1)
        new_variances = (shares * (v - new_means[:, None]) ** 2).sum(axis=1)
    weights = mixture.weights * np.exp(log_fits - log_fits.max())
    slopes = mixture.covariances[:, :, c] / variances[:, None]
    return NormalMixture(
        weights=weights / weights.sum(),
        means=mixture.means + slopes * (new_means - means)[:, None],
        covariances=mixture.covariances
        + slopes[:, :, None] * slopes[:, None] * (new_variances - variances)[:, None, None],
    )
