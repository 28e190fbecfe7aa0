"""Follow one series' trajectory under many sets of inputs, without coming back to Python between them."""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.runtime.jit import kernel
from mlattractor.kernels.trajectory.following import Course, follow


@kernel
def follow_many(course: Course, columns: Array, changed: Array, firsts: Array, seen: Array) -> None:
    """Fill in `seen`, with axes (set, time, quantity). Each row of `changed` replaces these `columns` of the course's
    inputs, which are overwritten, and each row of `firsts` is a first state."""
    states, steps, no_targets = np.empty((seen.shape[1], firsts.shape[1])), np.empty(seen.shape[1]), np.empty((0, 0))
    for k in range(len(seen)):
        for t in range(len(course.inputs)):
            for c in range(len(columns)):
                course.inputs[t, columns[c]] = changed[k, c]
        for j in range(firsts.shape[1]):
            states[0, j] = firsts[k, j]
        follow(course, no_targets, 0.0, states, seen[k], steps)
