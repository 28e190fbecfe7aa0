"""Result files: plain .npz archives with a JSON `meta` string. docs/results.md describes the format."""

import json
import platform
import zipfile
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np

from mlattractor import __version__, limits
from mlattractor.arrays import Array
from mlattractor.errors import InputError, blame
from mlattractor.files.atomic import save_arrays
from mlattractor.identity import code_version
from mlattractor.series import Series

FORMAT_VERSION = 2
# A file carries the version in which its kind last changed, so that older releases open all that they understand.
_WRITTEN_AS = {"ensemble": 1, "asymptotic": 1, "surface": 1, "fit": 2, "learnt": 2}
FITS = ("fit", "learnt")  # the kinds that `fit` writes: for a named map, and for an unknown one

# Each kind's arrays, as "type: axes". Type U is text, f a number, M a date and m a span of time. Equal axis names must
# have equal lengths.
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
        "series": "f: time quantity",
        "times": "f: time",
        "quantities": "U: quantity",
        "parameter_names": "U: parameter",
        "estimates": "f: parameter",
        "intervals": "f: parameter two",
        "profile_values": "f: parameter point",
        "profile_costs": "f: parameter point",
        "attractor": "f: pair two",
        "filtered_signal": "f: time quantity three",
        "filtered_state": "f: time coordinate two",
        "residuals": "f: time quantity",
        "lost": "f: time",
    },
    "learnt": {
        "series": "f: time quantity",
        "times": "f: time",
        "quantities": "U: quantity",
        "parameter_names": "U: parameter",
        "estimates": "f: parameter",
        "intervals": "f: parameter two",
        "attractor": "f: pair two",
        "smoothed_signal": "f: time quantity three",
        "lost": "f: time",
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
        "dates": "M: time",
        "date_step": "m: ",
        "smoothed_signal": "f: time quantity three",
        "curve": "f: along two",
        "labels": "U: replicate",
        "lengths": "f: replicate",
        "covariates": "f: time covariate",
        "covariate_names": "U: covariate",
        "covariate_columns": "U: covariate",
    },
    "learnt": {"dates": "M: time", "date_step": "m: "},
}
_TYPES = {"U": "U", "f": "fiub", "M": "M", "m": "m"}


class Result(Mapping[str, Array]):
    """A result's arrays, by key or as attributes, and its `meta` as a dictionary."""

    def __init__(self, meta: dict[str, Any], arrays: Mapping[str, Array], path: Path | None = None) -> None:
        self.meta, self.path, self._arrays = meta, path, dict(arrays)

    @classmethod
    def stamped(cls, kind: str, arrays: Mapping[str, Any], **meta: Any) -> Self:
        """A new result, carrying the versions that made it."""
        head = {"format_version": _WRITTEN_AS[kind], "kind": kind, "versions": versions()}
        return cls(head | meta, {name: np.asarray(array) for name, array in arrays.items()})

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """Open and check a result file."""
        return cls(*_read(path), Path(path))

    @property
    def kind(self) -> str:
        return self.meta["kind"]

    def __getitem__(self, name: str) -> Array:
        return self._arrays[name]

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_") or name not in self._arrays:
            raise AttributeError(f"this result has no {name!r}")
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return f"<{self.kind} result with {', '.join(self)}>"

    def save(self, path: str | Path) -> None:
        """Write the result atomically."""
        arrays: dict[str, Any] = {"meta": np.array(json.dumps(self.meta)), **self._arrays}
        save_arrays(Path(path), arrays)
        self.path = Path(path)


def plain(value: Any) -> Any:
    """A value as JSON can hold it. A Python function leaves only its name, and NaN or infinity becomes None."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return f"Python function {value.__name__}" if callable(value) else value


def versions() -> dict[str, str]:
    """The versions that a result's numbers depend on."""
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "joblib")}
    return {"mlattractor": __version__, "source": code_version(), "python": platform.python_version(), **libraries}


def series_arrays(series: Series) -> dict[str, Any]:
    """How a fit's file holds its data."""
    arrays: dict[str, Any] = {"series": series.values, "times": series.times, "quantities": series.columns}
    if series.dates is not None:
        arrays |= {"dates": series.dates, "date_step": series.date_step}
    if series.replicates:
        arrays |= {"labels": list(series.replicates), "lengths": list(series.replicates.values())}
    if series.covariates:
        arrays["covariates"] = np.column_stack(list(series.covariates.values()))
        arrays["covariate_names"] = list(series.covariates)
        arrays["covariate_columns"] = [series.covariate_columns[name] for name in series.covariates]
    return arrays


def fitted_series(fit: Result) -> Series:
    """The data in a fit's file."""
    source = fit.meta["report"].get("data", {})
    names = [str(name) for name in fit.get("covariate_names", ())]
    labels = [str(label) for label in fit.get("labels", ())]
    return Series(
        values=fit["series"],
        times=fit["times"],
        columns=fit["quantities"].tolist(),
        time=source.get("time"),
        dates=fit.get("dates"),
        date_step=fit["date_step"][()] if "date_step" in fit else None,  # type: ignore[arg-type]
        step=fit.meta["config"]["step"],
        covariates={name: fit["covariates"][:, j] for j, name in enumerate(names)},
        covariate_columns={name: str(fit["covariate_columns"][j]) for j, name in enumerate(names)},
        replicates={label: int(fit["lengths"][k]) for k, label in enumerate(labels)},
        by=source.get("by"),
    )


def is_multiplicative(config: Mapping[str, Any]) -> bool:
    """Whether either of a fit's noises multiplies. This goes by name, so that drawing a file needs no compiler."""
    if config.get("map") == "unknown" and "scale" in config:
        return config["scale"]["name"] == "log"
    return "lognormal" in (config.get("noise"), config.get("process_noise"))


def _read(path: str | Path) -> tuple[dict[str, Any], dict[str, Array]]:
    with blame(path):
        try:
            arrays = _read_arrays(Path(path))
            meta = json.loads(str(arrays.pop("meta")))
            if meta["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"its format_version is {meta['format_version']}, but this mlattractor reads up to "
                    f"{FORMAT_VERSION}. Upgrade mlattractor to open it."
                )
            _check_layout(meta, arrays)
            _migrate(meta)
        except InputError:
            raise
        except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
            raise InputError(f"cannot read it ({error.strerror}). Check the path.") from None
        except Exception as error:  # zipfile, zlib, NumPy's header parser and json each have errors of their own
            reason = f"no {error}" if isinstance(error, KeyError) else str(error)[:100]
            raise InputError(
                f"not a mlattractor result, or a damaged one ({reason}). Give a .npz file written by `run` or `fit`."
            ) from None
    return meta, arrays


def _migrate(meta: dict[str, Any]) -> None:
    """Give an older file what later ones always have. The arrays that version 2 added are all optional."""
    if meta["kind"] == "fit":
        meta["config"] = {"detection_limit": None, "per_series": [], "step": None} | meta["config"]


def _read_arrays(path: Path) -> dict[str, Array]:
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limits.require("its unpacked size in bytes", size, limits.RESULT_BYTES, "No run writes a file this large.")
    with np.load(path, allow_pickle=False) as arrays:
        return {name: arrays[name] for name in arrays.files}


def _check_layout(meta: dict[str, Any], arrays: Mapping[str, Array]) -> None:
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
    if "labels" in present and (arrays["lengths"].sum() != lengths["time"] or arrays["lengths"].min() < 1):
        raise ValueError("its series' lengths do not add up")
