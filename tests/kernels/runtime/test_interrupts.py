"""Ctrl-C inside a kernel. It is tried in another process, since the fault that is guarded against is a crash."""

import signal
import subprocess
import sys

import pytest

from mlattractor.kernels.runtime import jit

PROGRAM = """
import math, signal
from typing import NamedTuple
import numpy as np
from mlattractor.kernels.runtime.jit import kernel

class Sum(NamedTuple):
    total: float
    copies: np.ndarray

@kernel
def slow_sum(count):
    total = 0.0
    for i in range(count):
        total += math.sin(i)
    return Sum(total, np.full(2, total))

slow_sum(1)
signal.signal(signal.SIGALRM, signal.default_int_handler)
try:
    signal.setitimer(signal.ITIMER_REAL, 0.05)
    while True:
        slow_sum(1_000_000)
except KeyboardInterrupt:
    print(slow_sum(1).total)
"""


@pytest.mark.skipif(jit.internals() is None or not hasattr(signal, "SIGALRM"), reason="needs a tested numba, and Unix")
def test_an_interrupt_in_a_kernel_that_returns_a_named_tuple_is_an_ordinary_one(tmp_path):
    program = tmp_path / "program.py"
    program.write_text(PROGRAM)
    ended = subprocess.run([sys.executable, program], capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stdout) == (0, "0.0\n")
