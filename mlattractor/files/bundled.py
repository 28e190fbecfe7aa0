"""The configs that come with the package."""

from pathlib import Path

from mlattractor.errors import InputError, unknown


def bundled_configs() -> dict[str, Path]:
    """Name to path. A wheel holds them inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def locate_config(config: str | Path) -> Path:
    """The file that a user means: a path, or else the name of a bundled config."""
    path = Path(config)
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return path
    if str(config) not in bundled_configs():
        raise InputError(f"no such file, and {unknown('bundled config', config, bundled_configs())}")
    return bundled_configs()[str(config)]
