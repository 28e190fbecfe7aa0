"""Options that several commands share, and the parsing of their text."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from mlattractor.cli.translation import Means
from mlattractor.errors import InputError, blame


def number(text: str) -> float:
    """A number from the command line."""
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{text!r} is not a number. Write it like 1.85 or 1e-3.") from None


def assignments(flag: str, texts: list[str] | None, form: str, bare: bool = False) -> dict[str, str]:
    """NAME=VALUE options as a dictionary. With `bare`, a name may stand alone."""
    pairs: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not name or not (value or (bare and not equals)):
            raise InputError(f"{flag} {text}: write it as {flag} {form}.")
        if name in pairs:
            raise InputError(f"{flag} names {name} twice. Keep one.")
        pairs[name] = value
    return pairs


def one_or_each(flag: str, form: str, parse: Callable[[str], Any], texts: list[str]) -> Any:
    """One value for all the observed quantities, or a mapping from those that are named."""
    if not any("=" in text for text in texts) and len(texts) > 1:
        raise InputError(
            f"{flag} takes one value, but is given {len(texts)} times. Keep one, or write QUANTITY={form}."
        )
    each = assignments(flag, texts, f"QUANTITY={form}") if any("=" in text for text in texts) else None
    with blame(flag):
        return parse(texts[0]) if each is None else {name: parse(text) for name, text in each.items()}


def fixed_values(texts: list[str] | None) -> dict[str, float]:
    """The values given with --fix."""
    pairs = assignments("--fix", texts, "NAME=VALUE")
    with blame("--fix"):
        return {name: number(value) for name, value in pairs.items()}


def covariate_columns(texts: list[str] | None) -> dict[str, str]:
    """Each --covariate's column."""
    pairs = assignments("--covariate", texts, "NAME or NAME=COLUMN", bare=True)
    return {name: column or name for name, column in pairs.items()}


def random_laws(texts: list[str] | None) -> dict[str, str]:
    """The laws given with --random."""
    return assignments("--random", texts, "NAME=lognormal or NAME=normal")


def search_ranges(texts: list[str] | None) -> dict[str, tuple[float, float] | None]:
    """The ranges given with --search."""
    ranges: dict[str, tuple[float, float] | None] = {}
    for name, text in assignments("--search", texts, "NAME or NAME=LOW:HIGH", bare=True).items():
        low, colon, high = text.partition(":")
        with blame(f"--search {name}"):
            if text and not colon:
                raise InputError(f"write the range as {name}=LOW:HIGH. To hold a value, use --fix.")
            ranges[name] = (number(low), number(high)) if text else None
    return ranges


def read_map(text: str) -> Any:
    """What --map gives, checked. A YAML file holds a map, alone or under the key `map`."""
    from mlattractor.files.yaml_reader import read_yaml
    from mlattractor.models.dynamics.maps import describe

    spec: Any = text
    is_file = text.lower().endswith((".yaml", ".yml"))
    with blame(text if is_file else "--map"):
        if is_file:
            spec = read_yaml(Path(text))
            spec = spec.get("map", spec) if isinstance(spec, dict) else spec
        describe(spec)
    return spec


def time_or_date(text: str) -> float | str:
    """A number, or else the text, which may be a date."""
    try:
        return float(text)
    except ValueError:
        return text.strip()


def listed_times(text: str | None) -> list[float | str] | None:
    """What --times gives."""
    return None if text is None else [time_or_date(part) for part in text.split(",")]


def option(metavar: str | None, text: str, heading: str | None = None, *flags: str, **more: Any) -> Any:
    """`heading` is the one under which --help lists it."""
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=heading, **more)


MODEL, SEARCH, DESIGN, READING = "The model", "What to estimate", "What the rows are", "How to read the file"
_MAPS = "A built-in name, a formula, a YAML file, or unknown."
NOISE = Means("noise", partial(one_or_each, "--noise", "NAME", str))

Map = Annotated[str, option("M", _MAPS, MODEL, "--map"), Means("map", read_map)]
OptionalMap = Annotated[str | None, option("M", _MAPS, MODEL, "--map"), Means("map", read_map)]
Noise = Annotated[
    list[str] | None,
    option(
        "[Q=]NAME",
        "Observation noise: normal, uniform, lognormal, combined, poisson, negbin, binomial or none. With Q=, that of "
        "the observed quantity Q; repeatable.  [default: normal]",
        MODEL,
    ),
    NOISE,
]
ProcessNoise = Annotated[str | None, option("NAME", "Process noise: normal, lognormal or sqrt.", MODEL)]
Initial = Annotated[
    str | None,
    option(
        "free|X",
        "free, if the data may start off the attractor. Or the first state, in the map's units and not the "
        "data's. Commas part a vector, and an entry may be a formula in parameters and covariates.",
        MODEL,
    ),
]
T0 = Annotated[
    str | None,
    option("T", "The time or date of --initial.  [default: the first row's]", MODEL, "--t0"),
    Means("t0", time_or_date),
]
Diffusion = Annotated[
    bool, option(None, "A flow's process noise acts all the time. Uneven times imply it.", MODEL, "--diffusion")
]
Period = Annotated[
    str | None,
    option("P", "Add a season of P steps, or of P units of a flow's time.", MODEL),
    Means("period", time_or_date),
]
Dt = Annotated[float | None, option("T", "A flow's time between rows.  [default: as the data say]", MODEL, "--dt")]
DetectionLimit = Annotated[
    list[str] | None,
    option("[Q=]L", "A value below L, zero included, says only that it was below L. With Q=, repeatable.", MODEL),
    Means("detection_limit", partial(one_or_each, "--detection-limit", "L", number)),
]
Correlated = Annotated[
    bool, option(None, "The variables' process noises have the correlation process_corr.", MODEL, "--correlated")
]
Random = Annotated[
    list[str] | None,
    option("NAME=LAW", "Each series draws its own, from a lognormal or a normal law. Repeatable.", MODEL),
    Means("random", random_laws),
]
Synchrony = Annotated[
    bool, option(None, "The series' process noises have the correlation synchrony.", MODEL, "--synchrony")
]
Covariate = Annotated[
    list[str] | None,
    option("NAME[=C]", "NAME in the map is read from the data, from column C. Repeatable.", MODEL),
    Means("covariate", covariate_columns),
]

Fix = Annotated[
    list[str] | None, option("NAME=VALUE", "A parameter's value. Repeatable.", SEARCH), Means("fixed", fixed_values)
]
Search = Annotated[
    list[str] | None,
    option("NAME[=LOW:HIGH]", "Search this too, or in this range. Repeatable.", SEARCH),
    Means("search", search_ranges),
]
PerSeries = Annotated[list[str] | None, option("NAME", "Each series has its own. Repeatable.", SEARCH)]

By = Annotated[str | None, option("C", "The column that labels stacked replicate series.", DESIGN)]
Times = Annotated[str | None, option("T,T,...", "The times wanted, parted by commas.")]
Seed = Annotated[int, option("S", "For the checks, and for any intervals that are sampled.", min=0)]
Jobs = Annotated[int | None, option("K", "Worker processes.  [default: every core]", None, "--jobs", "-j"), Means()]
Json = Annotated[bool, option(None, "Print JSON.", None, "--json"), Means()]
SaveConfig = Annotated[Path | None, option("FILE", "Write the config with which `run` repeats this."), Means()]
