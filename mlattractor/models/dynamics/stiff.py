"""Follow one trajectory of a stiff flow, with LSODA (Petzold 1983) as SciPy's `odeint` offers it."""

import threading
import warnings

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import ESCAPE
from mlattractor.kernels.trajectory.dormand_prince import ESCAPED, ROUNDING, SOLVED, TOLERANCE
from mlattractor.kernels.trajectory.following import Course, rates_at

_MOST_STEPS = 20_000  # between two rows
_LOCK = threading.Lock()  # older SciPy keeps the solver's state in globals


def follow_stiff(course: Course, targets: Array, gain: float, states: Array) -> int:
    """Fill in `states` as the kernel `follow` does, and return how the integration ended."""
    n = len(states)
    uninterrupted = len(course.inputs) == 1 and not gain and not len(course.reset)
    stretches = [(0, n - 1)] if uninterrupted else [(t, t + 1) for t in range(n - 1)]
    states[1:] = np.nan
    for first, last in stretches:
        x = states[first].copy()
        if gain:
            x += gain * np.nan_to_num(targets[first] - x)
        if course.resets[first]:
            x[course.reset] = 0.0
        inputs = course.inputs[min(first, len(course.inputs) - 1)]
        solved = _solve(course, inputs, x, np.cumsum(np.r_[0.0, course.spans[first:last]]))
        if solved is None:
            return ESCAPED
        states[first + 1 : last + 1] = solved[1:]
    return SOLVED


def _solve(course: Course, inputs: Array, x: Array, times: Array) -> Array | None:
    from scipy.integrate import odeint  # slow to import, and seldom needed

    with _LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a failure shows in the report
        solved, report = odeint(
            rates_at,
            x,
            times,
            args=(course.rule, inputs, course.slopes),
            rtol=TOLERANCE,
            atol=ROUNDING * (np.abs(x).max() or 1.0),
            mxstep=_MOST_STEPS,
            full_output=True,
        )
    succeeded = report["message"] == "Integration successful." and (np.abs(solved) < ESCAPE).all()
    return solved if succeeded else None
