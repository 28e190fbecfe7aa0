"""From a file to a forecast on the command line."""

import io
import json
import signal
import subprocess
import sys

import pytest
from paths import ROOT

import mlattractor as mla

SERIES = mla.simulate(mla.Model("logistic"), {"a": 1.85, "noise_sd": 0.1}, 40, seed=1).tolist()
QUICK = ("--map", "logistic", "--fix", "noise_sd=0.1")


@pytest.mark.slow
def test_json_file_and_library_agree_and_text_stays_text(cli, tmp_path):
    name = "=cmd|$\\frac{$[bold]\x1b[2J"
    (tmp_path / "d.csv").write_text(
        f"year,{name}\n" + "".join(f"{2000 + t},{v}\n" for t, v in enumerate(SERIES) if t != 9)
    )
    code, out, err = cli("fit", "d.csv", *QUICK, "--json", "--out", "f.npz")
    report = json.loads(out)
    assert code == 0 and "read 39 values" in err and "[bold]" in err and "\x1b" not in err + out
    assert (report["n"], report["missing"]) == (40, 1) and 0 < report["adequacy_p"] <= 1
    fit = mla.fit(mla.Model("logistic"), [*SERIES[:9], None, *SERIES[10:]], fixed={"noise_sd": 0.1})
    assert report["estimates"] == fit.estimates and tuple(report["intervals"]["a"]) == fit.intervals["a"]
    assert json.loads(cli("summary", "f.npz", "--json")[1]) == report and cli("plot", "f.npz")[0] == 0
    rows = [line.split(",") for line in cli("forecast", "f.npz", "--steps", 2)[1].splitlines()]
    assert [row[1] for row in rows] == ["time", "2040.0", "2041.0"]
    assert float(rows[1][rows[0].index("q50")]) == pytest.approx(fit.forecast(2)["q50"][0])


def test_csv_text_cannot_become_a_formula(capsys):
    from mlattractor.cli.output import write_csv

    write_csv([{"=a": "@b", "x": -1.5}])
    assert capsys.readouterr().out == "'=a,x\n'@b,-1.5\n"


class ClosedPipe(io.StringIO):
    def write(self, text):
        raise BrokenPipeError


@pytest.mark.parametrize(
    ("arguments", "file"),
    [
        (("fit", "d.csv", "--map", "logistic", "--cost", "ls"), "f.npz"),
        pytest.param(
            ("compare", "d.csv", "--map", "logistic", "--no-intervals", "-j", 1), "f.npz", marks=pytest.mark.slow
        ),
        (("forecast", ROOT / "tests/fixtures/v1_fit.npz", "--steps", 2), "chart.png"),
    ],
)
def test_a_closed_pipe_loses_no_file(cli, tmp_path, monkeypatch, arguments, file):
    (tmp_path / "d.csv").write_text("\n".join(map(str, SERIES)))
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", ClosedPipe())
        patch.setattr(sys, "stderr", ClosedPipe())
        cli(*arguments, "--out", file)
    assert (tmp_path / file).stat().st_size > 1_000


def test_a_fit_that_cannot_be_saved_is_still_printed(cli, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError("no space left")

    monkeypatch.setattr("mlattractor.files.results.save_arrays", full_disk)
    (tmp_path / "d.csv").write_text("\n".join(map(str, SERIES)))
    code, out, err = cli("fit", "d.csv", "--map", "logistic", "--cost", "ls", "--out", "f.npz")
    assert code == 2 and "estimate" in out and "no space left" in err and "wrote" not in err


def test_standard_input():
    line = [sys.executable, "-m", "mlattractor", "fit", "-", "--map", "logistic", "--cost", "ls"]
    done = subprocess.run(line, input="\n".join(map(str, SERIES)), capture_output=True, text=True)
    assert done.returncode == 0 and "read 40 values" in done.stderr and "biased" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("fit", "d.csv", "--map", "ricker", "--noise", "poisson"), "the value on line 2"),
        (("fit", "d.csv", *QUICK, "--out", "d.csv"), "would be overwritten"),
        (("fit", "d.csv", *QUICK, "--search", "a=1.8"), "a=LOW:HIGH"),
        (("fit", "d.csv", *QUICK, "--column", "cuont"), "Did you mean 'count'"),
        (("fit", "absent.csv", *QUICK), "absent.csv: cannot read"),
        (("forecast", ROOT / "tests/fixtures/v1_surface.npz", "--steps", 2, "--out", "f.csv"), "written by `fit`"),
    ],
)
def test_refusals(cli, tmp_path, arguments, words):
    (tmp_path / "d.csv").write_text("count\n" + "\n".join(map(str, SERIES)))
    code, out, err = cli(*arguments)
    assert (code, out) == (2, "") and words in err


def test_a_released_fit_file_still_forecasts(cli):
    code, out, _ = cli("forecast", ROOT / "tests/fixtures/v1_fit.npz", "--steps", 3, "--out", "chart.svg")
    assert code == 0 and out.count("\n") == 4


@pytest.mark.parametrize(("stage", "kind"), [("plan_search", signal.SIGTERM), ("assess", signal.SIGINT)])
def test_a_signal_gives_no_traceback_and_the_estimate_if_there_is_one(tmp_path, stage, kind):
    (tmp_path / "d.csv").write_text("\n".join(map(str, SERIES)))
    code = f"""
import signal
from mlattractor import cli
from mlattractor.fitting import fit
real = fit.{stage}
fit.{stage} = lambda *given, **named: signal.raise_signal({int(kind)}) or real(*given, **named)
cli.main()
"""
    line = [sys.executable, "-c", code, "fit", tmp_path / "d.csv", *QUICK, "--json", "--out", tmp_path / "f.npz"]
    done = subprocess.run(line, capture_output=True, text=True)
    assert done.returncode == 130 and "stopped" in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "f.npz").exists()
    if stage == "assess":
        assert json.loads(done.stdout) == {"estimates": {"a": pytest.approx(1.85, abs=0.05)}, "interrupted": True}
    else:
        assert not done.stdout
