"""`make` and the Python that it finds. Shell scripts stand in for the Pythons, so nothing is installed."""

import shutil
import subprocess

import pytest
from paths import ROOT

PYTHON = """#!/bin/sh
case $1 in
    --version) echo Python {version};;
    -c) exit {too_old};;
    -m) mkdir -p $3/bin && touch $3/pyvenv.cfg && cp $0 $3/bin/python && ln -s "$(which true)" $3/bin/pip;;
esac
"""


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_too_old_a_python_is_named_and_does_not_spoil_the_next_try(tmp_path):
    def make(python):
        line = ["make", ".venv/.ready", f"PYTHON={tmp_path / python}", "VENV=.venv"]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)

    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    for name, version, too_old in (("old", "3.9.6", 1), ("new", "3.12.1", 0)):
        (tmp_path / name).write_text(PYTHON.format(version=version, too_old=too_old))
        (tmp_path / name).chmod(0o755)

    refused = make("old")
    assert refused.returncode and "needs Python 3.11 or later" in refused.stderr and "3.9.6" in refused.stderr
    assert not (tmp_path / ".venv").exists()

    subprocess.run([tmp_path / "old", "-m", "venv", ".venv"], cwd=tmp_path, check=True)  # as an earlier try left it
    assert make("new").returncode == 0 and "3.12.1" in (tmp_path / ".venv/bin/python").read_text()
