"""Time pypomp's iterated filtering (IF2) on a Ricker series. Runs in an environment of its own, as it needs JAX.

Reads {"counts", "initial", "ranges", "runs"} as JSON, and prints each run's CPU seconds and estimates.
"""

import json
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp

PARTICLES, ITERATIONS, STEP, COOLING = 1_000, 100, 0.02, 0.4  # the step is in each logarithm; cooling is in 50 turns
given = json.load(sys.stdin)


def rinit(theta_, key, covars, t0):
    return {"x": float(given["initial"])}


def rproc(X_, theta_, key, covars, t, dt):
    moved = theta_["r"] * X_["x"] * jnp.exp(theta_["process_sd"] * jax.random.normal(key) - X_["x"])
    return {"x": jnp.where(t < 0, X_["x"], moved)}  # the initial state is the one that is first counted


def dmeas(Y_, X_, theta_, covars, t):
    mean = theta_["scale"] * X_["x"] + 1e-30
    return Y_["y"] * jnp.log(mean) - mean - jax.scipy.special.gammaln(Y_["y"] + 1)


def to_logarithms(theta):
    return {name: jnp.log(value) for name, value in theta.items()}


def from_logarithms(theta):
    return {name: jnp.exp(value) for name, value in theta.items()}


rng = np.random.default_rng(0)
starts = [{name: rng.uniform(*ends) for name, ends in given["ranges"].items()} for _ in range(given["runs"] + 1)]
model = pypomp.Pomp(
    ys=pd.DataFrame({"y": given["counts"]}, index=np.arange(len(given["counts"]), dtype=float)),
    theta=pypomp.PompParameters(starts[0]),
    statenames=["x"],
    t0=-1.0,
    rinit=rinit,
    rproc=rproc,
    dmeas=dmeas,
    par_trans=pypomp.ParTrans(to_logarithms, from_logarithms),
    dt=1.0,
)
steps = pypomp.RWSigma(dict.fromkeys(given["ranges"], STEP)).geometric_cooling(COOLING)
runs = []
for k, start in enumerate(starts):
    began = time.process_time()
    model.mif(J=PARTICLES, M=ITERATIONS, rw_sd=steps, key=jax.random.key(k), theta=pypomp.PompParameters(start))
    estimates = {name: float(value) for name, value in model.theta[0].items()}
    runs.append((time.process_time() - began, estimates))
print(json.dumps(runs[1:]))  # the first run compiles
