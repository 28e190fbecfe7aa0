"""Observation noise. Each family is one class, and the rest of the package never asks which one it has.

`family.py` has their interface, and `continuous.py` and `counts.py` the families of one measurement. `pooled.py`
extends those to repeats, standard errors and trials. `product.py` gives each quantity its own.
`choice.py` matches families to names and to data.
"""

from mlattractor.models.observation_noise.choice import (
    check_measurements,
    check_noise_support,
    kind_of_data,
    make_noise,
    make_noises,
    recommend_noise,
    suitable_for,
    suitable_noise,
)
from mlattractor.models.observation_noise.family import NOISES, TINY, Noise, Size
from mlattractor.models.observation_noise.pooled import Pooled, pool

__all__ = [
    "NOISES",
    "TINY",
    "Noise",
    "Pooled",
    "Size",
    "check_measurements",
    "check_noise_support",
    "kind_of_data",
    "make_noise",
    "make_noises",
    "pool",
    "recommend_noise",
    "suitable_for",
    "suitable_noise",
]
