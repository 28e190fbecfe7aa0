"""Five stiff systems, as designs to simulate and fit.

All but the enzyme's are in Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.10.
"""

import numpy as np
from equations import ROBERTSON_FIT, Design

import mlattractor as mla


def _design(rates, observe, initial, noise, truth, times, reach):
    """Each rate constant is searched from `reach` times below its true value to three times as far above it."""
    model = mla.Model({"flow": rates, "observe": observe}, noise, initial=initial, t0=0)
    search = {name: (value / reach, 3 * value * reach) for name, value in truth.items() if name != "noise_sd"}
    return Design(model, truth, times, search)


_BINDING = "kf*S*(1 - C) - kr*C"
_HIRES = {
    "y1": "-k1*y1 + k2*y2 + k3*y3 + 0.0007",
    "y2": "k1*y1 - (k2 + k3)*y2",
    "y3": "-(k1 + k3)*y3 + k2*y4 + 0.035*y5",
    "y4": "k3*y2 + k1*y3 - (k2 + 0.69)*y4",
    "y5": "-(k1 + 0.035)*y5 + k2*(y6 + y7)",
    "y6": "-kp*y6*y8 + 0.69*y4 + k1*y5 - k2*y6 + 0.69*y7",
    "y7": "kp*y6*y8 - 1.81*y7",
    "y8": "-kp*y6*y8 + 1.81*y7",
}

STIFF = {
    "Robertson": ROBERTSON_FIT,
    "enzyme": _design(
        {"S": f"-({_BINDING})", "C": f"{_BINDING} - kcat*C", "P": "kcat*C"},
        ["S", "C", "P"],
        [10, 0, 0],
        "lognormal",
        {"kf": 300.0, "kr": 600.0, "kcat": 0.15, "noise_sd": 0.05},
        np.geomspace(1e-4, 150, 20),
        reach=30,
    ),
    "HIRES": _design(
        _HIRES,
        ["y1", "y2", "y6", "y8"],
        [1, 0, 0, 0, 0, 0, 0, 0.0057],
        "lognormal",
        {"k1": 1.71, "k2": 0.43, "k3": 8.32, "kp": 280.0, "noise_sd": 0.05},
        np.geomspace(0.1, 300, 20),
        reach=30,
    ),
    "Oregonator": _design(
        {"x": "s*(y + x*(1 - q*x - y))", "y": "(z - (1 + x)*y)/s", "z": "w*(x - z)"},
        ["x", "y", "z"],
        [1, 2, 3],
        "lognormal",
        {"s": 77.27, "q": 8.375e-6, "w": 0.161, "noise_sd": 0.1},
        np.arange(10.0, 361, 10),
        reach=3,
    ),
    "van der Pol": _design(
        {"x": "v", "v": "mu*(1 - x^2)*v - x"},
        ["x"],
        ["x0", 0],
        "normal",
        {"mu": 1_000.0, "x0": 2.0, "noise_sd": 0.05},
        np.arange(50.0, 2_001, 50),
        reach=3,
    ),
}
