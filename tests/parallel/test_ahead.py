"""The process that compiles on a second core."""

import os
import time
from pathlib import Path

import psutil
import pytest

from mlattractor.fitting.precompile import delayed_and_unknown_maps, orbits
from mlattractor.kernels.runtime import cache
from mlattractor.kernels.runtime.jit import internals, kernel
from mlattractor.parallel import ahead


def sign_and_linger():
    draft = Path(os.environ["SIGNATURE"]).with_suffix(".tmp")
    draft.write_text(str(os.getpid()))
    draft.replace(os.environ["SIGNATURE"])
    time.sleep(120)


def double(x):
    return 2 * x


@pytest.fixture
def signature(tmp_path, monkeypatch):
    monkeypatch.setenv("SIGNATURE", str(tmp_path / "signature"))
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(double, "__module__", "mlattractor.kernels.runtime.jit")
    return tmp_path / "signature"


def helper(signature):
    deadline = time.monotonic() + 60
    while not signature.exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    return psutil.Process(int(signature.read_text()))


@pytest.mark.skipif(internals() is None, reason="this numba does not say when it compiles")
def test_a_helper_starts_only_for_a_kernel_that_is_not_cached_and_ends_with_the_context(signature):
    with ahead.compiling_ahead(sign_and_linger):
        kernel(double)(1.0)
        process = helper(signature)
    assert not process.is_running()
    before = psutil.Process().children()
    with ahead.compiling_ahead(sign_and_linger):
        kernel(double)(1.0)
        assert psutil.Process().children() == before


@pytest.mark.skipif(internals() is None, reason="this numba does not say when it compiles")
def test_a_context_inside_another_starts_no_second_helper(signature):
    before = len(psutil.Process().children())
    with ahead.compiling_ahead(sign_and_linger), ahead.compiling_ahead(sign_and_linger):
        kernel(double)(1.0)
        assert len(psutil.Process().children()) == before + 1


@pytest.mark.skipif(internals() is None, reason="this numba does not say when it compiles")
def test_compiling_is_announced_once_and_only_if_it_happens(signature, monkeypatch):
    said = []
    monkeypatch.setattr(ahead._log, "info", said.append)
    for _ in range(2):
        with ahead.saying_if_compiling():
            assert kernel(double)(1.0) == kernel(double)(1) == 2
    assert said == [ahead.COMPILING]


@pytest.mark.parametrize("work", [orbits, delayed_and_unknown_maps])
def test_the_helpers_work_can_be_done(work):
    work()
