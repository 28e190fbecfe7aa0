"""Run a config: check it, do its tasks, and write the result."""

import hashlib
import json
import logging
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Protocol
from uuid import uuid4

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.display.result import ShownResult
from mlattractor.errors import AccuracyWarning, InputError, blame
from mlattractor.experiments.asymptotic import Asymptotic
from mlattractor.experiments.config import ANALYSES, Config, DataSurfaceConfig, parse_config, with_overrides
from mlattractor.experiments.ensemble import Ensemble
from mlattractor.experiments.surface import simulated_surface
from mlattractor.files.atomic import check_output
from mlattractor.files.bundled import locate_config
from mlattractor.files.checkpoints import Checkpoints
from mlattractor.files.results import plain, versions
from mlattractor.files.yaml_reader import read_yaml
from mlattractor.parallel.cluster import cluster
from mlattractor.parallel.task import Perform, Task
from mlattractor.parallel.workers import count_jobs, perform_locally
from mlattractor.reports.progress import progress_bar, progress_counter
from mlattractor.version import code_version

Source = str | Path | Mapping[str, Any]


class Experiment(Protocol):
    """Constructing one checks its config in full, and does none of the work."""

    warnings: list[str]

    def tasks(self) -> list[Task]:
        """All the work, with the slowest first."""

    def assemble(self, outcomes: Mapping[str, Array]) -> dict[str, Any]:
        """The result's arrays, from every task's outcome."""


_log = logging.getLogger(__name__)
_LONGEST_TITLE = 160  # characters, in one that lists the changed keys
_CODE_LENGTH = 6  # hexadecimal digits that tell one set of changes from another
_EXPERIMENTS: dict[str, Callable[[Any], Experiment]] = {
    "ensemble": Ensemble,
    "surface": simulated_surface,
    "asymptotic": Asymptotic,
}


def _read(source: Source, overrides: Mapping[str, Any] | None) -> tuple[dict[str, Any], Path | None]:
    """The config's keys as they stand after the changes, and its file."""
    path = None if isinstance(source, Mapping) else locate_config(source)
    given = with_overrides(read_yaml(path) if path else source, overrides)
    if given.get("title") and overrides and "title" not in overrides:  # it may state a value that no longer holds
        given["title"] = _title_of_changes(source, overrides)
    return given, path


def _title_of_changes(source: Source, overrides: Mapping[str, Any]) -> str:
    """Such as "fig2, with N = 200". If the values are too long to give whole, only the keys are named."""
    title = "The config" if isinstance(source, Mapping) else Path(source).stem
    changes = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in plain(overrides).items()]
    full = f"{title}, with {', '.join(changes)}"
    return full if len(full) <= _LONGEST_TITLE else f"{title}, with another {', '.join(overrides)}"


def _default_output(config: Path, overrides: Mapping[str, Any] | None) -> Path:
    """A changed config gets a name of its own, which is the same each time, so that the run can be resumed."""
    name = config.stem
    if overrides:
        changes = json.dumps(plain(overrides), sort_keys=True)
        name += "-set-" + hashlib.sha256(changes.encode()).hexdigest()[:_CODE_LENGTH]
    return Path("results") / f"{name}.npz"


def run(
    config: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    jobs: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    progress: Callable[[Any, int], None] | bool | None = None,
) -> ShownResult:
    """Run the simulation experiment, the fit or the comparison that a config describes.

    Args:
        config: A YAML file, the name of a bundled config, or a dictionary with the same keys.
        out: The result file; by default `results/NAME.npz`, or `results/NAME-set-CODE.npz` if there are `overrides`.
            A dictionary's result is written only if this is given. Finished tasks are saved beside it, and a run that
            was stopped resumes from them.
        jobs: How many worker processes to use; by default one for each core. No result depends on it.
        overrides: A mapping of dotted keys to new values, as with `--set`. The title then lists them.
        scheduler: The address of a Dask scheduler, whose workers then take the place of `jobs`.
        progress: A function to call with the number of tasks done and the number in all. By default long work shows
            a bar, and False hides it. For a fit or a comparison, this is as for `fit`.

    Returns:
        The result, which holds its arrays, prints and plots as a `Loaded` one does.
    """
    if not isinstance(config, str | PathLike | Mapping):
        raise InputError("a config is a path, the name of a bundled config, or a dictionary.")
    name = "config" if isinstance(config, Mapping) else config
    with blame(name):
        given, file = _read(config, overrides)
    if out is None and file:
        out = _default_output(file, overrides)
    folder, target = file.parent if file else Path(), None if out is None else Path(out)
    if given.get("experiment") in ANALYSES:
        if scheduler:
            raise InputError(f"a fit or a comparison runs on one machine. Leave out {terms.option('scheduler')}.")
        with blame(name):
            return _analyse(given, file, target, jobs=jobs, progress=progress)

    perform: Perform = partial(perform_locally, jobs=count_jobs(jobs))
    with ExitStack() as stack:
        if scheduler:  # before the config's kernels are compiled, so that a wrong address fails quickly
            perform = stack.enter_context(cluster(scheduler))
        with blame(name):
            checked, experiment = _prepare(given, folder)
        resolved, saved = plain(checked.model_dump()), None
        if target:
            check_output(target, source=file)
            saved = stack.enter_context(Checkpoints(target, _stamp(checked)))
        for warning in experiment.warnings:
            warnings.warn(warning, AccuracyWarning, stacklevel=2)
        with progress_bar(file.stem if file else checked.experiment, progress, logs=terms.on_command_line()) as report:
            outcomes = _complete(experiment.tasks(), perform, saved, report)
        arrays = experiment.assemble(outcomes)
        result = ShownResult.stamped(checked.experiment, arrays, config=resolved, warnings=experiment.warnings)
        if saved:
            result.save(saved.out)
            saved.clear()
    return result


def _prepare(given: Mapping[str, Any], folder: Path) -> tuple[Any, Experiment]:
    """Check an experiment's config, doing none of its work."""
    config = parse_config(given)
    if not isinstance(config, DataSurfaceConfig):
        return config, _EXPERIMENTS[config.experiment](config)
    from mlattractor.experiments.analysis import data_path, digest_of
    from mlattractor.experiments.data_surface import surface_of_data

    path = data_path(given, folder)
    recorded = config.model_copy(update={"data": str(config.data), "data_sha256": digest_of(path)})
    return recorded, surface_of_data(config, path)


def _analyse(
    given: Mapping[str, Any], file: Path | None, out: Path | None, *, jobs: int | None, progress: Any
) -> ShownResult:
    from mlattractor.experiments.analysis import Analysis  # a simulation experiment has no need of all that fits

    analysis = Analysis.from_config(given, file.parent if file else Path())
    if out:
        check_output(out, source=file)
        check_output(out, source=analysis.data)
    perform = analysis.fit if analysis.experiment == "fit" else analysis.compare
    with progress_counter(progress, logs=terms.on_command_line()) as report, terms.command_line(False):
        result = analysis.result_of(perform(jobs=jobs, progress=report), out.parent if out else Path())
    if out:
        result.save(out)
    return result


def _stamp(config: Config) -> str:
    """A digest of all that a task's outcome depends on."""
    rule = config.map.get("rule") if isinstance(config.map, Mapping) else config.map
    if callable(rule):  # a Python function may read globals that no digest would see, so its work is never reused
        return uuid4().hex
    content = repr((config.model_dump(exclude={"title"}), code_version(), versions()))
    return hashlib.sha256(content.encode()).hexdigest()


def _complete(
    tasks: list[Task], perform: Perform, saved: Checkpoints | None, progress: Callable[[int, int], None]
) -> dict[str, Array]:
    """Every task's outcome: restored where possible, otherwise done and saved."""
    outcomes = saved.restore() if saved else {}
    if saved and saved.stale:
        warnings.warn("saved work from another config or code version is not reused.", stacklevel=3)
    if saved and saved.torn:
        warnings.warn(f"{saved.torn} saved tasks are damaged, and will be done again.", stacklevel=3)
    if outcomes:
        _log.info("resuming: %d of %d tasks are already done", len(outcomes), len(tasks))
    progress(len(outcomes), len(tasks))
    with closing(perform([task for task in tasks if task.key not in outcomes])) as finished:
        for key, outcome in finished:
            outcomes[key] = outcome
            if saved:
                saved.save(key, outcome)
            progress(len(outcomes), len(tasks))
    return outcomes
