"""Run a config: check it, do its tasks, and write the result."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mlattractor.errors import AccuracyWarning, blame
from mlattractor.experiments.asymptotic import Asymptotic
from mlattractor.experiments.config import Config, parse_config
from mlattractor.experiments.ensemble import Ensemble
from mlattractor.experiments.surface import Surface
from mlattractor.experiments.tasks import Experiment
from mlattractor.experiments.workers import Progress, count_jobs, perform
from mlattractor.files.atomic import check_output
from mlattractor.files.bundled import locate_config
from mlattractor.files.results import Result, plain
from mlattractor.files.yaml_reader import read_yaml

_EXPERIMENTS: dict[str, Callable[[Any], Experiment]] = {
    "ensemble": Ensemble,
    "surface": Surface,
    "asymptotic": Asymptotic,
}


def prepare(
    source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> tuple[Config, Experiment]:
    """Read and check a config, doing none of its work."""
    with blame("config" if isinstance(source, Mapping) else source):
        config = parse_config(source if isinstance(source, Mapping) else read_yaml(locate_config(source)), overrides)
        return config, _EXPERIMENTS[config.experiment](config)


def run(
    config: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    jobs: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run an experiment from a YAML file, the name of a bundled config, or a dictionary of the same keys.

    The result is written to `out`, by default results/NAME.npz. A dictionary's is written only if `out` is given.
    `overrides` maps dotted keys to new values, as `--set` does.
    """
    workers = count_jobs(jobs)
    checked, experiment = prepare(config, overrides)
    if out is None and not isinstance(config, Mapping):
        out = Path("results") / f"{Path(config).stem}.npz"
    if out is not None:
        check_output(Path(out), source=None if isinstance(config, Mapping) else Path(config))
    for warning in experiment.warnings:
        warnings.warn(warning, AccuracyWarning, stacklevel=2)
    tasks, outcomes = experiment.tasks(), {}
    report = progress or (lambda done, total: None)
    report(0, len(tasks))
    for key, outcome in perform(tasks, workers):
        outcomes[key] = outcome
        report(len(outcomes), len(tasks))
    arrays = experiment.assemble(outcomes)
    result = Result.stamped(
        checked.experiment, arrays, config=plain(checked.model_dump()), warnings=experiment.warnings
    )
    if out is not None:
        result.save(out)
    return result
