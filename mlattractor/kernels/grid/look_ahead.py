"""The stretch of z that the observations allow at each time, with the later ones taken into account.

A zero count or a gap sets the state no lower limit, and a map that overcompensates can send it hundreds of e-folds
down. A grid could spend nearly all its nodes there, although the next positive count rules those states out. So that
count's lower limit is carried backwards: a state is left out if no likely kicks could lift it so far.

This only saves work, and need not be exact. The filters treat the node at the end of a grid as suspect, so if a limit
cuts off states that matter, their estimate of their own error shows it.
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import LOGARITHM, Observations, System, map_states, to_states
from mlattractor.kernels.grid.arrays import Grid, PassSettings
from mlattractor.kernels.grid.window import observed_window
from mlattractor.kernels.runtime.jit import inline, lean

LOW, HIGH = 0, 1  # the columns of an array of windows, whose rows are times
_DROPS = np.array([256.0, 64.0, 32.0, 16.0, 8.0, 4.0, 2.0, 1.0, 0.0])  # below a limit, at which states are tried


@inline
def _lowest_source(system: System, t: int, target: float, z: Array, states: Array, images: Array) -> float:
    """The lowest z at time t whose image reaches `target`, or else `target`. Any delayed copies equal z."""
    n = len(_DROPS)
    for k in range(n):
        z[0, k] = target - _DROPS[k]
    to_states(system, z, n, states)
    for row in range(1, len(states)):
        for k in range(n):
            states[row, k] = states[0, k]
    map_states(system, t, states[:1], n, images)
    if not images[0, 0] < target:
        return -math.inf
    for k in range(1, n):
        below, above = images[0, k - 1], images[0, k]
        if math.isnan(above):
            return z[0, k - 1]
        if above >= target:
            return z[0, k - 1] + (z[0, k] - z[0, k - 1]) * (target - below) / (above - below)
    return target


@lean
def fill_windows(
    system: System,
    data: Observations,
    settings: PassSettings,
    times: tuple[int, int],
    grid: Grid,
    scratch: tuple[Array, Array],
    windows: Array,
) -> None:
    """Fill a row of `windows` for each time from times[0] on. Only observations before times[1] are looked ahead to,
    and only from those that the likelihood counts. `scratch` is room for some states and their images.

    Only multiplied noise needs this, since it alone lets a state fall without limit.
    """
    for row in range(len(windows)):
        windows[row, LOW], windows[row, HIGH] = observed_window(system, data, times[0] + row, settings, grid)
    if system.power != LOGARITHM:
        return
    reach, steps = system.process_sds[0] * math.sqrt(2 * settings.depth), 0
    for t in range(times[1] - 2, max(times[0], settings.given) - 1, -1):
        row = t - times[0]
        if windows[row, LOW] > -math.inf or windows[row + 1, LOW] == -math.inf:
            steps = 0
            continue
        steps += 1
        kick = reach * (math.sqrt(steps) - math.sqrt(steps - 1))  # so many kicks add up to reach * sqrt(steps)
        windows[row, LOW] = _lowest_source(system, t, windows[row + 1, LOW] - kick, grid.z, scratch[0], scratch[1])
