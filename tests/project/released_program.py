"""A user's program, written for release 0.1.0 (28ac6d2). It must keep working as it is, so never edit it."""

import json

import numpy as np

import mlattractor as mla

model, truth = mla.Model("logistic", "normal", None, None), {"a": 1.85, "noise_sd": 0.1}
series = mla.simulate(model, truth, n=60, seed=1)
assert series.shape == (60,) and mla.cost("ml", model, truth, [series, series], orbit_length=10_000).shape == (2,)

stages = set()
fit = mla.fit(model, series, "full", {"a": (1.5, 2.0)}, {"noise_sd": 0.1}, jobs=1, progress=lambda s, n: stages.add(s))
low, high = fit.intervals["a"]
assert low <= fit.estimates["a"] <= high and abs(fit.estimates["a"] - 1.85) < 0.05 and "search" in stages
assert fit.aic == 2 - 2 * fit.log_likelihood and fit.lyapunov > 0 and 0 < fit.adequacy_p <= 1
assert (fit.n, fit.missing, fit.cost, fit.filtered_state.shape) == (60, 0, "full", (60, 1, 2))
assert json.loads(json.dumps(fit.as_dict()))["search"] == {"a": [1.5, 2.0]}

ahead = fit.forecast(3, seed=1)
assert isinstance(ahead, dict) and list(ahead) == ["mean", "q2.5", "q5", "q25", "q50", "q75", "q95", "q97.5"]
assert np.array(list(ahead.values())).shape == (8, 3)

fit.save("fit.npz", {"columns": ["count"], "time": "year"}, np.arange(1961.0, 2021.0))
saved = mla.load("fit.npz")
assert saved.kind == "fit" and saved.times[-1] == 2020 and list(saved["quantities"]) == ["count"]
assert saved.meta["report"]["estimates"] == fit.estimates and saved.filtered_signal.shape == (60, 1, 3)

config = {"map": "logistic", "parameters": {"a": 1.85}, "N": 50, "noise": {"level": 0.2}, "costs": ["ls", "tls"]}
result = mla.run(config, "run.npz", jobs=1, overrides={"realisations": 4, "search.a": [0.1, 3.0]})
assert result.estimates.shape == (2, 1, 1, 4, 1) and (mla.load("run.npz")["estimates"] == result.estimates).all()

try:
    mla.fit(model, series[:3])
except mla.InputError as error:
    assert isinstance(error, ValueError)
else:
    raise AssertionError("three values were fitted")
