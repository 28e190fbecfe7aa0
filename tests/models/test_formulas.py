"""Users' maps: what a formula means, what it may not do, and the other ways of writing a map."""

import math

import numpy as np
import pytest
from twins import at_level, batch

import mlattractor as mla

VECTOR_HENON = {"state": {"x": "1 - a*x^2 + y", "y": "b*x"}, "observe": ["x"], "start": {"x": 0.1, "y": 0.1}}


def image(rule, x, **values):
    return mla.simulate(mla.Model(rule, initial=x), {**values, "noise_sd": 0}, 2)[1]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-x^2", -0.09),
        ("2*x^2 + 1", 1.18),
        ("x*2^3^2", 0.3 * 512),
        ("x^-1 + x**0.5", 1 / 0.3 + 0.3**0.5),
        ("1/2*x + 1e-1", 0.25),
        ("sin(pi*x) + ln(x) + tanh(x)", math.sin(0.3 * math.pi) + math.log(0.3) + math.tanh(0.3)),
        ("where(x < 0.5, 2*x, 9)", 0.6),
        ("2*if(x > 0.5, 9, x)", 0.6),
        ("9 if (x > 0.5) else x", 0.3),
        ("x if 0 < x < 1 and not x == 2 else 9", 0.3),
        ("(x < 1) - (x > 1) + (x < 2)", 2),
        ("mod(-x, 1) + floor(x + 1) + abs(-x) + max(x, 2) + sign(-x)", 3),
    ],
)
def test_meaning(formula, expected):
    assert image(formula, 0.3) == pytest.approx(expected)


def test_any_name_can_be_a_parameter():
    assert image(
        "lambda*x + λ*in + np + p1", 0.5, **{"lambda": 2, "λ": 3, "in": 5, "np": 7, "p1": 11}
    ) == pytest.approx(34)


def test_a_delay_of_twenty():
    s = mla.simulate(mla.Model("0.9*x + a*x[-20]/(1 + x[-20]^10)"), {"a": 0.2, "noise_sd": 0}, 200, seed=1)
    assert s.std() > 0.1
    assert s[21:] == pytest.approx(0.9 * s[20:-1] + 0.2 * s[:-21] / (1 + s[:-21] ** 10))


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os').getcwd()*x",
        "x.real",
        "open(x)",
        "[x for x in x]",
        "(lambda: x)()",
        "x; x",
        "(a := x)",
        "x[a]",
        "x[1]",
        "x*1j",
        "exp(x=1)",
        "x*1e999",
        "x # y",
        "",
        "r*y*(1-y)",
        "x" + "+x" * 2000,
        "(" * 300 + "x" + ")" * 300,
        "-" * 1500 + "x",
    ],
)
def test_anything_but_arithmetic_is_refused(formula):
    with pytest.raises(mla.InputError):
        mla.Model(formula)


@pytest.mark.parametrize(
    ("formula", "words", "column"),
    [
        ("x^2*epx(a)", "Did you mean 'exp'", 4),
        ("a*x^2*(1 - x", "no partner", 6),
        ("1 - 2x", "operator", 5),
        ("(1 - x)(1 + x)", r"a \* is missing", 7),
        ("x^2 + a[-1]", "has a past", 6),
    ],
)
def test_a_typo_is_pointed_at(formula, words, column):
    with pytest.raises(mla.InputError, match=words) as refusal:
        mla.Model(formula)
    *_, shown, pointer = str(refusal.value).splitlines()
    assert shown.strip() == formula and pointer.index("^") - 4 == column


def ricker(x, a):
    return x * math.exp(a * (1 - x))


def henon(state, a, b):
    x, y = state
    return 1 - a * x**2 + y, b * x


@pytest.mark.slow
def test_a_function_runs_in_workers_like_the_built_in(small):
    config = small | {"parameters": {"a": 3.7}, "search": {"a": [3, 4.5]}}
    mine, built_in = (mla.run(config | {"map": rule}, jobs=2).estimates for rule in (ricker, "ricker"))
    assert np.array_equal(mine, built_in)


def test_a_function_that_cannot_be_compiled_is_explained():
    with pytest.raises(mla.InputError, match="numba cannot compile"):
        mla.Model(lambda x, a: ricker(x, a))


def test_closures_are_told_apart():
    def shifted(c):
        return lambda x: x + c

    assert [image(shifted(c), 1.0) for c in (1.0, 2.0)] == pytest.approx([2, 3])


@pytest.mark.slow
def test_henon_written_four_ways_gives_the_same_estimates():
    models = [mla.Model(rule) for rule in ("henon", "1 - a*x^2 + b*x[-1]", VECTOR_HENON)] + [
        mla.Model(henon, observe=[0])
    ]
    values = at_level(models[0], {"a": 1.4, "b": 0.3}, 0.2)
    known = {"b": 0.3, "noise_sd": values["noise_sd"]}
    for series in batch(models[0], values, 200, 2):
        found = [
            mla.fit(model, series, "ml", {"a": (1.0, 1.6)}, known, intervals=False).estimates["a"] for model in models
        ]
        assert found[0] == found[1] == pytest.approx(1.4, abs=0.03) and np.ptp(found) < 0.01
