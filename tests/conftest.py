import sys

import pytest
import yaml
from processes import LONG

import mlattractor as mla
from mlattractor.cli import main
from mlattractor.parallel.ahead import COMPILING

SMALL = {
    "map": "logistic",
    "parameters": {"a": 1.85},
    "noise": {"type": "normal", "level": [0.2, 0.4]},
    "N": 50,
    "realisations": 12,
    "costs": ["ls", "ml"],
    "search": {"a": [0.1, 3.0]},
    "orbit_length": 20_000,
    "seed": 1,
}


@pytest.fixture
def small():
    return dict(SMALL)


@pytest.fixture
def config_file(tmp_path):
    def write(extra="", **changes):
        path = tmp_path / "mine.yaml"
        path.write_text(yaml.safe_dump({k: v for k, v in (SMALL | changes).items() if v is not None}) + extra)
        return path

    return write


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run the command line in this process, from an empty folder. Gives (exit code, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["mlattractor", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return stop.value.code or 0, out, err.replace(COMPILING + "\n", "")  # that depends on the cache

    return call


@pytest.fixture(scope="session")
def unbroken():
    """The estimates of the long config, from one undisturbed process."""
    return mla.run(SMALL | LONG, jobs=1).estimates
