"""Effective draws for each CPU second, beside NumPyro's NUTS on the same counts and priors. Takes a few minutes.

NUMPYRO_PYTHON is a Python that has NumPyro. Without one, only our own figures are given. SERIES is how many series of
each kind. Our time is that of the whole fit, with its search and checks, once its code is loaded.
"""

import json
import os
import subprocess
import time
from pathlib import Path

import numpy as np

import mlattractor as mla

KINDS = {"stable": (1.2, 40, 0.3), "chaotic": (3.2, 40, 0.2), "sparse": (3.2, 3, 0.3)}
PRIORS = {"a": "uniform(0.1, 5)", "scale": "lognormal(2.5, 2)", "process_sd": "lognormal(-1.2, 0.7)"}


def nuts(counts):
    """What numpyro_ricker.py prints, or None if NumPyro is absent."""
    python = Path(os.environ.get("NUMPYRO_PYTHON", ".venv-numpyro/bin/python"))
    if not python.exists():
        return None
    line = [python, Path(__file__).with_name("numpyro_ricker.py")]
    return json.loads(subprocess.check_output(line, input=json.dumps([counts.tolist()]), text=True))


def measure():
    model = mla.Model("ricker", "poisson", "lognormal", initial="free")
    for seed in range(int(os.environ.get("SERIES", 1))):
        for kind, truth in KINDS.items():
            values = dict(zip(PRIORS, truth, strict=True))
            counts = mla.simulate(mla.Model("ricker", "poisson", "lognormal"), values, 80, seed=seed)
            mla.fit(model, counts[:20], priors=PRIORS, jobs=1)  # loads the kernels and the libraries
            start = time.process_time()
            fit = mla.fit(model, counts, priors=PRIORS, jobs=1)
            seconds = time.process_time() - start
            ours = fit.effective_draws / seconds
            result = f"{ours:.0f} ({fit.effective_draws:.0f} in {seconds:.1f} s)"
            if peer := nuts(counts):
                fewest = min(peer[name][2] for name in PRIORS)
                theirs, compiled = fewest / peer["seconds"], fewest / (peer["seconds"] - peer["compiling"])
                apart = np.max([abs(fit.draws[name].mean() - peer[name][0]) / peer[name][1] for name in PRIORS])
                result += (
                    f"; NUTS {theirs:.0f} ({fewest:.0f} in {peer['seconds']:.1f} s); {ours / theirs:.1f}×, or "
                    f"{ours / compiled:.1f}× without its compiling; means within {apart:.2f} s.d."
                )
            yield f"Effective draws a second, {kind} counts, series {seed}", result, "1× without"
