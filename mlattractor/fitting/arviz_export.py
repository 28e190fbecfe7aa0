"""Hand a posterior's draws to ArviZ, which is optional."""

from collections.abc import Mapping
from typing import Any

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.errors import InputError

_CHAINS = 4  # ArviZ's summary needs more than one


def as_inference_data(draws: Mapping[str, Array] | None) -> Any:
    """The draws are in random order, with a point's repeats together, so each part of them can stand as a chain."""
    if draws is None:
        raise InputError(f"this fit has no posterior. Fit again with {terms.choose('--posterior', 'posterior=True')}.")
    try:
        import arviz
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError("to_arviz needs ArviZ. Install it with: pip install arviz", name="arviz") from error
    chains = {}
    for name, values in draws.items():
        allowed = name.replace("/", "_")  # ArviZ and netCDF take a slash, as in scale.2019/20, for a path
        while allowed != name and (allowed in draws or allowed in chains):
            allowed += "_"
        chains[allowed] = values[: len(values) // _CHAINS * _CHAINS].reshape(_CHAINS, -1)
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=chains)
    return arviz.from_dict({"posterior": chains})
