"""The rules of several series as those of one state, which holds their states one after another.

They are rules as `primitives` defines one. Their parameters are the entries below, and then a block for each series:
1 if it moves in this step and otherwise 0, followed by the parameters of its own rule.
"""

from functools import cache
from typing import Any

import numba

from mlattractor.kernels.common.primitives import RULE_SIGNATURE, call_rule
from mlattractor.kernels.runtime.jit import compile_c_function

STEP, OBSERVE = 0, 1  # the addresses of one series' rules
SERIES, DIMENSION, QUANTITIES = 2, 3, 4  # how many there are, and how many of these each has
BLOCK = 5  # the length of a block
HEAD = 6  # the length of these entries


def _step(x: Any, p: Any, out: Any, n: int, stride: int) -> None:
    count, size, block = int(p[SERIES]), int(p[DIMENSION]) * stride, int(p[BLOCK])
    states, images = numba.carray(x, count * size), numba.carray(out, count * size)
    blocks = numba.carray(p, HEAD + count * block)[HEAD:]
    for k in range(count):
        if blocks[k * block]:
            call_rule(int(p[STEP]), states[k * size :], blocks[k * block + 1 :], images[k * size :], n, stride)
            continue
        for row in range(k * size, (k + 1) * size, stride):
            for i in range(row, row + n):
                images[i] = states[i]


def _observe(x: Any, p: Any, out: Any, n: int, stride: int) -> None:
    count, block = int(p[SERIES]), int(p[BLOCK])
    size, seen_size = int(p[DIMENSION]) * stride, int(p[QUANTITIES]) * stride
    states, seen = numba.carray(x, count * size), numba.carray(out, count * seen_size)
    blocks = numba.carray(p, HEAD + count * block)[HEAD:]
    for k in range(count):
        call_rule(int(p[OBSERVE]), states[k * size :], blocks[k * block + 1 :], seen[k * seen_size :], n, stride)


@cache
def joint_rules() -> tuple[Any, Any]:
    """The step and the observation function, as C functions that are kept for as long as the process lives."""
    return compile_c_function(_step, RULE_SIGNATURE), compile_c_function(_observe, RULE_SIGNATURE)
