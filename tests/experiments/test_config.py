"""Bad configs get exit code 2 and one message that names the file and the key."""

import inspect

import pytest

import mlattractor as mla
from mlattractor.experiments.config import ANALYSES, parse_config
from mlattractor.files.bundled import bundled_configs
from mlattractor.files.yaml_reader import parse_yaml, read_yaml


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"realizations": 5}, "unknown key 'realizations'. Did you mean 'realisations'?"),
        ({"noise": {"levels": 0.1}}, "noise: unknown key 'levels'. Did you mean 'level'?"),
        ({"noise": {"type": "gauss", "level": 0.1}}, "noise.type: unknown noise type"),
        ({"N": "many"}, "N: expected a number"),
        ({"N": 10.5}, "N: expected a whole number"),
        ({"realisations": True}, "realisations: expected a number"),
        ({"realisations": 0}, "realisations: must be greater"),
        ({"extra": "N: 60\n"}, "duplicate key 'N'"),
        ({"N": 1}, "N: 1 is too small"),
        ({"N": 4, "costs": ["ml5"]}, "N: N = 4 is too small"),
        ({"noise": {"level": [0, 0.1]}}, "noise.level: ml is a likelihood"),
        ({"noise": None}, "noise.level: give the noise's size"),
        ({"parameters": {"a": 2.2}}, "parameters: with a = 2.2, the orbit escapes"),
        ({"parameters": {"a": 0.5}}, "parameters: the orbit settles on a fixed point"),
        ({"parameters": {"A": 1.8}}, "parameters: unknown parameter 'A'. Did you mean 'a'?"),
        ({"search": {"a": [3, 1]}}, "search: the range of a"),
        ({"search": {"noise_sd": [0.01, 1]}}, "search: ls does not involve noise_sd"),
        ({"search": None}, "'search' is missing"),
        ({"map": "logistc"}, "map: unknown map 'logistc'. Did you mean 'logistic'?"),
        ({"costs": ["lsq"]}, "costs: unknown cost"),
        ({"experiment": "surfac"}, "Did you mean 'surface'?"),
        ({"extra": "title: [oops\n"}, "not valid YAML"),
        ({"extra": "title: !!python/object/apply:os.getcwd []\n"}, "is not allowed"),
    ],
)
def test_refusal(cli, config_file, tmp_path, changes, words):
    code, out, err = cli("run", config_file(**changes))
    assert (code, out) == (2, "")
    assert words in err and "mine.yaml" in err and err.count("\n") == 1
    assert not (tmp_path / "results").exists()


def test_scalars_are_read_as_people_mean_them():
    assert parse_yaml("[1e5, 1e-3, -.5, 010, 1_000, no, on, 1:30, 2020-01-01, true]") == [
        *(1e5, 1e-3, -0.5, 10, 1000),
        *("no", "on", "1:30", "2020-01-01", True),
    ]


def test_runs_of_numbers_and_overrides(small):
    config = parse_config(small, {"noise.level": {"from": 0.1, "to": 0.5, "points": 5}, "orbit_length": 1e5})
    assert config.noise.level == [0.1, 0.2, 0.3, 0.4, 0.5] and config.orbit_length == 100_000
    assert parse_config(small | {"bifurcation": True}).bifurcation[::499] == [0.1, 3.0]
    assert small["noise"]["level"] == [0.2, 0.4]


def test_an_ensemble_takes_every_argument_of_a_model(small):
    """`observe` and `start` are declared nowhere but in `Model`."""
    changes = {"map": "henon", "parameters": {"a": 1.4, "b": 0.3}, "start": [0, 0], "costs": "ls", "realisations": 2}
    plain = mla.run(small | changes, jobs=1)
    doubled = mla.run(small | changes | {"observe": {"twice": "2*x"}, "costs": "ml", "orbit_length": 2000}, jobs=1)
    assert doubled["signal_sd"] == pytest.approx(2 * plain["signal_sd"], rel=0.02)
    assert plain.meta["config"].keys() >= inspect.signature(mla.Model).parameters.keys()


@pytest.mark.parametrize("name", bundled_configs())
def test_bundled_configs_are_well_formed(name):
    config = read_yaml(bundled_configs()[name])
    assert config["title"] and (config.get("experiment") in ANALYSES or parse_config(config))
