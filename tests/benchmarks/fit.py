"""A default fit through the command line, from start-up to the last check."""

import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.timing import case, command


def measure():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "series.npy"
        for name, truth, flags in [
            ("logistic", {"a": 1.85}, []),
            ("ricker", {"a": 3.7}, ["--search", "scale"]),
        ]:
            np.save(path, case(name, truth, 0.2, 100)[2])
            time = min(command("fit", path, "--map", name, *flags, "--jobs", 2)[0] for _ in range(2))
            yield f"`fit --map {' '.join([name, *flags])}`, N = 100, intervals and checks", f"{time:.1f} s", "10 s"
