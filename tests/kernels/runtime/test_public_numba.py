"""On a numba whose internals are untested or have moved, kernels are compiled through its public interface."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import mlattractor
from mlattractor.kernels.runtime import jit

INTERNALS = "mlattractor.kernels.runtime.numba_internals"
COSTS = """
import json, sys
import mlattractor as mla
series = [0.31, 0.82, 0.55, 0.93, 0.24, 0.69, 0.80, 0.58]
model, values = mla.Model("a*x*(1 - x)"), {"a": 3.8, "noise_sd": 0.05}
costs = [mla.cost(name, model, values, series) for name in ("ls", "ml")]
print(json.dumps([costs, "mlattractor.kernels.runtime.numba_internals" in sys.modules]))
"""
LATER_NUMBA = "import numba; numba.__version__ = '0.999.0'\n"


def run(code, **variables):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | variables)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def check_afresh():
    return jit.internals.__wrapped__()


def test_an_untested_version_is_not_trusted(monkeypatch):
    monkeypatch.setattr(numba, "__version__", "1.0.0rc1")
    assert check_afresh() is None


def test_internals_that_cannot_be_imported_are_not_used(monkeypatch):
    monkeypatch.delitem(sys.modules, INTERNALS, raising=False)
    monkeypatch.setitem(sys.modules, "numba.core.ccallback", None)
    assert check_afresh() is None


def test_internals_that_lack_a_method_are_not_used(monkeypatch):
    monkeypatch.delattr("numba.core.compiler.CompileResult._rebuild", raising=False)
    assert check_afresh() is None


def test_only_two_files_use_the_internals():
    private = re.compile(r"numba\.(core|np|cpython)\b|\b_nrt\b|\._can_compile\b")
    files = Path(mlattractor.__file__).parent.rglob("*.py")
    users = {path.name for path in files if private.search(path.read_text("utf-8"))}
    assert users == {"numba_internals.py", "numba_references.py"}


@pytest.mark.slow
def test_the_public_interface_gives_the_same_numbers(tmp_path):
    usual, _ = run(COSTS)
    for _ in ("compiled", "loaded from numba's cache"):
        costs, used_internals = run(LATER_NUMBA + COSTS, NUMBA_CACHE_DIR=str(tmp_path))
        assert not used_internals
        assert costs == pytest.approx(usual, rel=1e-7)
    assert list(tmp_path.rglob("*.nbi"))


@pytest.mark.slow
def test_the_public_cache_notices_an_edit_to_a_kernel_in_another_file(tmp_path):
    decorator = "from mlattractor.kernels.runtime.jit import kernel\n"
    (tmp_path / "runtime").mkdir()
    (tmp_path / "runtime" / "jit.py").touch()
    caller = "from mlattractor.kernels.callee import factor\n@kernel\ndef scale(x):\n    return factor() * x\n"
    (tmp_path / "caller.py").write_text(decorator + caller)
    code = f"""
import pathlib, mlattractor.kernels.runtime.cache
mlattractor.kernels.__path__.append({str(tmp_path)!r})
mlattractor.kernels.runtime.cache._KERNELS = pathlib.Path({str(tmp_path)!r})
from mlattractor.kernels.caller import scale
print(scale(1.0))
"""
    for factor in (2, 50):
        (tmp_path / "callee.py").write_text(decorator + f"@kernel\ndef factor():\n    return {factor}\n")
        assert run(LATER_NUMBA + code, NUMBA_CACHE_DIR=str(tmp_path / "cache")) == factor
