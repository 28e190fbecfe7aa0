"""What each kind of result file must hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mlattractor.arrays import Array

FITS = ("fit", "learnt")  # the kinds that `fit` writes: for a named map, and for an unknown one

# Each kind's arrays, as "type: axes". Type U is text, f a number, M a date and m a span of time. Equal axis names must
# have equal lengths.
_OF_ANY_FIT = {
    "series": "f: time quantity",
    "times": "f: time",
    "quantities": "U: quantity",
    "parameter_names": "U: parameter",
    "estimates": "f: parameter",
    "intervals": "f: parameter two",
    "attractor": "f: pair two",
    "lost": "f: time",
}
_DATES_AND_COVARIATES = {
    "dates": "M: time",
    "date_step": "m: ",
    "covariates": "f: time covariate",
    "covariate_names": "U: covariate",
    "covariate_columns": "U: covariate",
}
_LAYOUTS = {
    "ensemble": {
        "costs": "U: cost",
        "N": "f: N",
        "noise_levels": "f: level",
        "parameter_names": "U: parameter",
        "true_values": "f: parameter",
        "true_values_by_level": "f: level parameter",
        "estimates": "f: cost N level realisation parameter",
        "on_bound": "f: cost N level realisation parameter",
    },
    "asymptotic": {
        "noise_types": "U: type",
        "noise_levels": "f: level",
        "true_values": "f: parameter",
        "estimates": "f: type level",
        "expected": "f: type level",
        "curve_levels": "f: point",
        "curves": "f: type point",
    },
    "surface": {
        "costs": "U: cost",
        "parameter_names": "U: parameter",
        "true_values": "f: parameter",
        "grid_0": "f: first",
        "grid_1": "f: second",
        "surfaces": "f: cost first second",
        "escaped": "f: first second",
    },
    "fit": {
        **_OF_ANY_FIT,
        "profile_values": "f: parameter point",
        "profile_costs": "f: parameter point",
        "filtered_signal": "f: time quantity three",
        "filtered_state": "f: time coordinate two",
        "residuals": "f: time quantity",
    },
    "learnt": {
        **_OF_ANY_FIT,
        "smoothed_signal": "f: time quantity three",
        "exponents": "f: exponent",
        "least_chaotic": "f: ",
        "tried_lags": "f: tried",
        "lag_shares": "f: tried",
        "lags": "f: lag",
        "centres": "f: lag centre",
        "relevances": "f: draw lag",
        "bump_weights": "f: draw centre",
        "lag_weights": "f: draw lag",
        "constants": "f: draw",
        "process_sds": "f: draw",
        "noise_sds": "f: draw",
        "last_states": "f: draw recent",
    },
}
_OPTIONAL = {
    "fit": {
        **_DATES_AND_COVARIATES,
        "smoothed_signal": "f: time quantity three",
        "predictions": "f: time quantity",
        "curve": "f: along two",
        "uneven": "f: ",
        "skipped": "f: time",
        "measurements": "f: repeat time quantity",
        "measurement_counts": "f: time",
        "repeats": "f: ",
        "standard_errors": "f: repeat time quantity",
        "error_columns": "U: error_column",
        "trials": "f: repeat time quantity",
        "trial_columns": "U: trial_column",
        "censored_sides": "f: repeat time quantity",
        "between_times": "f: between",
        "between_signal": "f: between quantity three",
        "between_series": "f: between",
        "labels": "U: replicate",
        "lengths": "f: replicate",
        "posterior_draws": "f: draw parameter",
        "prior_values": "f: parameter value",
        "prior_densities": "f: parameter value",
    },
    "learnt": {
        **_DATES_AND_COVARIATES,
        "driver_centres": "f: driver centre",
        "driver_relevances": "f: draw driver",
        "driver_weights": "f: draw driver",
    },
}
_TYPES = {"U": "U", "f": "fiub", "M": "M", "m": "m"}


def check_layout(meta: dict[str, Any], arrays: Mapping[str, Array]) -> None:
    """Raise ValueError or KeyError at anything missing or misshapen."""
    if not (isinstance(meta["config"], dict) and isinstance(meta["warnings"], list)):
        raise ValueError("its meta is malformed")
    if meta["kind"] in FITS and not {"estimates", "intervals", "fixed", "cost"} <= meta["report"].keys():
        raise ValueError("its report is incomplete")
    if not all(isinstance(array, np.ndarray) for array in arrays.values()):  # NumPy hands other members over as bytes
        raise ValueError("it holds something that is not an array")
    lengths: dict[str, int] = {}
    present = {name: layout for name, layout in _OPTIONAL.get(meta["kind"], {}).items() if name in arrays}
    for name, layout in (_LAYOUTS[meta["kind"]] | present).items():
        array, axes = arrays[name], layout[3:].split()
        may_be_empty = meta["kind"] == "fit" and "parameter" in axes  # every parameter was fixed
        fits = array.ndim == len(axes) and (array.size or may_be_empty) and array.dtype.kind in _TYPES[layout[0]]
        if not fits or any(lengths.setdefault(axis, n) != n for axis, n in zip(axes, array.shape, strict=True)):
            raise ValueError(f"{name} has the wrong shape or type")
    if "measurements" in present and not {"measurement_counts", "repeats"} <= present.keys():
        raise ValueError("its measurements are incomplete")
    if "posterior_draws" in present and not {"prior_values", "prior_densities"} <= present.keys():
        raise ValueError("its posterior has no priors")
    if "labels" in present and (arrays["lengths"].sum() != lengths["time"] or arrays["lengths"].min() < 1):
        raise ValueError("its series' lengths do not add up")
