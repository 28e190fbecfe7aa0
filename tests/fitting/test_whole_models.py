"""`compare` ranks whole models, each with its own noises and first state, on the same observations."""

import json

import numpy as np
import pytest
from paths import DATA

import mlattractor as mla

SIR = {"flow": {"S": "-beta*S*I/763", "I": "beta*S*I/763 - gamma*I"}, "observe": ["I"]}
SEIR = {"flow": {"S": "-beta*S*I/763", "E": "beta*S*I/763 - k*E", "I": "k*E - gamma*I"}, "observe": ["I"]}
KEYS = {"SIR": {"map": SIR, "initial": [762, 1]}, "SEIR": {"map": SEIR, "initial": [762, 0, 1]}}
RANGES = {"beta": (0.1, 20), "gamma": (0.01, 5), "k": (0.1, 20)}
QUICK = {"intervals": False, "jobs": 1}
DECAY = 9 * 0.8 ** np.arange(20) + 0.1 * np.random.default_rng(0).standard_normal(20)


def test_each_model_has_the_likelihood_of_its_own_fit_and_the_true_one_wins(cli, tmp_path):
    models = {name: mla.Model(**keys, noise="poisson") for name, keys in KEYS.items()}
    counts = mla.simulate(models["SEIR"], {"beta": 4, "gamma": 0.5, "k": 0.7}, times=np.arange(18.0), seed=1).values
    (tmp_path / "n.csv").write_text("day,n\n" + "".join(f"{t},{n:.0f}\n" for t, n in enumerate(counts[:, 0])))
    result = mla.compare(tmp_path / "n.csv", models, search=RANGES, **QUICK)
    assert list(result.fits) == ["SEIR", "SIR"] and result.observations == 18 and result.process_noise == "none"
    alone = mla.fit(models["SEIR"], tmp_path / "n.csv", search=RANGES, **QUICK)
    assert result.best.log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-6)
    assert result.forecast(2)["mean"].shape == (2,)
    config = {"experiment": "compare", "data": tmp_path / "n.csv", "search": RANGES, "intervals": False}
    config["models"] = {name: keys | {"noise": "poisson"} for name, keys in KEYS.items()}
    mla.run(config, "ranked.npz", jobs=1)
    assert json.loads(cli("summary", "ranked.npz", "--json")[1])["comparison"]["models"] == result.as_dict()["models"]


def test_a_known_start_takes_as_given_what_a_free_one_does():
    known, free = mla.Model("r*x", initial=9), mla.Model("r*x", "normal", "normal", "free")
    result = mla.compare(DECAY, {"known": known, "free": free}, search={"r": (0, 2)}, **QUICK)
    assert result.observations == 19 and [fit.conditioned_on for fit in result.fits.values()] == [1, 1]
    found = result.fits["known"]
    errors = DECAY[1:] - 9 * found.estimates["r"] ** np.arange(1, 20)
    assert found.log_likelihood == pytest.approx(-9.5 * (np.log(2 * np.pi * np.mean(errors**2)) + 1), abs=0.01)


def test_with_no_process_noise_every_repeat_counts_towards_aicc():
    table = {"t": np.repeat(range(3), 4), "y": np.repeat(DECAY[:3], 4) + np.tile([-0.1, 0, 0.05, 0.1], 3)}
    result = mla.compare(table, {"decay": mla.Model("r*x", initial=9)}, search={"r": (0, 2)}, repeats=True, **QUICK)
    assert result.observations == 12
    assert result.models[0]["aicc"] == pytest.approx(result.best.aic + 2 * 2 * 3 / (12 - 2 - 1))


def test_a_model_s_covariates_are_read_without_being_asked_for():
    rain = np.sin(np.arange(20.0) ** 2)
    table = {"t": np.arange(20), "y": DECAY, "rain": rain}
    models = {"dry": mla.Model("r*x", initial=9), "wet": mla.Model("r*x + g*rain", initial=9, covariates=["rain"])}
    result = mla.compare(table, models, search={"r": (0, 2), "g": (-1, 1)}, **QUICK)
    assert result.fits["wet"].estimates["g"] == pytest.approx(0, abs=0.1) and result.fits["dry"].covariates == []


@pytest.mark.parametrize(
    ("other", "options", "words"),
    [
        ({"noise": "poisson"}, {}, "probability of a count"),
        ({"detection_limit": 2}, {}, "one detection limit"),
        ({}, {"noise": "normal"}, "Give it to each model"),
    ],
)
def test_likelihoods_of_different_events_are_refused(other, options, words):
    models = {"one": mla.Model("x", initial=5), "other": mla.Model("x", initial=5, **other)}
    with pytest.raises(mla.InputError, match=words):
        mla.compare(np.arange(1.0, 13), models, **options)


def test_a_model_that_turns_out_to_need_a_free_start_is_not_ranked_on_fewer_observations():
    models = {"walk": mla.Model("x + 1", "normal", "normal"), "line": mla.Model("x + 1", initial=0)}
    result = mla.compare(np.arange(20) + DECAY, models, **QUICK)
    assert result.observations == 19 and [fit.conditioned_on for fit in result.fits.values()] == [1, 1]


def test_flows_that_count_empty_rows_differently_are_refused():
    table = {"t": np.r_[-0.2, 0.37, 1:19], "y": np.r_[np.nan, np.nan, DECAY[:18]]}
    models = {str(initial): mla.Model({"flow": "-0.2*x"}, "normal", "normal", initial) for initial in ("free", 11)}
    with pytest.raises(mla.InputError, match="different observations as given"):
        mla.compare(table, models, fixed={"noise_sd": 0.1}, **QUICK)


def test_models_with_events_or_a_season_forecast_with_the_uncertainty_of_their_parameters():
    t = np.arange(15.0)
    table = {"t": t, "y": np.random.default_rng(0).poisson(np.exp(-0.1 * t) * np.where(t > 7, 200, 100))}
    doubled = mla.Model({"rule": "x*exp(-k)", "events": [{"at": 7, "set": {"x": "2*x"}}]}, "poisson", initial=100)
    models = {"doubled": doubled, "seasonal": mla.Model("x*exp(-k)", "poisson", initial=100, period=4, harmonics=1)}
    rates = np.linspace(0.05, 0.15, 1001)[:, None]
    means = np.exp(-rates * t) * np.where(t > 7, 200, 100)
    weights = np.exp(np.sum(table["y"] * np.log(means / 100) - means + 100, axis=1))
    risk = weights[200 * np.exp(-15 * rates[:, 0]) < 44].sum() / weights.sum()
    ahead = mla.compare(table, models, search={"k": (0, 1)}, **QUICK).forecast(1, below=44)
    assert 0.1 < risk < 0.9 and ahead["p_below"][0] == pytest.approx(risk, abs=0.08)


def test_a_pooled_forecast_has_the_times_of_its_future_table():
    t = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 20))
    table, future = {"t": t, "y": 9 - DECAY, "u": np.arange(20.0) % 3}, {"t": [30, 40], "u": [1, 2]}
    fed = mla.Model({"flow": "2 + 0*u - k*x"}, initial=0, covariates=["u"])
    options = {"search": {"k": (0, 1)}} | QUICK
    assert mla.compare(table, {"fed": fed}, **options).forecast(2, future=future).times.tolist() == [30, 40]
    with pytest.raises(mla.InputError, match="times of only some"):
        models = {"fed": fed, "plain": mla.Model({"flow": "2 - k*x"}, initial=0)}
        mla.compare(table, models, **options).forecast(2, future=future)


BOTH = {"rule": "r*x", "observe": {"n": "x", "share": "x/100"}}
MIXED = {"n": np.round(DECAY * 5), "share": np.round(DECAY), "of": np.full(20, 20)}


def test_models_with_a_noise_for_each_quantity_are_ranked():
    models = {
        name: mla.Model(BOTH, {"n": name, "share": "binomial"}, initial=45, detection_limit={"n": None})
        for name in ("poisson", "negbin")
    }
    options = {"search": {"r": (0.1, 1)}, "trials": {"share": "of"}} | QUICK
    result = mla.compare(MIXED, models, **options)
    alone = mla.fit(models["poisson"], MIXED, **options)
    assert result.fits["poisson"].log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-6)
    assert "poisson for n and binomial for share or negbin for n" in str(result)
    with pytest.raises(mla.InputError, match="only some quantities have trials"):
        mla.compare(MIXED, [BOTH], **options)


def test_a_count_and_a_density_are_told_apart_in_each_quantity():
    noises = {"one": {"n": "poisson", "share": "normal"}, "other": {"n": "normal", "share": "poisson"}}
    with pytest.raises(mla.InputError, match="probability of a count"):
        mla.compare(MIXED, {name: mla.Model(BOTH, noise, initial=45) for name, noise in noises.items()})


def test_plain_maps_take_a_noise_for_each_quantity_and_say_how_to_repeat_it(cli, tmp_path):
    (tmp_path / "m.yaml").write_text("rule: r*x\nobserve: {n: x, mass: x/5}\n")
    rows = "".join(f"{t},{5 * x:.0f},{x:.2f}\n" for t, x in enumerate(DECAY[:10]))
    (tmp_path / "m.csv").write_text("t,n,mass\n" + rows)
    noises = ["--noise", "n=poisson", "--noise", "mass=lognormal", "--detection-limit", "mass=0.5"]
    held = ["--fix", "process_sd=0.1", "--fix", "noise_sd=0.1", "--search", "r=0.1:1", "--period", "none"]
    code, out, _ = cli("compare", tmp_path / "m.csv", "--map", tmp_path / "m.yaml", *noises, *held, "--no-intervals")
    assert code == 0 and " ".join(noises) in out and "a detection limit of 0.5 for mass" in out


def test_a_named_quantity_is_read_from_its_own_column():
    cases, deaths = (mla.Model("r*x", initial=9, observe={name: "x"}) for name in ("cases", "deaths"))
    table = {"deaths": DECAY[::-1], "cases": DECAY}
    result = mla.compare(table, {"named": cases, "plain": mla.Model("r*x", initial=8)}, search={"r": (0, 2)}, **QUICK)
    assert result.best.estimates["r"] == pytest.approx(0.8, abs=0.01)
    with pytest.raises(mla.InputError, match="different quantities"):
        mla.compare(table, {"cases": cases, "deaths": deaths})


@pytest.mark.skipif(not DATA.exists(), reason="needs the public series")
def test_the_school_s_outbreak_has_its_known_likelihood():
    models = {name: mla.Model(**keys, noise="negbin") for name, keys in KEYS.items()}
    result = mla.compare(DATA / "school_flu.csv", models, search=RANGES, **QUICK)
    assert result.fits["SIR"].log_likelihood == pytest.approx(-58.795, abs=0.01)


@pytest.mark.skipif(not DATA.exists(), reason="needs the public series")
def test_a_latent_stage_wins_if_the_school_s_outbreak_began_the_day_before_its_first_count():
    """The likelihoods are from SciPy's solver and optimiser."""
    models = {name: mla.Model(**keys, noise="negbin", t0=0) for name, keys in KEYS.items()}
    result = mla.compare(DATA / "school_flu.csv", models, search=RANGES, **QUICK)
    found = {name: fit.log_likelihood for name, fit in result.fits.items()}
    assert list(found) == ["SEIR", "SIR"] and found == pytest.approx({"SEIR": -56.72, "SIR": -61.81}, abs=0.01)
