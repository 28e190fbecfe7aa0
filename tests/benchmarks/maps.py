"""Users' maps against the built-in that they spell out."""

import math

import mlattractor as mla
from tests.benchmarks.timing import case, seconds


def ricker(x, a):
    return x * math.exp(a * (1 - x))


def logistic(x, a):
    return 1 - a * x * x


def measure():
    vector = {"state": {"x": "1 - a*x^2 + y", "y": "b*x"}, "observe": ["x"]}
    for kind, name, truth, rule in [
        ("A formula", "logistic", {"a": 1.85}, "1 - x*x*a"),
        ("A Python function", "logistic", {"a": 1.85}, logistic),
        ("A Python function", "ricker", {"a": 3.7}, ricker),
        ("A vector state", "henon", {"a": 1.4, "b": 0.3}, vector),
    ]:
        built_in, values, series = case(name, truth, 0.2, 100)
        theirs, ours = (
            seconds(lambda m=m, v=values, s=series: mla.cost("ml", m, v, s), 100) for m in (mla.Model(rule), built_in)
        )
        yield f"{kind} for `{name}`, `ml`", f"{theirs / ours:.2f}× the built-in's time", "1.5×"
