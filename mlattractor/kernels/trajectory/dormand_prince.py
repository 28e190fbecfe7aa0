"""One explicit step, by the Runge-Kutta pair of Dormand and Prince (1980), of orders 5 and 4."""

import numpy as np

from mlattractor.kernels.common.primitives import unsigned
from mlattractor.kernels.runtime.jit import inline
from mlattractor.kernels.trajectory.flow import END, START, Flow, Workspace, evaluate

# A row for each stage. The last is the fifth-order result, at which the next step's first stage is evaluated.
WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
STAGE_TIMES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])  # as shares of the step
ERROR_WEIGHTS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


@inline
def _stage(stage: int, flow: Flow, time: float, h: float, last_time: float, work: Workspace) -> None:
    for j in range(unsigned(work.points.shape[1])):
        slope = 0.0
        for earlier in range(stage):
            slope += WEIGHTS[stage, earlier] * work.rates[earlier, j]
        work.points[stage, j] = work.points[START, j] + h * slope
    evaluate(flow, min(time + STAGE_TIMES[stage] * h, last_time), stage, work)


@inline
def explicit_step(flow: Flow, time: float, h: float, last_time: float, work: Workspace) -> None:
    """From the point and rates at START, fill in those at END, and the errors. No stage falls after `last_time`."""
    # The stages are written out so that each one's sum has a known length, without which it would not vectorise.
    _stage(1, flow, time, h, last_time, work)
    _stage(2, flow, time, h, last_time, work)
    _stage(3, flow, time, h, last_time, work)
    _stage(4, flow, time, h, last_time, work)
    _stage(5, flow, time, h, last_time, work)
    _stage(END, flow, time, h, last_time, work)
    for j in range(unsigned(work.points.shape[1])):
        error = 0.0
        for stage in range(END + 1):
            error += ERROR_WEIGHTS[stage] * work.rates[stage, j]
        work.errors[j] = h * error
