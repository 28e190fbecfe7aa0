"""Ten chaotic flows seen through x alone, with noise_sd and two or three coefficients searched.

`make bench ONLY=chaotic_flows`. In the environment, FLOWS="Rossler Chen" chooses flows, SERIES=5 sets the number of
series of each, FIRST_SEED=1 numbers the first of them, and INTERVALS=0 leaves out the intervals.
"""

import os
import time

import numpy as np
from chaotic_flows import HELD_OUT, case

import mlattractor as mla

NAMES = os.environ.get("FLOWS", " ".join(HELD_OUT)).split()
FIRST_SEED = int(os.environ.get("FIRST_SEED", "0"))
SEEDS = range(FIRST_SEED, FIRST_SEED + int(os.environ.get("SERIES", "1")))
INTERVALS = os.environ.get("INTERVALS", "1") != "0"


def _timed_fit(one):
    """The fit, and the CPU seconds until its estimate and until its end."""
    mla.fit(one.model, one.series[:30], fixed=one.truth, intervals=False, jobs=1)  # compiles the formulas
    start, estimated = time.process_time(), []
    fit = mla.fit(
        one.model,
        one.series,
        search=one.search,
        intervals=INTERVALS,
        jobs=1,
        on_estimate=lambda *_: estimated.append(time.process_time()),
    )
    end = time.process_time()
    return fit, (estimated[0] if estimated else end) - start, end - start


def measure():
    mla.fit(*(warming := case("SprottK"))[:2], search=warming.search, intervals=False, jobs=1)  # loads the kernels
    seconds, errors, covered = [], [], []
    for name in NAMES:
        for seed in SEEDS:
            one = case(name, seed)
            fit, *times = _timed_fit(one)
            own = [abs(fit.estimates[key] / one.truth[key] - 1) for key in one.search]
            inside = [low <= one.truth[key] <= high for key, (low, high) in (fit.intervals or {}).items()]
            seconds, errors, covered = [*seconds, times], errors + own, covered + inside
            shown = f"{times[0]:.1f} s, {times[1]:.1f} s in all; errors {', '.join(f'{error:.2%}' for error in own)}"
            yield f"{name}, series {seed}", f"{shown}; {sum(inside)} of {len(inside)} covered; {fit.warnings}", ""
    for label, column, target in zip(("estimate", "whole fit"), np.transpose(seconds), (15, 60), strict=True):
        shown = f"median {np.median(column):.1f} s, slowest {column.max():.1f} s"
        yield f"CPU time of the {label}, in {len(column)} fits", shown, f"{target} s"
    yield f"Error of {len(errors)} coefficients", f"median {np.median(errors):.2%}, largest {max(errors):.2%}", "0.3%"
    if covered:
        yield f"Coverage of {len(covered)} intervals", f"{np.mean(covered):.0%}", "92 to 98%"
