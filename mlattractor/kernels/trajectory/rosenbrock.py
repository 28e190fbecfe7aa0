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
from mlattractor.kernels.common.primitives import unsigned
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
def _turn_back_at_guards(column: int, work: Workspace) -> bool:
    """Move the other way in each lane whose move has passed a guard, since a jump is no slope. Returns if any has."""
    entries, lanes, turned = work.points.shape[1], work.lanes, False
    for i in range(lanes if work.rates.shape[1] > entries else 0):
        has_passed = False
        for guard in range(entries + i, work.rates.shape[1], lanes):
            has_passed |= work.rates[SPARE, guard] != work.rates[START, guard]
        if has_passed:
            j, turned = column * lanes + i, True
            work.points[SPARE, j] = 2 * work.points[START, j] - work.points[SPARE, j]
    return turned


@inline
def _fill_matrix(flow: Flow, time: float, h: float, work: Workspace) -> None:
    """I / (gamma h) - J, by forward differences. A variable near zero is moved in proportion to where it is going."""
    dimension, lanes = len(work.matrix), unsigned(work.lanes)
    start, moved, per_change = work.points[START], work.points[SPARE], work.errors
    for j in range(unsigned(len(start))):
        moved[j] = start[j]
    for column in range(dimension):
        first = unsigned(column) * lanes
        for j in range(first, first + lanes):
            travel = h * abs(work.rates[START, j])
            if work.peaks[j] > 0:
                travel = min(travel, work.peaks[j])
            moved[j] = start[j] + max(_DIFFERENCE * max(abs(start[j]), travel), _LEAST_DIFFERENCE)
        evaluate(flow, time, SPARE, work)
        if _turn_back_at_guards(column, work):
            evaluate(flow, time, SPARE, work)
        for i in range(lanes):
            per_change[i] = 1 / (moved[first + i] - start[first + i])
        for row in range(dimension):
            own, is_filled = unsigned(row) * lanes, False
            for i in range(lanes):
                slope = (work.rates[SPARE, own + i] - work.rates[START, own + i]) * per_change[i]
                work.matrix[row, column, i] = -slope if abs(slope) < math.inf else 0.0
                is_filled |= slope != 0
            work.is_filled[row, column] = is_filled
        for i in range(lanes):
            work.matrix[column, column, i] += 1 / (_GAMMA * h)
            moved[first + i] = start[first + i]


@inline
def _fill_drift(flow: Flow, time: float, h: float, work: Workspace) -> None:
    """df/dt, by a forward difference of second order."""
    is_driven = False
    for k in range(len(flow.slopes)):
        is_driven |= flow.slopes[k] != 0
    for j in range(unsigned(work.points.shape[1])):
        work.rates[_DRIFT, j] = 0.0
    for k in range(len(_DRIFT_WEIGHTS) if is_driven else 0):
        evaluate(flow, time + (k + 1) * _DRIFT_SHARE * h, SPARE, work)
        weight = _DRIFT_WEIGHTS[k] / (_DRIFT_SHARE * h)
        for j in range(unsigned(work.points.shape[1])):
            work.rates[_DRIFT, j] += weight * (work.rates[SPARE, j] - work.rates[START, j])


@inline
def _factorise(matrix: Array, is_filled: Array) -> None:
    """Into L U in place, with the reciprocals of U's diagonal. Rows are never exchanged, so the variables' units do not
    matter, and one that is exactly zero gets no rounding error from the others. A poor pivot shows in the step's
    error, and a shorter step cures it."""
    dimension, lanes = len(matrix), unsigned(matrix.shape[2])
    for k in range(dimension):
        for i in range(lanes):
            matrix[k, k, i] = 1 / matrix[k, k, i]
        for row in range(k + 1, dimension):
            if not is_filled[row, k]:
                continue
            for i in range(lanes):
                matrix[row, k, i] *= matrix[k, k, i]
            for column in range(k + 1, dimension):
                if is_filled[k, column]:
                    is_filled[row, column] = True
                    for i in range(lanes):
                        matrix[row, column, i] -= matrix[row, k, i] * matrix[k, column, i]


@inline
def _eliminate(factors: Array, is_filled: Array, row: int, column: int, u: Array) -> None:
    lanes = unsigned(factors.shape[2])
    if is_filled[row, column]:
        for i in range(lanes):
            u[row * lanes + i] -= factors[row, column, i] * u[column * lanes + i]


@lean
def solve_factorised(factors: Array, is_filled: Array, u: Array) -> None:
    """Replace a right-hand side by the solution."""
    dimension, lanes = unsigned(len(factors)), unsigned(factors.shape[2])
    for row in range(dimension):
        for column in range(row):
            _eliminate(factors, is_filled, row, column, u)
    for rows_below in range(dimension):
        row = dimension - rows_below - unsigned(1)
        for column in range(dimension - rows_below, dimension):
            _eliminate(factors, is_filled, row, column, u)
        for i in range(lanes):
            u[row * lanes + i] *= factors[row, row, i]


@inline
def _stage(stage: int, flow: Flow, time: float, h: float, last_time: float, work: Workspace) -> None:
    u, entries, per_h = work.increments, unsigned(work.points.shape[1]), 1 / h
    for j in range(entries):
        point, carried = work.points[START, j], 0.0
        for earlier in range(stage):
            point += _A[stage, earlier] * u[earlier, j]
            carried += _C[stage, earlier] * u[earlier, j]
        work.points[END, j] = point
        u[stage, j] = carried * per_h + h * _D[stage] * work.rates[_DRIFT, j]
    if stage:
        evaluate(flow, min(time + _TIMES[stage] * h, last_time), END, work)
    for j in range(entries):
        u[stage, j] += work.rates[END if stage else START, j]
    solve_factorised(work.matrix, work.is_filled, u[stage])


@inline
def implicit_step(flow: Flow, time: float, h: float, last_time: float, work: Workspace) -> None:
    """As `explicit_step`, whose stages are written out for the same reason."""
    _fill_matrix(flow, time, h, work)
    _fill_drift(flow, time, h, work)
    _factorise(work.matrix, work.is_filled)
    _stage(0, flow, time, h, last_time, work)
    _stage(1, flow, time, h, last_time, work)
    _stage(2, flow, time, h, last_time, work)
    _stage(3, flow, time, h, last_time, work)
    _stage(4, flow, time, h, last_time, work)
    _stage(5, flow, time, h, last_time, work)
    _stage(6, flow, time, h, last_time, work)
    _stage(7, flow, time, h, last_time, work)
    for j in range(unsigned(len(work.errors))):
        work.errors[j] = work.increments[-1, j]
        work.points[END, j] += work.errors[j]
    evaluate(flow, min(time + h, last_time), END, work)
