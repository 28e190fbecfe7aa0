"""Time NumPyro's NUTS on Ricker counts. Runs in an environment of its own, as it needs JAX.

Reads a list of count series as JSON. For each it prints the CPU seconds, and each parameter's mean, s.d. and effective
draws. The states' logarithms are sampled with the parameters, starting from the data, in 4 chains of 1,000 + 1,000.
"""

import json
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, init_to_value

numpyro.enable_x64()


def model(counts):
    a = numpyro.sample("a", distributions.Uniform(0.1, 5.0))
    scale = numpyro.sample("scale", distributions.LogNormal(2.5, 2.0))
    process_sd = numpyro.sample("process_sd", distributions.LogNormal(-1.2, 0.7))
    # The logarithm of the expected count. The first is flat, as a free start is.
    logs = numpyro.sample("logs", distributions.ImproperUniform(distributions.constraints.real, (), counts.shape))
    expected = logs[:-1] + a * (1 - jnp.exp(logs[:-1]) / scale)
    numpyro.factor("steps", distributions.Normal(expected, process_sd).log_prob(logs[1:]).sum())
    numpyro.sample("counts", distributions.Poisson(jnp.exp(logs)), obs=counts)


for series in json.load(sys.stdin):
    counts = np.array(series, float)
    start = {"a": 2.0, "scale": counts.mean(), "process_sd": 0.5, "logs": np.log(counts + 0.5)}
    kernel = NUTS(model, init_strategy=init_to_value(values=start))
    chain = MCMC(kernel, num_warmup=1_000, num_samples=1_000, progress_bar=False)
    # One compiled function runs every chain, so that compiling can be timed apart.
    run = jax.jit(lambda key, chain=chain, counts=counts: (chain.run(key, counts), chain.get_samples())[1])
    began = time.process_time()
    compiled = run.lower(jax.random.key(0)).compile()
    compiling = time.process_time() - began
    chains = [jax.block_until_ready(compiled(jax.random.key(k))) for k in range(4)]
    found = {"seconds": time.process_time() - began, "compiling": compiling}
    for name in ("a", "scale", "process_sd"):
        draws = np.array([one[name] for one in chains])
        found[name] = [float(draws.mean()), float(draws.std()), float(effective_sample_size(draws))]
    print(json.dumps(found), flush=True)
