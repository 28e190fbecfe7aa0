"""What a formula that has never been compiled adds to a whole fit, each time in a new process."""

import numpy as np
from paths import ROOT

from tests.benchmarks.timing import python

RUNS = 3

_PROGRAM = """
import sys, time, warnings
sys.path.insert(0, sys.argv[1])
import mlattractor as mla
from equations import SIGNALLING
warnings.simplefilter("ignore")
c = float(sys.argv[2])
start = time.process_time()
model, truth, search = {case}
data = mla.simulate(model, truth, 30, seed=1, covariates=dict.fromkeys(model.covariates, "time"))
fixed = {{name: value for name, value in truth.items() if name not in search}}
mla.fit(model, data, search=search, fixed=fixed, jobs=1, progress=False)
print(time.process_time() - start)
"""

# In each, c is a number very near 1, which is new to every formula.
CASES = {
    "a map with process noise": """
        mla.Model(f"x*exp(r*({c} - x/K))", "poisson", "lognormal"),
        {"r": 2, "K": 30, "process_sd": 0.2}, {"r": (0.1, 4), "K": (5, 200)}""",
    "an epidemic's trajectory": """
        mla.Model({"flow": {"S": f"-{c}*b*S*I", "I": "b*S*I - g*I"}, "observe": [f"{c}*I"]}, "poisson",
                  initial=[760 * c, 1]),
        {"b": 0.002, "g": 0.4}, {"b": (1e-4, 0.01), "g": (0.01, 5)}""",
    "a stiff trajectory of eight variables": """
        mla.Model(SIGNALLING | {"let": SIGNALLING["let"] | {"s": f"0.107*{c}", "v": f"3.1*{c}"}},
                  initial=[144 * c, 64, 0, 0, 0, 0, 0, 0], covariates=["time"], dt=8),
        {"deg": 0.03, "eh": 1e-5, "eo": 0.006, "ih": 0.02, "io": 1e5, "ph": 1e4, "noise_sd": 3}, {"ph": (1e3, 1e5)}""",
    "a flow of two variables with process noise": """
        mla.Model({"flow": {"x": f"x*({c} - x - a*y)", "y": "y*(x - 0.4)"}, "observe": [f"{c}*x"]}, "lognormal",
                  "lognormal", initial=[c, 0.3], dt=1),
        {"a": 1, "noise_sd": 0.1, "process_sd": 0.1}, {"a": (0.2, 5)}""",
    "a flow of five variables with process noise": """
        mla.Model({"flow": {"v": f"{c} - a*v*z", "w": "a*v*z - w", "x": "w - x", "y": "x - y/(1 + y)",
                            "z": "y - 2*z"}, "observe": [f"{c}*x"]}, "lognormal", "lognormal", initial=[c] * 5, dt=1),
        {"a": 1, "noise_sd": 0.1, "process_sd": 0.05}, {"a": (0.2, 5)}""",
}


def measure():
    rng = np.random.default_rng()
    for name, case in CASES.items():
        program, extra = _PROGRAM.format(case=f"({case})"), []
        for c in 1 + 1e-9 * rng.random(1 + RUNS):
            new, again = (float(python("-c", program, ROOT / "tests" / "support", c).output) for _ in range(2))
            extra.append(new - again)
        extra = extra[1:]  # the first run may have compiled kernels too
        yield (
            f"A new formula for {name}; median (slowest)",
            f"{np.median(extra):.1f} ({max(extra):.1f}) CPU s more",
            "2",
        )
