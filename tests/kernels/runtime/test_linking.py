"""Kernels that call kernels, compiled as one piece or in numba's own way."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from mlattractor.kernels.runtime import cache, jit
from mlattractor.kernels.runtime.jit import by_reference, exact, inline, kernel, lean

linked = pytest.mark.skipif(jit.internals() is None, reason="this numba compiles in its own way")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    return tmp_path


def times(x, factor):
    return factor * x


def lost_in_rounding(x, large):
    return (x + large) - large


def itself(values):
    return values


@linked
def test_a_callee_is_translated_once_and_travels_with_its_caller(folder, monkeypatch):
    monkeypatch.setitem(globals(), "callee", kernel(times))

    def caller(x):
        return callee(x, 2) + callee(x, factor=3)

    first, again = kernel(caller), kernel(caller)
    assert first(1.5) == again(1.5) == 7.5 and again.stats.cache_hits
    assert len(callee._callee.overloads) == 1 and not callee.overloads and len(list(folder.glob("*.nbc"))) == 1
    assert callee(1.5, 4) == 6


@pytest.mark.parametrize("internals", [jit.internals(), None], ids=["linked", "public"])
def test_an_exact_callee_keeps_its_rounding_inside_any_caller(internals, monkeypatch):
    monkeypatch.setattr(jit, "internals", lambda: internals)
    monkeypatch.setitem(globals(), "callee", exact(lost_in_rounding))
    monkeypatch.setitem(globals(), "other", inline(times))
    assert kernel(lambda x, large: other(callee(x, large), 2.0))(1.0, 1e30) == 0


@linked
def test_a_lean_callee_may_not_return_an_array(monkeypatch):
    monkeypatch.setitem(globals(), "callee", lean(itself))
    with pytest.raises((TypeError, numba.TypingError), match="cannot be `lean`"):
        kernel(lambda values: callee(values)[0])(np.ones(2))


@by_reference
class Scaled(NamedTuple):
    values: np.ndarray
    factor: float


def scaled_first(record):
    record.values[0] *= record.factor
    return record.values[0]


@pytest.mark.parametrize("decorator", [kernel, lean, inline])
def test_each_record_that_is_passed_by_reference_keeps_its_own_fields(decorator, monkeypatch):
    monkeypatch.setitem(globals(), "callee", decorator(scaled_first))

    def caller(given):
        total = 0.0
        for k in range(1, 4):
            total += callee(Scaled(np.full(1, 10.0**k), given.factor + k)) + callee(given)
        return total

    given = Scaled(np.ones(1), 2.0)
    assert kernel(caller)(given) == (30 + 400 + 5_000) + (2 + 4 + 8) and given.values[0] == 8


@linked
def test_a_reference_may_not_outlive_the_call():
    with pytest.raises((TypeError, numba.TypingError), match="may not return a record"):
        kernel(lambda record: (record, 1))(Scaled(np.ones(1), 2.0))


callee = other = None  # set by each test: a kernel reads its callees from the globals
