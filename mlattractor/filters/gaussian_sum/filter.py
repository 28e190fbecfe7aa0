"""The Gaussian-sum filter, for process noise past one dimension, and wherever there is no one attractor to build on.

`kernels/gaussian_sum/recursion.py` gives the method and its equations, `initial_distribution` the first state, and
`mixture` the settings of each resolution. A series has axes (time, quantity).
"""

import math

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.filters.base import COARSE, FINE, ONLY_INEXACT, STANDARD, Filter, FilteredSeries
from mlattractor.filters.gaussian_sum.initial_distribution import EXACT_BELOW, FirstTime, initialise
from mlattractor.filters.gaussian_sum.mixture import GaussianSum
from mlattractor.filters.gaussian_sum.one_step import one_step_predictions
from mlattractor.filters.gaussian_sum.rts_smoother import filter_and_smooth, sample_state
from mlattractor.filters.kernel_inputs import log_constant
from mlattractor.filters.predictions import Predictions
from mlattractor.kernels.common.state_space import LOGARITHM
from mlattractor.kernels.gaussian_sum.components import FORMULA
from mlattractor.models.design.program import Program
from mlattractor.models.orbits.starts import first_fixing_row, first_state_row
from mlattractor.models.parameter_array import ParameterArray

TOLERANCE = 0.15  # nats that the finest resolution may move the likelihood without a warning
_OUTLIER = 50.0  # nats below its ceiling; so far out, both resolutions may be wrong alike
_CLEAR = 3.5  # s.d. of the noise, at which a reading is told from zero


def has_density(mixture: GaussianSum) -> bool:
    """Exact observations need process noise, and must be states that it can give."""
    if not mixture.settings.exact:
        return True
    present = ~np.isnan(mixture.series)
    if not mixture.values.is_stochastic or np.isnan(mixture.data.centres[present]).any():
        return False
    return mixture.coordinate.power > 0 or not (mixture.series == mixture.system.offset).any()


def _initialise(mixture: GaussianSum) -> tuple[FirstTime, float] | None:
    """Where the filter starts, and the constant of its log-likelihood. None if the likelihood is zero."""
    if not has_density(mixture):
        return None
    start = initialise(mixture)
    if not mixture.count:
        return None
    return start, log_constant(mixture.program, mixture.values, mixture.series[start.time + start.conditioned :])


def _log_likelihood(mixture: GaussianSum) -> float:
    initialised = _initialise(mixture)
    if initialised is None:
        return -math.inf
    (time, conditioned), constant = initialised
    return constant + mixture.filter_times(time + conditioned, len(mixture.series), moving=conditioned)


def _was_kalman_filter(mixture: GaussianSum) -> bool:
    """Whether it has met nothing but linear maps and normal noise, so that one Gaussian is exact."""
    normal = mixture.settings.exact or bool(mixture.settings.normal.all())
    return normal and mixture.count == 1 and mixture.residual_error < EXACT_BELOW


def kalman_log_likelihood(program: Program, values: ParameterArray, series: Array) -> float | None:
    """The exact log-likelihood if the model is linear and normal, and otherwise None."""
    with np.errstate(all="ignore"):
        mixture = GaussianSum(program, values, series, STANDARD)
        total = _log_likelihood(mixture)
    return total if _was_kalman_filter(mixture) else None


def _opens_near_zero(mixture: GaussianSum) -> bool:
    """Whether a free start's prior is flat in the logarithm of a state that its observations cannot tell from zero."""
    if not mixture.program.free_start or mixture.system.power != LOGARITHM or mixture.settings.exact:
        return False
    last, sd = first_state_row(mixture.program, mixture.series), mixture.values.noise_sd
    first = first_fixing_row(mixture.program, last)
    times = slice(first, 1 + (last if mixture.program.map.sees_state else first))
    readings = mixture.data.readings[times]
    centres, widths = mixture.family.of_times(times).locate(readings, sd)
    zero = mixture.family.signal(np.full(readings.shape, mixture.system.offset), sd)
    return bool((np.abs(centres - zero) < _CLEAR * widths)[:, mixture.settings.seen != FORMULA].any())


def _first_outlier(mixture: GaussianSum) -> int | None:
    """The first step whose readings lie far in the prediction's tail, unless a single Gaussian is exact there."""
    initialised = _initialise(mixture)
    if initialised is None or (mixture.program.known_start and not mixture.values.is_stochastic):
        return None
    (time, conditioned), _ = initialised
    steps = range(time + conditioned, len(mixture.series))
    fits = [mixture.filter_times(t, t + 1, moving=t > time) for t in steps]
    if _was_kalman_filter(mixture):
        return None
    return next((t for t, fit in zip(steps, fits, strict=True) if -math.inf < fit < -_OUTLIER), None)


class GaussianSumFilter(Filter):
    def serves(self, program: Program, *, stochastic: bool) -> bool:
        return True

    def log_likelihoods(self, program: Program, values: ParameterArray, batch: Array, resolution: int) -> Array:
        with np.errstate(all="ignore"):
            return np.array([_log_likelihood(GaussianSum(program, values, one, resolution)) for one in batch])

    def filter_series(self, program: Program, values: ParameterArray, series: Array) -> FilteredSeries | None:
        with np.errstate(all="ignore"):
            mixture = GaussianSum(program, values, series, STANDARD)
            initialised = _initialise(mixture)
            return None if initialised is None else filter_and_smooth(mixture, initialised[0])

    def predictions(self, program: Program, values: ParameterArray, series: Array) -> Predictions | None:
        mixture = GaussianSum(program, values, series, STANDARD)
        initialised = _initialise(mixture)
        return None if initialised is None else one_step_predictions(mixture, initialised[0])

    def sample_last_state(
        self, program: Program, values: ParameterArray, series: Array, count: int, rng: np.random.Generator
    ) -> Array | None:
        with np.errstate(all="ignore"):
            mixture = GaussianSum(program, values, series, STANDARD)
            return sample_state(mixture, count, rng) if math.isfinite(_log_likelihood(mixture)) else None

    def doubt(self, program: Program, values: ParameterArray, series: Array) -> str | None:
        """Compute the value again with several times the components."""
        with np.errstate(all="ignore"):
            if _opens_near_zero(GaussianSum(program, values, series, COARSE)):
                return (
                    "the likelihood is not well defined: a free start is flat in the state's logarithm, and the "
                    "first observations are too near zero to bound that from below. "
                    f"Use {terms.option('noise', 'lognormal')}, or give the first state with {terms.option('initial')}."
                )
            far = _first_outlier(GaussianSum(program, values, series, STANDARD))
        usual, fine = (
            self.log_likelihoods(program, values, series[None], resolution)[0] for resolution in (STANDARD, FINE)
        )
        if usual == fine or abs(usual - fine) <= TOLERANCE:
            if far is None:
                return None
            return (
                f"the likelihood may be inaccurate: value {program.schedule.row_number(far)} lies so far from what the "
                "model predicts that the filter cannot weigh it. Look for an outlier, or allow more noise."
            )
        if not values.is_stochastic:
            cure = f"Add {terms.option('process_noise')}, which smooths it."
        elif program.free_start and not program.map.sees_state:
            cure = f"The hidden variables' start may be the cause, so try giving it with {terms.option('initial')}."
        else:
            cure = "The map bends too much over the state's uncertainty. More precise data would help."
        amount = f"by {abs(usual - fine):.2g}" if math.isfinite(usual - fine) else "to or from zero"
        return f"the likelihood has not converged: a finer filter moves it {amount}. {ONLY_INEXACT} {cure}"
