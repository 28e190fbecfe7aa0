"""The commands, as a user meets them."""

import csv
import io
import json
import subprocess
import sys

import numpy as np
import pytest

import mlattractor as mla


def test_run_summary_and_plot(cli, config_file, tmp_path):
    code, table, _ = cli("run", config_file(N=[30, 50], title="$x^{ \\bad$"), "--jobs", 1)
    assert code == 0 and all(word in table for word in ("mean", "bias", "RMSE", "97.5%", "on bound", "failed"))
    assert cli("summary", "results/mine.npz")[1] == table
    rows = json.loads(cli("summary", "results/mine.npz", "--json")[1])
    estimates = mla.load("results/mine.npz").estimates[1, 1, 1, :, 0]
    assert rows[-1]["rmse"] == pytest.approx(np.sqrt(np.mean((estimates - 1.85) ** 2)))
    assert [rows[-1]["low"], rows[-1]["high"]] == pytest.approx(np.quantile(estimates, [0.025, 0.975]))
    assert (
        float(list(csv.DictReader(io.StringIO(cli("summary", "results/mine.npz", "--csv")[1])))[-1]["mean"])
        == rows[-1]["mean"]
    )
    for arguments, name, head in [
        ((), "results/mine.png", b"\x89PNG"),
        (("--out", "a.pdf"), "a.pdf", b"%PDF"),
        (("--out", "a.svg"), "a.svg", b"<?xm"),
    ]:
        assert cli("plot", "results/mine.npz", *arguments)[0] == 0
        assert (tmp_path / name).read_bytes().startswith(head)
    assert cli("plot", "results/mine.npz", "--out", "a.doc")[0] == 2


def test_a_changed_config_keeps_neither_the_file_nor_the_title_of_its_own_result(cli, config_file, tmp_path):
    config, own = config_file(title="Logistic map, N = 50", costs="ls"), tmp_path / "results/mine.npz"
    assert cli("run", config, "--jobs", 1)[0] == 0
    before = own.read_bytes()
    code, _, err = cli("run", config, "--jobs", 1, "--set", "N=30")
    changed = mla.load(err.split("wrote ")[1].strip())
    assert code == 0 and changed.N.tolist() == [30] and changed.meta["config"]["title"] == "mine, with N = 30"
    assert mla.run(config, jobs=1, overrides={"N": 30}).path == changed.path
    titled = mla.run(config, jobs=1, overrides={"N": 40, "title": "Shorter"})
    assert titled.meta["config"]["title"] == "Shorter" and titled.path != changed.path
    assert own.read_bytes() == before and mla.load(own).meta["config"]["title"] == "Logistic map, N = 50"


def test_simulate_matches_the_library(cli):
    code, out, _ = cli(
        "simulate", "--map", "r*x*(1-x)", "--fix", "r=3.9", "--fix", "noise_sd=0.1", "-N", 9, "--seed", 4
    )
    expected = mla.simulate(mla.Model("logistic_r"), {"r": 3.9, "noise_sd": 0.1}, 9, seed=4)
    assert code == 0 and np.array_equal(np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1)[:, 1], expected)


def test_simulate_reads_a_map_file(cli, tmp_path):
    (tmp_path / "m.yaml").write_text("state: {x: 1 - a*x^2 + y, y: b*x}\nobserve: [y]\n")
    code, out, _ = cli("simulate", "--map", "m.yaml", "--fix", "a=1.4", "--fix", "b=0.3", "--noise-level", 0.1)
    assert code == 0 and out.startswith("t,y\n") and out.count("\n") == 101


@pytest.mark.parametrize("command", ["run", "plot", "summary", "simulate", "fit", "forecast", "list"])
def test_help_has_an_example(cli, command):
    assert f"mlattractor {command}" in cli(command, "--help")[1].partition("Example:")[2]


def test_list_and_version(cli):
    out = cli("list")[1]
    assert all(word in out for word in ("ricker", "tls", "poisson", "fig2", "x[-1]"))
    assert cli("--version")[1] == f"mlattractor {mla.__version__}\n"


@pytest.mark.parametrize(("modules", "absent"), [("cli", "numpy"), ("plots, mlattractor.reports.summary", "numba")])
def test_light_commands_skip_heavy_imports(modules, absent):
    code = f"import sys, mlattractor.{modules}; sys.exit({absent!r} in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_second_process_compiles_nothing():
    code = """
from numba.core import event
import mlattractor as mla
with event.install_recorder("numba:compile") as recorder:
    for name in ("ls", "tls", "ml"):
        mla.cost(name, mla.Model("a*sin(pi*x)"), {"a": 0.97, "noise_sd": 0.1}, [0.1, 0.3, 0.8])
print(len(recorder.buffer))
"""
    counts = [subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout for _ in range(2)]
    assert counts[1] == "0\n"


@pytest.mark.parametrize("twice", [("--noise", "normal", "--noise=poisson"), ("-j", "1", "--jobs", "2")])
def test_an_option_that_takes_one_value_is_refused_twice(cli, twice):
    code, _, err = cli("fit", "d.csv", "--map", "ricker", *twice)
    assert code == 2 and "takes one value, but is given 2 times" in err


def test_an_unknown_name_lists_the_valid_ones_even_if_one_is_near(cli):
    code, _, err = cli("simulate", "--map", "logistic", "--fix", "a=1.8", "--noise", "normel")
    assert code == 2 and "Did you mean 'normal'?" in err and "poisson" in err and "negbin" in err
