"""A sum of Gaussians that follows the data: the filter for process noise past one dimension, and wherever there is no
one attractor to build on. docs/method/filters.md describes it."""

import math

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.filters.base import COARSE, STANDARD, Filter, FilteredSeries
from mlattractor.filters.gaussian_sum.beginning import UNSTRAINED, Beginning, begin
from mlattractor.filters.gaussian_sum.one_step import one_step_predictions
from mlattractor.filters.gaussian_sum.running import HAZY_GRADES, Run
from mlattractor.filters.gaussian_sum.tracking import follow_and_record, sample_state
from mlattractor.filters.kernel_inputs import log_constant
from mlattractor.filters.predictions import Predictions
from mlattractor.kernels.common.state_space import LOGARITHM
from mlattractor.kernels.gaussian_sum.layout import FORMULA
from mlattractor.models.bound import BoundModel
from mlattractor.models.starts import first_opening_row, opening

_TOLERANCE = 0.15  # nats that the finest grade may move the likelihood without a warning
_FAR = 50.0  # nats below its ceiling; so far out, both grades may be wrong alike
_CLEAR = 3.5  # s.d. of the noise, at which a reading is told from zero


def _has_density(run: Run) -> bool:
    """Exact observations need process noise, and must be states that it can give."""
    if not run.plan.exact:
        return True
    present = ~np.isnan(run.series)
    if not run.model.is_stochastic(run.values) or np.isnan(run.data.centres[present]).any():
        return False
    return run.coordinate.power > 0 or not (run.series == run.system.offset).any()


def _begin(run: Run) -> tuple[Beginning, float] | None:
    """Where the run begins, and the constant of its log-likelihood. None if the likelihood is zero."""
    if not _has_density(run):
        return None
    beginning = begin(run)
    if not run.count:
        return None
    return beginning, log_constant(run.model, run.values, run.series[beginning.time + beginning.conditioned :])


def _log_likelihood(run: Run) -> float:
    begun = _begin(run)
    if begun is None:
        return -math.inf
    (time, conditioned), constant = begun
    return constant + run.follow(time + conditioned, len(run.series), moving=conditioned)


def _opens_near_zero(run: Run) -> bool:
    """Whether a free start's prior is flat in the logarithm of a state that its observations cannot tell from zero."""
    if not run.model.free_start or run.system.power != LOGARITHM or run.plan.exact:
        return False
    last, sd = opening(run.model, run.series), run.model.noise_sd(run.values)
    first = first_opening_row(run.model, last)
    times = slice(first, 1 + (last if run.model.map.sees_state else first))
    readings = run.data.readings[times]
    centres, widths = run.family.of_times(times).locate(readings, sd)
    zero = run.family.signal(np.full(readings.shape, run.system.offset), sd)
    return bool((np.abs(centres - zero) < _CLEAR * widths)[:, run.plan.seen != FORMULA].any())


def _far_step(run: Run) -> int | None:
    """The first step whose readings lie far in the prediction's tail, unless a single Gaussian is exact there."""
    begun = _begin(run)
    if begun is None or (run.model.known_start and not run.model.is_stochastic(run.values)):
        return None
    (time, conditioned), _ = begun
    steps = range(time + conditioned, len(run.series))
    fits = [run.follow(t, t + 1, moving=t > time) for t in steps]
    if run.count == 1 and run.strain < UNSTRAINED and (run.plan.exact or run.plan.normal.all()):
        return None
    return next((t for t, fit in zip(steps, fits, strict=True) if -math.inf < fit < -_FAR), None)


class GaussianSumFilter(Filter):
    def serves(self, model: BoundModel, *, stochastic: bool) -> bool:
        return True

    def resolutions(self, model: BoundModel, n: int) -> tuple[int, ...]:
        if model.map.flow and not model.process:
            return (*HAZY_GRADES, STANDARD)
        return (COARSE, STANDARD)

    def log_likelihoods(self, model: BoundModel, values: Values, batch: Array, resolution: int) -> Array:
        with np.errstate(all="ignore"):
            return np.array([_log_likelihood(Run(model, values, one, resolution)) for one in batch])

    def filter_series(self, model: BoundModel, values: Values, series: Array) -> FilteredSeries | None:
        with np.errstate(all="ignore"):
            run = Run(model, values, series, 0)
            begun = _begin(run)
            return None if begun is None else follow_and_record(run, *begun)

    def predictions(self, model: BoundModel, values: Values, series: Array) -> Predictions | None:
        run = Run(model, values, series, STANDARD)
        begun = _begin(run)
        return None if begun is None else one_step_predictions(run, begun[0])

    def sample_last_state(
        self, model: BoundModel, values: Values, series: Array, count: int, rng: np.random.Generator
    ) -> Array | None:
        """What `track` would draw, without the rest of its work."""
        with np.errstate(all="ignore"):
            run = Run(model, values, series, 0)
            return sample_state(run, count, rng) if math.isfinite(_log_likelihood(run)) else None

    def doubt(self, model: BoundModel, values: Values, series: Array) -> str | None:
        """Compute the value again with several times the components."""
        with np.errstate(all="ignore"):
            if _opens_near_zero(Run(model, values, series, -1)):
                return (
                    "the likelihood is not well defined: a free start is flat in the state's logarithm, and the "
                    "first observations are too near zero to bound that from below. "
                    f"Use {terms.option('noise', 'lognormal')}, or give the first state with {terms.option('initial')}."
                )
            far = _far_step(Run(model, values, series, 0))
        coarse, fine = (self.log_likelihoods(model, values, series[None], grade)[0] for grade in (0, 1))
        if coarse == fine or abs(coarse - fine) <= _TOLERANCE:
            if far is None:
                return None
            return (
                f"the likelihood may be inaccurate: value {model.timeline.row_number(far)} lies so far from what the "
                f"model predicts that the "
                f"filter cannot weigh it. Look for an outlier, or allow more noise."
            )
        if not model.is_stochastic(values):
            cure = f"Add {terms.option('process_noise')}, which smooths it."
        elif model.free_start and not model.map.sees_state:
            cure = f"The hidden variables' start may be the cause, so try giving it with {terms.option('initial')}."
        else:
            cure = "The map bends too much over the state's uncertainty here."
        amount = f"by {abs(coarse - fine):.2g}" if math.isfinite(coarse - fine) else "to or from zero"
        return (
            f"the likelihood has not converged: a finer filter moves it {amount}. Do not trust differences of that "
            f"size, as when comparing AIC. {cure}"
        )
