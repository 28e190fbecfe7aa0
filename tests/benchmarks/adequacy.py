"""How often the adequacy test rejects a right model and a wrong one, and what it adds to a fit's time.

The test does not depend on the intervals, so only the timed fits have any. `SERIES=40` sets the number of series in
each case, `FIRST=40` the first seed, and `CASES="a flow,a shift"` the cases.
"""

import os
import time
from collections import Counter

import numpy as np

import mlattractor as mla
from mlattractor.inference.checks.adequacy.monte_carlo import MISFIT, check_adequacy
from tests.support.adequacy_cases import HELD_OUT, RIGHT, TUNED_ON

TIMED = 3  # fits of each right model
PROGRESS = 50  # series between partial results


def chosen(cases):
    names = os.environ.get("CASES")
    return [(name, case) for name, case in cases.items() if not names or name in names.split(",")]


def fitted(case, seed, intervals=False):
    return mla.fit(case.model, case.make(seed), **case.options, intervals=intervals, seed=seed, jobs=1)


def adequacy(fit, seed):
    return check_adequacy(fit._problem, fit._estimate, [], seed)


def rejections(name, case, usual_count):
    """Rows of the table, the last of which is for all the series."""
    first, count, kinds = int(os.environ.get("FIRST", 0)), int(os.environ.get("SERIES", usual_count)), []
    for done, seed in enumerate(range(first, first + count), 1):
        found = adequacy(fitted(case, seed), seed)
        if found.p <= MISFIT:
            kinds.append(found.kinds[0].name.lower())
        if done % PROGRESS == 0 or done == count:
            named = ", ".join(f"{kind} {times}" for kind, times in Counter(kinds).most_common(3))
            yield f"Rejected: {name}", f"{len(kinds)} of {done} ({named})"


def size():
    for name, case in chosen(RIGHT):
        for row in rejections(name, case, 400):
            yield *row, "2 to 7%"


def power():
    for name, case in chosen(TUNED_ON | HELD_OUT):
        for row in rejections(name, case, 100):
            yield *row, "80%"


def cost():
    for name, case in chosen(RIGHT):
        fitted(case, TIMED, intervals=True)  # to compile
        shares = []
        for seed in range(TIMED):
            start = time.process_time()
            fit = fitted(case, seed, intervals=True)
            middle = time.process_time()
            adequacy(fit, seed)
            checking = time.process_time() - middle
            shares.append(checking / (middle - start - checking))
        result = f"median {np.median(shares):.0%}, most {max(shares):.0%}; the last test took {checking:.3f} s"
        yield f"Added to a fit's time: {name}", result, "25%"


def measure():
    yield from cost()
    yield from power()
    yield from size()
