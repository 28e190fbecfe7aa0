"""The search and intervals of a study with a scale for each series, against the number of series."""

import os
import time

import numpy as np
from settings import sites

from mlattractor.inference.estimation import find_optimum
from mlattractor.inference.uncertainty import find_uncertainty


def seconds(setting):
    """Of the search and the intervals."""
    problem = setting.case(0)
    start = time.process_time()
    find_uncertainty(find_optimum(problem), np.random.default_rng(0))
    return time.process_time() - start


def measure():
    find_optimum(sites(2, 30, 0).case(0))  # compiles
    for count in map(int, os.environ.get("SERIES", "10,50").split(",")):
        target = {50: "10 s", 500: "15 times that"}.get(count, "")
        yield f"Search and intervals, {count} series of 30", f"{seconds(sites(count, 30, 0)):.0f} CPU s", target
