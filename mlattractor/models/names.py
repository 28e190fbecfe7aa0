"""The parameters that every model has, and how a parameter's name is built.

A name may have a part for a variable, as in `process_sd.L`, and then one for a series, as in `scale.north`.
"""

DEFAULTS = {"scale": 1.0, "offset": 0.0}
NOISE_SIZES = ("noise_sd", "process_sd")
MODEL_PARAMETERS = (*NOISE_SIZES, *DEFAULTS)


def role(name: str) -> str:
    """What a parameter is, whichever variable or series it belongs to: `process_sd` for `process_sd.L`."""
    return name.partition(".")[0]
