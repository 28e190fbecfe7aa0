"""A fit or a comparison of a user's data, as a command or a config asks for it."""

import hashlib
import logging
import os
from pathlib import Path
from typing import Any

from mlattractor import limits
from mlattractor.errors import InputError, blame
from mlattractor.experiments.specification import (
    MODEL,
    Options,
    arguments_for,
    check_keys,
    keys_of,
    model_of,
    reading_of,
)
from mlattractor.files.atomic import replacing
from mlattractor.files.results import plain
from mlattractor.files.series.options import READING
from mlattractor.files.text import read_bytes
from mlattractor.files.yaml_reader import write_yaml
from mlattractor.fitting.compare.candidates import maps_by_name
from mlattractor.fitting.compare.comparison import Comparison
from mlattractor.fitting.compare.ranking import compare
from mlattractor.fitting.data import unchecked_series
from mlattractor.fitting.fit import fit
from mlattractor.fitting.fit_result import Fit
from mlattractor.fitting.saved import Loaded
from mlattractor.models.model import Model
from mlattractor.parallel.ahead import saying_if_compiling
from mlattractor.series import Series

_log = logging.getLogger(__name__)
KEYS = {"fit": [*MODEL, *keys_of(fit), *READING], "compare": ["models", *keys_of(compare), *READING]}


def data_path(config: Options, folder: Path) -> Path:
    """The file that a config in this folder names."""
    if not isinstance(config.get("data"), str | os.PathLike):
        raise InputError("the key 'data' must name a file, as in `data: counts.csv`.")
    path = folder / Path(config["data"]).expanduser()
    if not path.is_file():
        raise InputError(f"data: there is no file {path}. Give its path from the config's own folder.")
    return path


def _seen_from(folder: Path, path: Path) -> str:
    if str(path) == "-":
        return "-"
    whole = path.parent.resolve() / path.name
    is_on_one_drive = whole.drive == folder.resolve().drive
    return Path(os.path.relpath(whole, folder.resolve()) if is_on_one_drive else whole).as_posix()


def digest_of(path: Path) -> str | None:
    """A file's SHA-256. Standard input or a pipe can be read only once, and so has none."""
    if str(path) == "-" or not path.is_file():
        return None
    with blame(path):
        return hashlib.sha256(read_bytes(path, limits.DATA_BYTES)).hexdigest()


def read_data(path: Path, model: Model, options: Options) -> Series:
    """The series that these options pick out of the file. The log says what was read."""
    described, reading = model.map, reading_of(options)
    series = unchecked_series(
        described.observed_names,
        path,
        reading,
        model.covariates,
        uneven=described.flow,
        by_name=described.names_columns,
    )
    _log.info(series.description)
    return series


class Analysis:
    """`experiment` is "fit" or "compare", and the options have their names in Python."""

    def __init__(self, experiment: str, data: Path, options: Options, title: str | None = None) -> None:
        self.experiment, self.data, self.options, self.title = experiment, data, options, title
        self.digest = digest_of(data)  # now, since the file may be edited during a long fit

    @classmethod
    def from_config(cls, config: Options, folder: Path) -> "Analysis":
        own = ("experiment", "data", "title")
        check_keys(config, [*own, *KEYS[config["experiment"]]])
        options = {key: value for key, value in config.items() if key not in own}
        title = None if config.get("title") is None else str(config["title"])
        return cls(config["experiment"], data_path(config, folder), options, title)

    def as_config(self, folder: Path) -> dict[str, Any]:
        """The config that repeats this from that folder."""
        title = {"title": self.title} if self.title else {}
        return plain({**title, "experiment": self.experiment, "data": _seen_from(folder, self.data), **self.options})

    def save_config(self, path: Path) -> None:
        with replacing(path) as file:
            file.write(write_yaml(self.as_config(path.parent)).encode())

    def fit(self, **running: Any) -> Fit:
        """`running` holds the arguments that alter no result, such as `jobs`."""
        model, arguments = model_of(self.options, leaving=keys_of(fit)), arguments_for(fit, self.options)
        arguments.pop("by", None)  # the reader has used it
        series = read_data(self.data, model, self.options)
        with saying_if_compiling():
            return fit(model, series, **arguments, **running)

    def compare(self, **running: Any) -> Comparison:
        arguments = arguments_for(compare, self.options)
        if (models := self.options.get("models")) is not None:
            arguments["maps"] = maps_by_name(arguments.get("maps")) | _whole_models(models)
        with saying_if_compiling():
            return compare(self.data, **arguments, **reading_of(self.options), **running)

    def result_of(self, found: Fit | Comparison, folder: Path) -> Loaded:
        """The best fit's result, with what would repeat it from the folder in which it is saved."""
        result = (found.best if isinstance(found, Comparison) else found).as_result()
        result.meta |= {"analysis": self.as_config(folder), "data_sha256": self.digest}
        if self.title:
            result.meta["config"]["title"] = self.title
        if isinstance(found, Comparison):
            result.meta["comparison"] = found.as_dict()
        return result


def _whole_models(given: Any) -> dict[str, Model]:
    if not given or not isinstance(given, dict):
        raise InputError("models: give each a name and its keys, as in {SIR: {map: ..., noise: negbin}}.")
    models = {}
    for name, options in given.items():
        with blame(f"models.{name}"):
            check_keys(options, MODEL)
            models[str(name)] = model_of(options)
    return models
