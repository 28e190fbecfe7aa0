"""Machine code on disk: reused when it is whole and current, and otherwise compiled again."""

import importlib
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest

from mlattractor.kernels.runtime import cache
from mlattractor.kernels.runtime.jit import compile_c_function, internals, kernel

pytestmark = pytest.mark.skipif(internals() is None, reason="this numba keeps its own cache")

SIGNATURE = numba.float64(numba.float64)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    return tmp_path


def double(x):
    return 2 * x


def triple(x):
    return 3 * x


def hits():
    """Compile a kernel and a C function afresh, check their values, and count those that came from the cache."""
    dispatcher, c_function = kernel(double), compile_c_function(triple, SIGNATURE)
    assert dispatcher(1.5) == 3 and c_function.ctypes(1.5) == 4.5
    return len(dispatcher.stats.cache_hits) + c_function.cache_hits


def flip_a_bit(content, other):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


HARMS = {
    "emptied": lambda content, other: b"",
    "cut short": lambda content, other: content[:-100],
    "zeroed": lambda content, other: bytes(len(content)),
    "one bit flipped": flip_a_bit,
    "swapped": lambda content, other: other,
}


def test_a_damaged_cache_is_rebuilt(folder):
    assert hits() == 0 and hits() == 2
    for name, harm in HARMS.items():
        paths = list(folder.glob("*.nbc"))
        contents = [path.read_bytes() for path in paths]
        for path, content, other in zip(paths, contents, reversed(contents), strict=True):
            path.write_bytes(harm(content, other))
        assert hits() == 0 and hits() == 2, name


def test_a_cache_that_cannot_be_written_costs_only_time(folder):
    folder.rmdir()
    folder.touch()
    assert hits() == 0


def test_an_entry_that_another_is_making_is_waited_for(folder):
    found = []

    def read_in_turn():
        with cache.turn_to_write("entry"):
            found.append(cache.read_entry("entry"))

    other = threading.Thread(target=read_in_turn)
    with cache.turn_to_write("entry"):
        other.start()
        other.join(0.3)
        cache.write_entry("entry", b"code")
    other.join()
    assert found == [b"code"]


def test_a_wait_that_runs_out_means_compiling(folder, monkeypatch):
    monkeypatch.setattr(cache, "_LONGEST_WAIT", 0.05)
    dispatcher = kernel(double)
    name = dispatcher._cache.file_name((numba.float64,), dispatcher.targetctx.codegen())
    with cache.turn_to_write(name), ThreadPoolExecutor(1) as other:
        assert other.submit(dispatcher, 1.5).result() == 3
    assert cache.read_entry(name)


def test_closures_are_told_apart(folder):
    def times(factor):
        return compile_c_function(lambda x: factor * x, SIGNATURE)

    first, second, again = times(2.0), times(5.0), times(2.0)
    assert [function.ctypes(1.0) for function in (first, second, again)] == [2, 5, 2] and again.cache_hits == 1


def test_an_edit_to_a_constant_in_the_file_is_noticed(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for factor in (2, 5):
        (folder / "edited_kernel.py").write_text(f"FACTOR = {factor}\ndef scale(x):\n    return FACTOR * x\n")
        cache._sources.cache_clear()  # as in a new process
        cache._source_digest.cache_clear()
        importlib.invalidate_caches()
        assert kernel(importlib.import_module("edited_kernel").scale)(1.0) == factor
        del sys.modules["edited_kernel"]
