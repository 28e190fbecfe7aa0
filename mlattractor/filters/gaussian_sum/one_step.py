"""The Gaussian-sum filter's one-step predictions."""

from collections.abc import Iterator

import numpy as np

from mlattractor.filters.gaussian_sum.beginning import Beginning
from mlattractor.filters.gaussian_sum.running import Run
from mlattractor.filters.predictions import NormalMixture, Predictions, of_quantities


def one_step_predictions(run: Run, beginning: Beginning) -> Predictions:
    """Of a run that has just begun."""
    coordinates = run.model.map.seen if run.model.process else (None,) * run.model.observed
    in_z = np.array([j is not None for j in coordinates])
    steps = ((t, of_quantities(states, run.system, t, coordinates)) for t, states in _states(run, beginning))
    return Predictions(steps, in_z, run.system.sign)


def _states(run: Run, beginning: Beginning) -> Iterator[tuple[int, NormalMixture]]:
    """Each step is taken twice from the same components: without its observations, and then with them."""
    unobserved = run.data._replace(readings=np.full(run.series.shape, np.nan))
    for t in range(beginning.time + beginning.conditioned, len(run.series)):
        moving, count = t > beginning.time, run.count
        components, log_weights = run.pool.before[:count].copy(), run.pool.log_weights[:count].copy()
        run.follow(t, t + 1, moving=moving, data=unobserved)
        if not run.count:
            return
        predicted_log_weights, means, covariances = run.components()
        yield t, NormalMixture(np.exp(predicted_log_weights), means.copy(), covariances.copy())
        run.count, run.pool.before[:count], run.pool.log_weights[:count] = count, components, log_weights
        run.follow(t, t + 1, moving=moving)
