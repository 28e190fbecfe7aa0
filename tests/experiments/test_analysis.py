"""A fit, a comparison or a surface of a user's data, from a config; and the config that a command writes."""

import hashlib
import inspect
import json
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import typer

import mlattractor as mla
from mlattractor.cli import app, comparing, fitting
from mlattractor.cli.translation import Means
from mlattractor.experiments.analysis import KEYS
from mlattractor.files.yaml_reader import parse_yaml, read_yaml, write_yaml

DECAY = 9 * 0.8 ** np.arange(12) + 0.1 * np.random.default_rng(0).standard_normal(12)
FIT = {"experiment": "fit", "data": "d.csv", "column": "y", "where": {"site": "1e5"}}
FIT |= {"map": "r*x", "initial": "x0", "search": {"r": [0, 2], "x0": [1, 20]}}


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{2000 + t},{site},{y + (site == 'B')}" for site in ("1e5", "B") for t, y in enumerate(DECAY)]
    Path("d.csv").write_text("\n".join(["year,site,y", *rows]))


@pytest.mark.parametrize(
    "line",
    [
        "fit d.csv --column y --where site!=B --map r*x --initial x0 --t0 1999 --search r=0:2 --search x0=1:20 "
        "--fix noise_sd=1e-1 --derive half=log(0.5)/log(r) --seed 3",
        "compare d.csv --column y --where site=1e5 --map map.yaml --map x --noise normal --period none --search r=0:2",
    ],
    ids=["fit", "compare"],
)
def test_a_saved_config_repeats_its_command_from_another_folder(cli, line, monkeypatch):
    Path("map.yaml").write_text("state: {x: r*x}")
    code, printed, err = cli(*line.split(), "-j1", "--out", "first.npz", "--save-config", "kept/a.yaml")
    assert code == 0 and read_yaml(Path("kept/a.yaml"))["data"] == "../d.csv", err
    first, digest = mla.load("first.npz"), hashlib.sha256(Path("d.csv").read_bytes()).hexdigest()
    Path("map.yaml").unlink()
    monkeypatch.chdir("kept")
    code, again_printed, err = cli("run", "a.yaml", "-j1")
    again = mla.load("results/a.npz")
    assert code == 0 and again_printed.split("\n\n")[:2] == printed.split("\n\n")[:2], err
    assert first.meta["data_sha256"] == again.meta["data_sha256"] == digest
    assert again.meta["analysis"] == first.meta["analysis"] | {"data": "../../d.csv"}
    for name in first:
        np.testing.assert_array_equal(first[name], again[name])
    assert cli("summary", "results/a.npz")[1] == again_printed
    code, _, err = cli("forecast", "results/a.npz", "--steps", 2)
    assert code == 0, err


def test_a_config_s_keys_are_python_s_arguments_and_can_be_changed():
    reading = {"column": "y", "where": {"site": "1e5"}}
    direct = mla.fit(mla.Model("r*x", initial="x0"), "d.csv", search=FIT["search"], fixed={"noise_sd": 0.2}, **reading)
    report = mla.run(FIT, overrides={"fixed.noise_sd": 0.2}).meta["report"]
    assert report["estimates"] == direct.estimates and report["fixed"]["noise_sd"] == 0.2


@pytest.mark.parametrize("command", [fitting.fit, comparing.compare])
def test_every_flag_is_a_key_or_concerns_only_the_command(command):
    for name, argument in list(inspect.signature(command).parameters.items())[1:]:
        meanings = [one for one in argument.annotation.__metadata__ if isinstance(one, Means)] or [Means(name)]
        assert all(key is None or key in KEYS[command.__name__] for key, _ in meanings), name


def test_help_has_headings_and_every_flag(cli):
    printed = cli("fit", "--help")[1]
    assert printed.index("The model:") < printed.index("  --process-noise") < printed.index("What to estimate:")
    assert all(one.opts[0] in printed for one in typer.main.get_command(app).commands["fit"].params[1:])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"data": "moved.csv"}, "there is no file moved.csv"),
        ({"data": None}, "'data' must name a file"),
        ({"map": None}, "'map' is missing"),
        ({"fix": {"r": 1}}, "Did you mean 'fixed'"),
        ({"fixed": [1]}, "fixed: expected names and values"),
        ({"seed": "one"}, "seed: must be a valid integer"),
        ({"experiment": "fitt"}, "Did you mean 'fit'"),
    ],
)
def test_a_fault_in_the_config_is_named(cli, changes, words):
    Path("a.yaml").write_text(json.dumps(FIT | changes))
    code, _, err = cli("run", "a.yaml")
    assert code == 2 and err.startswith("error: a.yaml: ") and words in err


@pytest.mark.parametrize("experiment", KEYS)
@pytest.mark.parametrize("value", [-1.5, "?", [[]], {"?": {}}], ids=str)
def test_any_key_with_a_wrong_value_gets_our_own_error(experiment, value):
    sound = FIT if experiment == "fit" else {key: FIT[key] for key in ("data", "column", "where")} | {"maps": "x"}
    accepted = set()
    for key in KEYS[experiment]:
        with suppress(mla.InputError):
            mla.run({"intervals": False} | sound | {"experiment": experiment, key: value}, jobs=1)
            accepted.add(key)
    assert accepted <= {"missing", "sheet", "start"}  # a code is any text, a CSV has no sheets, and -1.5 is a start


def test_no_output_replaces_the_data_or_the_other(cli):
    fit = ("fit", "d.csv", "--map", "x")
    assert "is the input" in cli(*fit, "--save-config", "d.csv")[2]
    assert "the same file" in cli(*fit, "--save-config", "a", "--out", "a")[2]
    assert "lie in a file" in cli("fit", "-", "--map", "x", "--save-config", "a.yaml")[2]
    with pytest.raises(mla.InputError, match="is the input"):
        mla.run(FIT, "d.csv")


def test_written_yaml_reads_back_the_same():
    values = {"texts": ["1e5", "no", "null", "010", "2020-01-01", "a: b", "λ", "-x"], "numbers": [1e-5, 1e22, 3, None]}
    assert parse_yaml(write_yaml(values)) == values


SURFACE = {"experiment": "surface", "data": "x.npy", "map": "henon", "parameters": {"noise_sd": 0.03}}
SURFACE |= {"costs": ["ls", "ml"], "orbit_length": 5_000, "grid": {"a": [1.3, 1.35, 1.4], "b": [0.25, 0.3]}}


def test_the_surface_of_a_user_s_series_holds_its_costs_and_marks_no_truth(cli):
    model = mla.Model("henon")
    np.save("x.npy", series := mla.simulate(model, {"a": 1.4, "b": 0.3, "noise_sd": 0.03}, 200, seed=1))
    result = mla.run(SURFACE, "s.npz", jobs=1)
    for c, cost in enumerate(SURFACE["costs"]):
        direct = mla.cost(cost, model, {"a": 1.35, "b": 0.25, "noise_sd": 0.03}, series, orbit_length=5_000)
        assert result["surfaces"][c, 1, 0] == pytest.approx(direct)
    assert result["surfaces"][1].argmin() == 5 and "truth" not in cli("summary", "s.npz")[1]
    assert "truth" not in str([text.get_text() for text in result.plot().axes[0].get_legend().get_texts()])
    shutil.move("x.npy", "y.npy")
    with pytest.raises(mla.InputError, match="parameters: .*noise_sd"):
        mla.run(SURFACE | {"data": "y.npy", "parameters": {}})


@pytest.mark.parametrize(
    ("study", "name"), [({"synchrony": True}, "synchrony"), ({"random": {"u": "normal"}}, "random_sd.u")]
)
def test_a_surface_takes_the_options_of_a_study(tmp_path, study, name):
    walks = np.random.default_rng(0).normal(size=(3, 6)).cumsum(axis=1)
    rows = [f"s{k},{t},{x}\n" for k, walk in enumerate(walks) for t, x in enumerate(walk)]
    (path := tmp_path / "walks.csv").write_text("site,t,x\n" + "".join(rows))
    keys, known = {"map": "x + u", "process_noise": "normal", "initial": 0}, {"noise_sd": 0.5, "process_sd": 1}
    config = {"experiment": "surface", "data": path, "by": "site", "parameters": known, "costs": "full"}
    result = mla.run(config | keys | study | {"grid": {"u": [0, 1], name: [0.2, 0.5]}}, jobs=1)
    direct = mla.cost("full", mla.Model(**keys), known | {"u": 1, name: 0.5}, path, by="site", **study)
    assert result["surfaces"][0, 1, 1] == pytest.approx(direct)


def test_a_lone_named_quantity_is_read_from_the_column_of_that_name(tmp_path):
    rows = [f"{t},{t * t % 7},{9 * 0.8**t + 0.01 * (-1) ** t}\n" for t in range(10)]
    (tmp_path / "both.csv").write_text("t,deaths,cases\n" + "".join(rows))
    config = {"experiment": "fit", "data": tmp_path / "both.csv", "map": "r*x", "observe": {"cases": "x"}}
    config |= {"initial": 9, "search": {"r": [0, 1]}, "intervals": False}
    assert mla.run(config, tmp_path / "fit.npz", jobs=1)["estimates"][0] == pytest.approx(0.8, abs=0.005)
