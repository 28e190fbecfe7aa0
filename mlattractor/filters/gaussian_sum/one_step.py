"""The Gaussian-sum filter's one-step predictions."""

from collections.abc import Iterator

import numpy as np

from mlattractor.filters.gaussian_sum.initial_distribution import FirstTime
from mlattractor.filters.gaussian_sum.mixture import GaussianSum
from mlattractor.filters.predictions import NormalMixture, Predictions, of_quantities


def one_step_predictions(mixture: GaussianSum, start: FirstTime) -> Predictions:
    """Of a mixture that has just been initialised."""
    coordinates = mixture.program.map.seen if mixture.program.process else (None,) * mixture.program.observed
    in_z = np.array([j is not None for j in coordinates])
    steps = ((t, of_quantities(states, mixture.system, t, coordinates)) for t, states in _states(mixture, start))
    return Predictions(steps, in_z, mixture.system.sign)


def _states(mixture: GaussianSum, start: FirstTime) -> Iterator[tuple[int, NormalMixture]]:
    """Each step is taken twice from the same components: without its observations, and then with them."""
    unobserved = mixture.data._replace(readings=np.full(mixture.series.shape, np.nan))
    for t in range(start.time + start.conditioned, len(mixture.series)):
        moving, count = t > start.time, mixture.count
        components, log_weights = (
            mixture.components.before[:count].copy(),
            mixture.components.log_weights[:count].copy(),
        )
        mixture.filter_times(t, t + 1, moving=moving, data=unobserved)
        if not mixture.count:
            return
        predicted_log_weights, means, covariances = mixture.moments()
        yield t, NormalMixture(np.exp(predicted_log_weights), means.copy(), covariances.copy())
        mixture.count, mixture.components.before[:count], mixture.components.log_weights[:count] = (
            count,
            components,
            log_weights,
        )
        mixture.filter_times(t, t + 1, moving=moving)
