"""Fits of 80 Poisson counts from a Ricker map, beside TMB's Laplace approximation.

TMB is Debian's `r-cran-tmb`, with `r-cran-rcppeigen` and `r-base-dev`. Without it, only our own times are given.
SERIES sets the number of series of each kind. TMB_FOLDER names a folder in which to keep its compiled model.
"""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import mlattractor as mla

KINDS = {"Stable": {"a": 1.2, "scale": 40, "process_sd": 0.3}, "Chaotic": {"a": 3.2, "scale": 40, "process_sd": 0.2}}
MAKER = mla.Model("ricker", "poisson", "lognormal")
MODEL = mla.Model("ricker", "poisson", "lognormal", initial="free")
LENGTH = 80


def has_tmb():
    check = ["Rscript", "-e", "library(TMB)"]
    return bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode


def ours(series):
    """The CPU seconds of the estimate and of the whole fit, and then a, scale and process_sd."""
    times = []
    for intervals in (False, True):
        start = time.process_time()
        fit = mla.fit(MODEL, series, search=["scale"], intervals=intervals, jobs=1, progress=False)
        times.append(time.process_time() - start)
    return [*times, *(fit.estimates[name] for name in ("a", "scale", "process_sd"))]


def theirs(batch, folder):
    """The same for each series, with profiles in place of the whole fit."""
    np.savetxt(Path(folder, "counts.txt"), batch)
    line = ["Rscript", Path(__file__).with_name("tmb_ricker.R"), Path(folder, "counts.txt"), folder]
    printed = subprocess.run(line, capture_output=True, text=True, check=True).stdout.splitlines()
    return np.array([row.split()[1:] for row in printed if row.startswith("fit ")], float)


def measure():
    count = int(os.environ.get("SERIES", 5))
    ours(mla.simulate(MAKER, KINDS["Stable"], LENGTH, seed=0))  # compiles
    with tempfile.TemporaryDirectory() as temporary:
        for kind, truth in KINDS.items():
            batch = [mla.simulate(MAKER, truth, LENGTH, seed=100 + k) for k in range(count)]
            found = np.array([ours(series) for series in batch])
            peer = theirs(batch, os.environ.get("TMB_FOLDER", temporary)) if has_tmb() else None
            for k, (work, target) in enumerate([("the estimate", "1"), ("with intervals", "0.25")]):
                result = f"median {np.median(found[:, k]):.3f} CPU s, slowest {found[:, k].max():.3f}"
                if peer is not None:
                    ratio = np.median(found[:, k]) / np.median(peer[:, k])
                    result += f"; TMB {np.median(peer[:, k]):.3f} and {peer[:, k].max():.3f}; ratio {ratio:.2f}"
                yield f"{kind} Ricker counts, {count} series, {work}", result, f"{target} of TMB's"
            if peer is not None:
                gap = np.abs(peer[:, 2:] / found[:, 2:] - 1).max()
                yield f"{kind} Ricker counts, the largest difference from TMB's estimates", f"{gap:.1%}", ""
