"""How often a fit from ranges of ten decades reaches the maximum, on 100 series from fifteen textbook models.

The maximum is the better of that fit's own and of a fit whose ranges lie within a factor of five of the truth. FITS and
FIRST_SEED choose other series. The search was tuned on seeds from 1,000. See `rows.py` for ROWS and JOBS.
"""

import os
import time

import numpy as np
from textbook import TEXTBOOK

import mlattractor as mla
from tests.benchmarks.rows import rows

FITS, FIRST_SEED = int(os.environ.get("FITS", 100)), int(os.environ.get("FIRST_SEED", 0))
CLOSE, NEAR = 0.1, 5.0  # nats; and the factor on each side of the truth


def one(key):
    name, seed = key.rsplit(" ", 1)
    model = TEXTBOOK[name].model
    truth, data, ranges = TEXTBOOK[name].case(int(seed))
    narrow = {name: (value / NEAR, value * NEAR) for name, value in truth.items()}
    informed = mla.fit(model, data, search=narrow, intervals=False, jobs=1)
    start = time.process_time()
    found = mla.fit(model, data, search=ranges, intervals=False, jobs=1)
    row = {"shortfall": informed.log_likelihood - found.log_likelihood, "cpu": time.process_time() - start}
    if row["shortfall"] > CLOSE:
        found = mla.fit(model, data, search=ranges, jobs=1)
    values = np.array([[found.estimates[name], *ends] for name, ends in ranges.items()])
    is_inside = (values[:, 0] > 1.01 * values[:, 1]).all() and (values[:, 0] < values[:, 2] / 1.01).all()
    said = [warning for warning in found.warnings if "on a bound of its range" in warning]
    return row | {"warnings": found.warnings, "false_bound": bool(is_inside and said), **found.descents}


def measure():
    names = list(TEXTBOOK)
    keys = [f"{names[k % len(names)]} {FIRST_SEED + k // len(names)}" for k in range(FITS)]
    found = rows("wide_ranges", one, keys)
    misses = {key: row for key, row in zip(keys, found, strict=True) if row["shortfall"] > CLOSE}
    yield f"Fits within {CLOSE} nat of the maximum", f"{FITS - len(misses)} of {FITS}", "95%"
    yield "The misses", "; ".join(f"{key} by {row['shortfall']:.1f}" for key, row in misses.items()), ""
    yield "Of those, with no warning", str(sum(not row["warnings"] for row in misses.values())), "0"
    yield "Fits wrongly said to be on a bound", str(sum(row["false_bound"] for row in found)), "0"
    yield "Fits whose best only one descent reached", str(sum(row["reached_best"] == 1 for row in found)), ""
    yield "Median number of descents", f"{np.median([row['made'] for row in found]):.0f}", ""
    seconds = [row["cpu"] for row in found]
    yield "CPU time of a search: median; slowest", f"{np.median(seconds):.1f} s; {max(seconds):.1f} s", ""
