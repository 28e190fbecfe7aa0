"""A quick, approximate filter for one variable that is seen through noise, under a map of first or second order:

    z_{t+1} = f(z_t, z_{t-1}) + process_sd * (standard normal).

The posterior of z_t is held on a few evenly spaced nodes. Of z_{t-1}, only three moments are kept at each node, so a
step's work is the square of their number whatever the map's order. `prediction` turns the nodes into a sum of normals,
`density` evaluates that on the next grid, and `update` lays that grid and weighs it by the observation.
"""

import math

from mlattractor.kernels.common.state_space import LOGARITHM, Observations, System, signal_to_z
from mlattractor.kernels.runtime.jit import inline, kernel
from mlattractor.kernels.small_grid.arrays import NODES, make_posterior, make_prediction
from mlattractor.kernels.small_grid.density import blurring
from mlattractor.kernels.small_grid.prediction import make_points, predict, predict_flat
from mlattractor.kernels.small_grid.update import locate_reading, make_workspace, steepness, update

_FLAT = 1e3  # a reading's widths: the s.d. of the normal prior that stands for a flat one
# A zero count or a missing value sets no lower limit, and a map that overcompensates can send z hundreds of e-folds
# down. The few nodes could not cover that, so all states this many e-folds below the lowest reading are taken for one.
_BELOW_A_ZERO, _BELOW_A_GAP = 14.0, 8.0


@inline
def _lowest_reading(system: System, data: Observations) -> float:
    """As z. Only multiplied process noise needs it."""
    if system.power != LOGARITHM:
        return -math.inf
    lowest = math.inf
    for t in range(len(data.readings)):
        if data.centres[t, 0] < lowest:
            lowest = data.centres[t, 0]
    return float(signal_to_z(system, 0, lowest))


@inline
def _lowest_state(reading: float, lowest_reading: float) -> float:
    if math.isfinite(reading):
        return -math.inf
    return lowest_reading - (_BELOW_A_GAP if math.isnan(reading) else _BELOW_A_ZERO)


@kernel
def filter_small_grid(
    system: System, data: Observations, last: int, given: int, most_distortion: float
) -> tuple[float, float]:
    """Filter from a flat prior on the states up to time `last`. Returns the log-likelihood of the readings from time
    `given` on, less their ceilings, and the *distortion*, which is the sum of the steps' bending, blurring and
    steepness. It gives up, with NaN, once that passes `most_distortion`."""
    order = len(system.process_sds)
    posterior, prior, points, work = make_posterior(), make_prediction(), make_points(order), make_workspace()
    for k in range(NODES):  # any posterior will do to begin with
        posterior.z[k], posterior.weights[k] = k, 1 / NODES
    total, distortion, lowest_reading = 0.0, 0.0, _lowest_reading(system, data)
    for t in range(last + 1 - order, len(data.readings)):
        penalty, bending = 0.0, 0.0
        if t <= last:
            reading = locate_reading(system, data, t)
            predict_flat(posterior, reading.mean, _FLAT**2 * reading.variance, prior)
        else:
            lowest = _lowest_state(data.readings[t, 0], lowest_reading)
            penalty, bending = predict(system, t - 1, lowest, posterior, points, prior)
        log_density = update(system, data, t, prior, work, posterior) - penalty
        distortion += bending + blurring(prior, posterior.z[1] - posterior.z[0]) + steepness(posterior, work)
        if not (log_density > -math.inf and distortion < most_distortion):
            return math.nan, math.inf
        if t >= given:
            total += log_density
    return total, distortion
