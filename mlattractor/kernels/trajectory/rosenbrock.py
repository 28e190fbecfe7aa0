"""One implicit step, by the Rosenbrock method Rodas5P (Steinebach 2023, BIT Numerical Mathematics 63, 27).

It has order 5, and damps the fastest modes completely. In the form of Hairer and Wanner (Solving Ordinary Differential
Equations II, section IV.7), with J the Jacobian at the step's start, each of its stages solves

    (I / (gamma h) - J) u_i = f(t + times_i h, x + sum_j A_ij u_j) + sum_j C_ij u_j / h + h D_i df/dt.

The result is the last stage's point plus its u, and that u is the estimate of the error. There is no iteration, so the
result is smooth in the parameters.
"""

import math
import sys

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.runtime.jit import inline, lean
from mlattractor.kernels.trajectory.flow import END, SPARE, START, Flow, Workspace, evaluate


def _lower_triangle(*rows: list[float]) -> Array:
    return np.array([row + [0.0] * (len(rows) - len(row)) for row in rows])


_GAMMA = 0.21193756319429014
_SIXTH_ROW = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946]
_A = _lower_triangle(
    [],
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _SIXTH_ROW,
    [*_SIXTH_ROW, 1.0],
    [*_SIXTH_ROW, 1.0, 1.0],
)
_C = _lower_triangle(
    [],
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783]
    + [-19.097331116725623, -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047]
    + [-40.06618937091002, -54.66780262877968, -9.48861652309627],
)
_TIMES = np.array([0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1.0, 1.0, 1.0])
_D = np.array([_GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0.0, 0.0, 0.0])

_DIFFERENCE = math.sqrt(sys.float_info.epsilon)  # of a variable's size, for the Jacobian
_LEAST_DIFFERENCE = 1e-290
_DRIFT = START + 1  # the row of `Workspace.rates` that holds df/dt
_DRIFT_SHARE = 0.01  # of the step, between the times of its differences. Less would magnify the rates' rounding errors.
_DRIFT_WEIGHTS = np.array([2.0, -0.5])


@inline
def _fill_matrix(flow: Flow, inputs: Array, time: float, h: float, peaks: Array, work: Workspace) -> None:
    """I / (gamma h) - J, by forward differences. A variable near zero is moved in proportion to where it is going."""
    dimension = len(peaks)
    for j in range(dimension):
        work.points[SPARE, j] = work.points[START, j]
    for j in range(dimension):
        x, travel = work.points[START, j], h * abs(work.rates[START, j])
        if peaks[j] > 0:
            travel = min(travel, peaks[j])
        work.points[SPARE, j] = x + max(_DIFFERENCE * max(abs(x), travel), _LEAST_DIFFERENCE)
        evaluate(flow, inputs, time, SPARE, work)
        for i in range(dimension):
            slope = (work.rates[SPARE, i] - work.rates[START, i]) / (work.points[SPARE, j] - x)
            work.matrix[i, j] = -slope if abs(slope) < math.inf else 0.0
        work.matrix[j, j] += 1 / (_GAMMA * h)
        work.points[SPARE, j] = x


@inline
def _fill_drift(flow: Flow, inputs: Array, time: float, h: float, work: Workspace) -> None:
    """df/dt, by a forward difference of second order."""
    is_driven = False
    for k in range(len(flow.slopes)):
        is_driven |= flow.slopes[k] != 0
    for j in range(work.points.shape[1]):
        work.rates[_DRIFT, j] = 0.0
    for k in range(len(_DRIFT_WEIGHTS) if is_driven else 0):
        evaluate(flow, inputs, time + (k + 1) * _DRIFT_SHARE * h, SPARE, work)
        for j in range(work.points.shape[1]):
            change = work.rates[SPARE, j] - work.rates[START, j]
            work.rates[_DRIFT, j] += _DRIFT_WEIGHTS[k] * change / (_DRIFT_SHARE * h)


@inline
def _factorise(matrix: Array) -> None:
    """Into L U in place, with the reciprocals of U's diagonal. Rows are never exchanged, so the variables' units do not
    matter, and one that is exactly zero gets no rounding error from the others. A poor pivot shows in the step's
    error, and a shorter step cures it."""
    for k in range(len(matrix)):
        matrix[k, k] = 1 / matrix[k, k]
        for i in range(k + 1, len(matrix)):
            if matrix[i, k] != 0:
                matrix[i, k] *= matrix[k, k]
                for j in range(k + 1, len(matrix)):
                    matrix[i, j] -= matrix[i, k] * matrix[k, j]


@inline
def solve_factorised(factors: Array, u: Array) -> None:
    """Replace a right-hand side by the solution."""
    for i in range(len(u)):
        total = u[i]
        for j in range(i):
            total -= factors[i, j] * u[j]
        u[i] = total
    for i in range(len(u) - 1, -1, -1):
        total = u[i]
        for j in range(i + 1, len(u)):
            total -= factors[i, j] * u[j]
        u[i] = total * factors[i, i]


@lean
def implicit_step(
    flow: Flow, inputs: Array, time: float, h: float, last_time: float, peaks: Array, work: Workspace
) -> None:
    """As `explicit_step`. `peaks` holds the largest size that each variable has had."""
    dimension, u = len(peaks), work.increments
    _fill_matrix(flow, inputs, time, h, peaks, work)
    _fill_drift(flow, inputs, time, h, work)
    _factorise(work.matrix)
    for stage in range(len(u)):
        for j in range(dimension):
            point, carried = work.points[START, j], 0.0
            for earlier in range(stage):
                point += _A[stage, earlier] * u[earlier, j]
                carried += _C[stage, earlier] * u[earlier, j]
            work.points[END, j] = point
            u[stage, j] = carried / h + h * _D[stage] * work.rates[_DRIFT, j]
        if stage:
            evaluate(flow, inputs, min(time + _TIMES[stage] * h, last_time), END, work)
        for j in range(dimension):
            u[stage, j] += work.rates[END if stage else START, j]
        solve_factorised(work.matrix, u[stage])
    for j in range(dimension):
        work.errors[j] = u[len(u) - 1, j]
        work.points[END, j] += work.errors[j]
    evaluate(flow, inputs, min(time + h, last_time), END, work)
