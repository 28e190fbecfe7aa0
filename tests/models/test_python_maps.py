"""Maps given as Python functions that raise, draw random numbers, or change after the model is made."""

import importlib
import math
import pickle
import subprocess
import sys

import numba
import numpy as np
import pytest

import mlattractor as mla
from mlattractor.kernels.common.primitives import apply_rule
from mlattractor.models.dynamics.compiler import compile_map

GENERATOR = np.random.default_rng(0)
TABLE = np.array([1.0, 2.0])


def images(model, x, *parameters):
    x = np.atleast_2d(np.array(x, float))
    out = np.full_like(x, 777.0)  # stands for stale memory
    apply_rule(compile_map(model.map).step, x, np.array(parameters, float), out)
    return out


@numba.njit
def ratio(u, v):
    return u / v


def fragile(x, a):
    if x > 10:
        raise ValueError("diverged")
    return ratio(a, x - 0.5) + TABLE[int(x)]


def test_an_exception_a_division_by_zero_and_a_bad_index_each_spoil_only_their_own_point(capfd):
    found = images(mla.Model(fragile), [11, 0, 0.5, 1.5, 5], 3)
    np.testing.assert_array_equal(found, [[np.nan, -5, np.nan, 5, np.nan]])
    assert not capfd.readouterr().err


def guarded_henon(state, a, b):
    if a < 1:
        raise ValueError("a is too small")
    x, y = state
    if abs(x) > 10:
        raise OverflowError
    return 1 - a * x * x + y, b * x


def test_a_raising_map_escapes_where_the_formula_does_and_agrees_with_it_elsewhere():
    mine = mla.Model(guarded_henon, observe=[0])
    formula = mla.Model({"state": {"x": "1 - a*x*x + y", "y": "b*x"}, "observe": ["x"]})
    values = {"a": 1.4, "b": 0.3, "noise_sd": 0.1}
    series = mla.simulate(formula, values, 30, seed=1)
    assert np.array_equal(mla.simulate(mine, values, 30, seed=1), series)
    with pytest.raises(mla.InputError, match="exception in the map function"):
        mla.simulate(mine, values | {"a": 2.5}, 30, seed=1)


def test_a_map_outside_its_domain_at_every_trial_point_is_still_a_map():
    assert images(mla.Model(lambda x, a: a * math.sqrt(x - 100)), [104], 3) == 6


@numba.njit
def rare_kick(x):
    return np.random.random() if x > 1e6 else 0.0


@pytest.mark.parametrize(
    "function",
    [
        lambda x, a: a * x + np.random.normal(0, 0.1),
        lambda x, a: a * x + GENERATOR.normal(),
        lambda x, a: a * x + rare_kick(x),
    ],
)
def test_a_random_map_is_refused(function):
    with pytest.raises(mla.InputError, match='random numbers.*process_noise="lognormal"'):
        mla.Model(function)


MODULE = """
import numba, numba.extending, edited_constants
@numba.njit
def bend(x):
    return x ** {power} * edited_constants.GAIN
def f(x, a):
    return {top} - a * bend(x)
@numba.extending.register_jitable
def by_name(x):
    return x ** {power}
def g(x, a):
    return a * by_name(x)
"""


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Write a module, and import or reload it."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "edited_constants.py").write_text("GAIN = 1.0")

    def write(**numbers):
        (tmp_path / "edited_map.py").write_text(MODULE.format(**numbers))
        importlib.invalidate_caches()
        if "edited_map" in sys.modules:
            return importlib.reload(sys.modules["edited_map"])
        return importlib.import_module("edited_map")

    yield write
    del sys.modules["edited_map"], sys.modules["edited_constants"]


def test_a_model_keeps_its_map_in_another_process_whatever_is_edited_later(edit, tmp_path):
    module = edit(top=1, power=2)
    module.bend(1.0)  # compiled with the old gain
    module.edited_constants.GAIN = 10.0  # in this process only
    model, unfreezable = mla.Model(module.f), pickle.dumps(mla.Model(module.g))
    edit(top=5, power=3)
    assert images(model, [3], 2) == 1 - 2 * 3**2 * 10
    assert images(mla.Model(module.f), [3], 2) == 5 - 2 * 3**3 * 10

    program = """
import pickle, sys, mlattractor as mla
from mlattractor.models.dynamics.compiler import compile_map
model, unfreezable = pickle.load(sys.stdin.buffer)
print(model.map.function(3.0, 2.0), compile_map(model.map).step > 0)
try:
    compile_map(pickle.loads(unfreezable).map)
except mla.InputError as error:
    print(error)
"""
    line = [sys.executable, "-c", f"import sys; sys.path.append({str(tmp_path)!r})\n{program}"]
    out = subprocess.check_output(line, input=pickle.dumps((model, unfreezable))).decode()
    assert out.startswith("-179.0 True") and "something that it calls has changed" in out


@pytest.mark.slow
def test_workers_run_the_reloaded_map(edit, small):
    config = small | {"costs": ["ls"], "parameters": {"a": 1.85}}
    before = mla.run(config | {"map": edit(top=1, power=2).f}, jobs=2).estimates
    config["map"] = edit(top=1, power=4).f
    after = mla.run(config, jobs=2).estimates
    assert np.array_equal(after, mla.run(config, jobs=1).estimates) and not np.allclose(after, before)
