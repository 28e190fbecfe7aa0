"""Time the `particles` package on a Ricker series. Runs in an environment of its own, as it needs NumPy 1.

Reads {"counts", "r", "process_sd", "scale", "initial"} as JSON, and prints each run's seconds and log-likelihood.
"""

import json
import sys
import time

import numpy as np
import particles
from particles import distributions, state_space_models


class Ricker(state_space_models.StateSpaceModel):
    """In the logarithm of the state."""

    def PX0(self):
        return distributions.Dirac(np.log(self.initial))

    def PX(self, t, xp):
        return distributions.Normal(np.log(self.r) + xp - np.exp(xp), self.process_sd)

    def PY(self, t, xp, x):
        return distributions.Poisson(self.scale * np.exp(x))


given = json.load(sys.stdin)
counts = np.array(given.pop("counts"))
np.random.seed(0)
runs = []
for _ in range(11):
    smc = particles.SMC(fk=state_space_models.Bootstrap(ssm=Ricker(**given), data=counts), N=100_000, collect="off")
    start = time.perf_counter()
    smc.run()
    runs.append((time.perf_counter() - start, smc.logLt))
print(json.dumps(runs[1:]))  # the first run compiles
