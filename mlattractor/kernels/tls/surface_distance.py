"""Squared distances from observed transitions to the graph of a map F of several variables.

    distance^2 = min over x of |x - state|^2 + |F(x) - target|^2

The minimum is found by damped Gauss-Newton descent. The nearest x is no further from the state than the distance
already found, so descents start from the state and then from points spread through that ball.

`states` and x have axes (coordinate, transition). `targets` has the same axes, but only the coordinates that the map
computes, and not their delayed copies. Transitions are the inner loop, so that it vectorises.
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import call_rule
from mlattractor.kernels.runtime.jit import kernel

_RELATIVE_STEP = 1e-7  # of a finite difference
_LEAST_STEP = 1e-9  # of a finite difference, for a coordinate near zero
_LENGTHEN = 1.3  # what multiplies the share of a Gauss-Newton step that is taken, after a step that helped
_SHORTEN = 0.4  # and after one that did not


@kernel
def _squares(x: Array, image: Array, states: Array, targets: Array, out: Array) -> None:
    out[:] = 0.0
    for j in range(len(states)):
        for i in range(len(out)):
            out[i] += (x[j, i] - states[j, i]) ** 2
    for j in range(len(targets)):
        for i in range(len(out)):
            out[i] += (image[j, i] - targets[j, i]) ** 2


@kernel
def _gauss_newton(slopes: Array, x: Array, image: Array, states: Array, targets: Array) -> Array:
    """The nearest x on each tangent plane. `slopes` has axes (coordinate, target, transition).

    That is a Kalman update of N(state, I) by targets with unit noise, made one target at a time so that no matrix is
    inverted.
    """
    size, n = x.shape
    goal, gain = states.copy(), np.empty((len(targets), size, n))
    total, miss = np.empty(n), np.empty(n)
    for c in range(len(targets)):
        gain[c] = slopes[:, c]
        for earlier in range(c):
            total[:] = 0.0
            for j in range(size):
                for i in range(n):
                    total[i] += gain[earlier, j, i] * slopes[j, c, i]
            for j in range(size):
                for i in range(n):
                    gain[c, j, i] -= gain[earlier, j, i] * total[i]
        for i in range(n):
            total[i], miss[i] = 1.0, targets[c, i] - image[c, i]
        for j in range(size):
            for i in range(n):
                total[i] += gain[c, j, i] * slopes[j, c, i]
                miss[i] -= slopes[j, c, i] * (goal[j, i] - x[j, i])
        for j in range(size):
            for i in range(n):
                goal[j, i] += gain[c, j, i] * miss[i] / total[i]
                gain[c, j, i] /= math.sqrt(total[i])
    return goal


@kernel
def _descend(rule: int, p: Array, x: Array, states: Array, targets: Array, steps: int) -> Array:
    """Move x downhill in place, and return its squared distances."""
    size, n = x.shape
    image, trial, trial_image = np.empty_like(x), np.empty_like(x), np.empty_like(x)
    slopes, squares, trial_squares = np.empty((size, len(targets), n)), np.empty(n), np.empty(n)
    damping = np.ones(n)
    call_rule(rule, x, p, image, n, n)
    _squares(x, image, states, targets, squares)
    for _ in range(steps):
        for j in range(size):
            for k in range(size):
                for i in range(n):
                    trial[k, i] = x[k, i] + (_RELATIVE_STEP * abs(x[k, i]) + _LEAST_STEP if k == j else 0.0)
            call_rule(rule, trial, p, trial_image, n, n)
            for c in range(len(targets)):
                for i in range(n):
                    slopes[j, c, i] = (trial_image[c, i] - image[c, i]) / (trial[j, i] - x[j, i])
        goal = _gauss_newton(slopes, x, image, states, targets)
        for j in range(size):
            for i in range(n):
                trial[j, i] = x[j, i] + damping[i] * (goal[j, i] - x[j, i])
        call_rule(rule, trial, p, trial_image, n, n)
        _squares(trial, trial_image, states, targets, trial_squares)
        for j in range(size):
            for i in range(n):
                better = trial_squares[i] < squares[i]
                x[j, i] = trial[j, i] if better else x[j, i]
                image[j, i] = trial_image[j, i] if better else image[j, i]
        for i in range(n):
            better = trial_squares[i] < squares[i]
            damping[i] = min(1.0, _LENGTHEN * damping[i]) if better else _SHORTEN * damping[i]
            squares[i] = trial_squares[i] if better else squares[i]
    return squares


@kernel
def surface_distances(rule: int, p: Array, states: Array, targets: Array, directions: Array, steps: int) -> Array:
    """min over x of |x - state|^2 + |F(x) - target|^2 for each column. `directions` lie in the unit ball."""
    best = states.copy()
    squares = _descend(rule, p, best, states, targets, steps)
    x = np.empty_like(states)
    for direction in directions:
        for j in range(len(x)):
            for i in range(len(squares)):
                radius = math.sqrt(squares[i]) if squares[i] < np.inf else 0.1 + abs(states[j, i])
                x[j, i] = states[j, i] + radius * direction[j]
        found = _descend(rule, p, x, states, targets, steps // 2)
        for i in range(len(squares)):
            if found[i] < squares[i] or math.isnan(squares[i]):
                squares[i] = found[i]
                for j in range(len(x)):
                    best[j, i] = x[j, i]
    if len(directions) == 0:
        return squares
    return _descend(rule, p, best, states, targets, 3 * steps)
