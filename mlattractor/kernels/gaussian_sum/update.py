"""The update step of a Gaussian filter, which conditions one Gaussian on one quantity's reading:

    mean' = mean + k (E[u | y] - E u),  covariance' = covariance + k k' (Var[u | y] - Var u).

Here u is the variable that is observed, and k = Cov(z, u) / Var u. u is a coordinate of z if the quantity is a state
variable, and otherwise its signal. `components` gives the layout of a Gaussian g, of which `size` coordinates are used.
"""

from mlattractor.arrays import Array
from mlattractor.kernels.common.observation_update import Posterior
from mlattractor.kernels.common.state_space import System
from mlattractor.kernels.gaussian_sum.components import FORMULA, MEAN, SumSettings, Workspace
from mlattractor.kernels.gaussian_sum.divided_differences import fit_quadratic, output_covariance, output_variance
from mlattractor.kernels.runtime.jit import inline


@inline
def observed_moments(
    system: System, settings: SumSettings, t: int, c: int, g: Array, size: int, work: Workspace
) -> tuple[float, float]:
    """The mean and variance of quantity c's u at time t. A formula's quadratic is left in the workspace."""
    j = settings.seen[c]
    if j != FORMULA:
        return g[MEAN, j], max(g[j, j], 0.0)
    fit_quadratic(system, settings, t, g, size, work, observing=True)
    return work.means[c], output_variance(work, c, len(settings.observed_inputs))


@inline
def condition(
    settings: SumSettings, c: int, g: Array, size: int, prior: tuple[float, float], found: Posterior, work: Workspace
) -> None:
    """Regress g on that u, whose `observed_moments` were the `prior`, and give u its posterior."""
    j, (mean, variance), gains = settings.seen[c], prior, work.cross
    for a in range(size):
        covariance = output_covariance(work, c, a, len(settings.observed_inputs)) if j == FORMULA else g[a, j]
        gains[a] = covariance / variance
    for a in range(size):
        g[MEAN, a] += gains[a] * (found.mean - mean)
        for b in range(size):
            g[a, b] += gains[a] * gains[b] * (found.variance - variance)
    if j != FORMULA:  # set outright, since a difference would lose a sharp reading's digits
        for a in range(size):
            g[a, j] = g[j, a] = gains[a] * found.shared
        g[MEAN, j], g[j, j] = found.folded_mean, found.folded_variance
