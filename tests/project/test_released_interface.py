"""Every argument, flag and config key that has been released is still there, in its place and with its default.

Running this file prints the interface of the package that Python finds. That made `fixtures/v2_interface.json`.
"""

import inspect
import json
import runpy
from pathlib import Path

import pytest
import typer

import mlattractor as mla
from mlattractor.cli import app
from mlattractor.experiments import config

HERE = Path(__file__).parent


def arguments(function):
    """Each one's name, its default, and its place if it can be given by position."""
    return [
        [name, repr(argument.default), place if argument.kind is argument.POSITIONAL_OR_KEYWORD else None]
        for place, (name, argument) in enumerate(inspect.signature(function).parameters.items())
    ]


def interface():
    found = {name: arguments(getattr(mla, name)) for name in mla.__all__ if name not in ("Fit", "InputError")}
    found |= {f"Fit.{name}": arguments(getattr(mla.Fit, name)) for name in ("forecast", "plot", "save")}
    for name, command in typer.main.get_command(app).commands.items():
        found[f"mlattractor {name}"] = [[flag, repr(one.default), None] for one in command.params for flag in one.opts]
    for name in ("EnsembleConfig", "SurfaceConfig", "AsymptoticConfig"):
        fields = getattr(config, name).model_fields
        found[name] = [[key, repr(field.default), None] for key, field in fields.items()]
    return found


def test_nothing_released_has_gone_or_changed_its_default():
    released, today = json.loads((HERE.parent / "fixtures/v2_interface.json").read_text()), interface()
    required = (repr(inspect.Parameter.empty), "PydanticUndefined")  # such an argument may have gained a default
    for name, entries in released.items():
        now = {key: (default, place) for key, default, place in today[name]}
        for key, default, place in entries:
            assert key in now, f"{name} has lost {key}"
            assert place is None or now[key][1] == place, f"{name} has moved {key}"
            assert default in required or now[key][0] == default, f"{name} has a new default for {key}"


@pytest.mark.parametrize("program", ["released_program.py", "released_program_v2.py"])
def test_a_program_written_for_a_release_still_runs(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(HERE / program))


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(entries)}" for name, entries in interface().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
