"""Result files: plain .npz archives with a JSON `meta` string. docs/reference/result-files.md has the format."""

import json
import platform
import zipfile
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array
from mlattractor.errors import InputError, blame
from mlattractor.files.atomic import save_arrays
from mlattractor.files.layouts import check_layout
from mlattractor.measurements import Measurements
from mlattractor.series import Series
from mlattractor.version import __version__, code_version

FORMAT_VERSION = 4
# A file carries the version in which its kind last changed, so that older releases open all that they understand.
_WRITTEN_AS = {"ensemble": 1, "asymptotic": 1, "surface": 1, "fit": 4, "learnt": 3}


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
        arrays["dates"] = series.dates
    if series.dates is not None and series.date_step is not None:
        arrays["date_step"] = series.date_step
    if series.uneven:
        arrays["uneven"] = True
    if series.skipped is not None and series.skipped.any():
        arrays["skipped"] = series.skipped
    if series.replicates:
        arrays |= {"labels": list(series.replicates), "lengths": list(series.replicates.values())}
    if series.covariates:
        arrays["covariates"] = np.column_stack(list(series.covariates.values()))
        arrays["covariate_names"] = list(series.covariates)
        arrays["covariate_columns"] = [series.covariate_columns[name] for name in series.covariates]
    if (rows := series.measurements) is not None:
        arrays |= {
            "measurements": _padded(rows.values, rows.counts),
            "measurement_counts": rows.counts,
            "repeats": rows.repeats,
        }
        if rows.errors is not None:
            arrays |= {"standard_errors": _padded(rows.errors, rows.counts), "error_columns": list(rows.error_columns)}
        if rows.trials is not None:
            arrays |= {"trials": _padded(rows.trials, rows.counts), "trial_columns": list(rows.trial_columns)}
        if rows.sides is not None:
            arrays["censored_sides"] = _padded(rows.sides, rows.counts)
    return arrays


def _filled_places(counts: Array) -> tuple[Array, Array]:
    """A file's measurements have axes (repeat, time, quantity). This gives each row's place along the first two."""
    times = np.repeat(np.arange(len(counts)), counts)
    return np.arange(len(times)) - (np.cumsum(counts) - counts)[times], times


def _padded(by_row: Array, counts: Array) -> Array:
    padded = np.full((counts.max(), len(counts), by_row.shape[1]), np.nan)
    padded[_filled_places(counts)] = by_row
    return padded


def _saved_measurements(fit: Result) -> Measurements | None:
    if "measurements" not in fit:
        return None
    places = _filled_places(fit["measurement_counts"])

    def by_row(name: str) -> Array | None:
        return fit[name][places] if name in fit else None

    return Measurements(
        values=fit["measurements"][places],
        counts=fit["measurement_counts"],
        errors=by_row("standard_errors"),
        trials=by_row("trials"),
        sides=by_row("censored_sides"),
        repeats=bool(fit["repeats"]),
        error_columns=tuple(map(str, fit.get("error_columns", ()))),
        trial_columns=tuple(map(str, fit.get("trial_columns", ()))),
    )


def fitted_series(fit: Result) -> Series:
    """The data in a fit's file."""
    source = fit.meta["report"].get("data", {})
    names = [str(name) for name in fit.get("covariate_names", ())]
    labels = [str(label) for label in fit.get("labels", ())]
    covariates = {name: fit["covariates"][:, j] for j, name in enumerate(names)}
    columns = {name: str(fit["covariate_columns"][j]) for j, name in enumerate(names)}
    clocks = [name for name in names if columns[name] == source.get("time")]
    return Series(
        values=fit["series"],
        times=fit["times"],
        columns=fit["quantities"].tolist(),
        time=source.get("time"),
        dates=fit.get("dates"),
        date_step=fit["date_step"][()] if "date_step" in fit else None,  # type: ignore[arg-type]
        step=fit.meta["config"]["step"],
        covariates=covariates,
        covariate_columns=columns,
        time_covariates=tuple(name for name in clocks if np.array_equal(covariates[name], fit["times"])),
        replicates={label: int(fit["lengths"][k]) for k, label in enumerate(labels)},
        by=source.get("by"),
        uneven="uneven" in fit,
        skipped=fit["skipped"].astype(bool) if "skipped" in fit else None,
        measurements=_saved_measurements(fit),
    )


def is_multiplicative(config: Mapping[str, Any]) -> bool:
    """Whether either of a fit's noises multiplies. This goes by name, so that drawing a file needs no compiler."""
    if config.get("map") == "unknown" and "scale" in config:
        return config["scale"]["name"] == "log"
    if config.get("noise") == "binomial":  # proportions are best read on a linear axis
        return False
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
            check_layout(meta, arrays)
            _migrate(meta, arrays)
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


def _migrate(meta: dict[str, Any], arrays: Mapping[str, Array]) -> None:
    """Give an older file what later ones always have. The arrays that later versions added are all optional."""
    if meta["kind"] == "fit":
        meta["config"] = {
            "detection_limit": None,
            "per_series": [],
            "step": None,
            "t0": None,
            "diffusion": False,
            "period": None,
            "harmonics": None,
        } | meta["config"]
        if meta["format_version"] < 4 and meta["config"]["period"] and meta["report"].get("dt"):
            _put_period_in_time(meta, fitted_series(Result(meta, arrays)))


def _put_period_in_time(meta: dict[str, Any], data: Series) -> None:
    """Before version 4, a flow's period was in steps, or in median gaps between uneven rows."""
    gaps = np.concatenate([np.diff(part.times) for part in data.parts().values()])
    step = float(np.median(gaps)) if data.uneven else meta["report"]["dt"]
    meta["config"]["period"] = meta["report"]["period"] = step * meta["config"]["period"]
    meta["format_version"] = 4  # so that it is not converted twice, if it is saved again


def _read_arrays(path: Path) -> dict[str, Array]:
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limits.require("its unpacked size in bytes", size, limits.RESULT_BYTES, "No run writes a file this large.")
    with np.load(path, allow_pickle=False) as arrays:
        return {name: arrays[name] for name in arrays.files}
