"""A user's program, written for the release c98c270. It must keep working as it is, so never edit it."""

import pickle

import numpy as np

import mlattractor as mla

model = mla.Model("x*exp(a*(1 - x) + g*rain)", "lognormal", "lognormal", covariates=["rain"])
assert (model.noise, model.process_noise, model.initial, model.detection_limit) == ("lognormal",) * 2 + (None,) * 2
assert model.parameters == ("a", "g", "noise_sd", "process_sd", "scale", "offset") and model.covariates == ("rain",)
assert mla.Model("henon", initial=[0.2, 0.1]).initial == (0.2, 0.1) and mla.Model("lorenz", dt=0.2).dt == 0.2

rain, truth = np.sin(np.arange(25) ** 2), {"a": 0.8, "g": 0.4, "noise_sd": 0.05, "process_sd": 0.1, "scale.B": 3}
plan = {"covariates": {"rain": rain}, "replicates": ["A", "B"], "per_series": ["scale"]}
study = mla.simulate(model, truth, 25, seed=1, **plan)
assert study.replicates == {"A": 25, "B": 25} and np.asarray(study.parts()["B"]).shape == (25,)

table = {"site": ["A"] * 25 + ["B"] * 25, "year": [*range(1990, 2015)] * 2, "mm": [*rain] * 2, "n": np.asarray(study)}
data = mla.read(table, column="n", time="year", by="site", covariate={"rain": "mm"})
known = {name: value for name, value in truth.items() if name != "g"} | {"scale.A": 1}
fit = mla.fit(model, data, search={"g": (-2, 2)}, fixed=known, per_series=["scale"], jobs=1, progress=False)
assert abs(fit.estimates["g"] - 0.4) < 0.1 and fit.conditioned_on == 0 and fit.covariates == ["rain"]
assert {"n", "missing", "adequacy_p", "misfit", "lyapunov"} <= fit.series["A"].keys() and len(fit.data) == 50
assert fit.lyapunov_deterministic < 0 and fit.smoothed_signal.shape == (50, 1, 3) and fit.dt is None
assert pickle.loads(pickle.dumps(fit)).estimates == fit.estimates and "adequacy p" in str(fit)

ahead = fit.forecast(2, 0, future={"rain": [0.5]})
assert list(ahead["B"].times) == [2015, 2016] and ahead.rows()[0]["series"] == "A" and ahead.plot().axes
fit.save("study.npz")
assert mla.load("study.npz").forecast(2, future={"rain": [0.5]}).rows() == ahead.rows()

counts = data.parts()["A"].values[:, 0]
comparison = mla.compare(counts, maps=["gompertz", "ricker"], intervals=False, jobs=1)
assert isinstance(comparison.conclusion, str) and comparison.as_dict()["conclusion"] == comparison.conclusion
