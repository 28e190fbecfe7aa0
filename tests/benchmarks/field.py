"""Real series: every one of the 172 field series must get an estimate under the Ricker map with process noise."""

import time
from pathlib import Path

import numpy as np

import mlattractor as mla
from mlattractor.models.noise import suitable_noise

GPDD = Path(__file__).parents[3] / "shared/data/gpdd_172.csv"


def field_series():
    """Each series' values by its number, with NaN for a gap."""
    table = np.genfromtxt(GPDD, delimiter=",", skip_header=1)
    found = {}
    for number in np.unique(table[:, 0]):
        _, steps, values = table[table[:, 0] == number].T
        found[int(number)] = np.full(int(np.ptp(steps)) + 1, np.nan)
        found[int(number)][(steps - steps.min()).astype(int)] = values
    return found


def estimate(series):
    family = suitable_noise(series)
    model = mla.Model("ricker", family.name, "lognormal", detection_limit=family.limit)
    start = time.process_time()
    return mla.fit(model, series, search=["scale"], intervals=False, jobs=1), time.process_time() - start
