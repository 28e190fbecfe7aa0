"""Seeded property tests, and the stated limits: any input gives a sound value or our own error.

Most inputs are sound ones with a little damage, so that many of them get past the reader and reach the assertions.
"""

import io
import math
import zipfile

import numpy as np
import pytest
from conftest import SMALL
from file_contents import parse_series
from hypothesis import given, settings
from hypothesis import strategies as st

import mlattractor as mla
from mlattractor import limits
from mlattractor.experiments.config import EnsembleConfig, parse_config
from mlattractor.files.series import ReadOptions
from mlattractor.files.yaml_reader import parse_yaml
from mlattractor.models.dynamics.expression import write_source
from mlattractor.models.dynamics.maps import describe

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=400)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def soup(pieces, size=30):
    return st.lists(st.sampled_from(pieces), max_size=size).map("".join)


def damaged(text, insertions):
    """The text, with something put in place of up to three of its characters."""
    places = st.tuples(st.integers(0, len(text)), st.integers(0, 3), insertions)
    return places.map(lambda place: text[: place[0]] + place[2] + text[place[0] + place[1] :])


def accepts_some(*strategies, examples=400):
    """Like `given`, but our own error is allowed too. At least a tenth of the inputs must go each way."""

    def decorate(check):
        def test():
            accepted = []

            @settings(seeded, max_examples=examples)
            @given(st.tuples(*strategies))
            def one(arguments):
                try:
                    check(*arguments)
                except mla.InputError:
                    accepted.append(False)
                else:
                    accepted.append(True)

            one()
            assert 0.1 <= np.mean(accepted) <= 0.9

        return test

    return decorate


YAML = ("a|N|map|: |- |\n|  |[|]|{|}|,|&x |*x|<<|!!int |!!float |!!bool |1e5|1_|'|\"|\t|?|\\U|%|---").split("|")
FORMULA = ("x|a|λ|1|2.5|1e|+|-|*|/|^|%|(|)|[|]|[-1]|,|.| |<|=|exp(|min(|if| if | else |not |lambda|pi|²").split("|")
TABLE = ('1|2|30|-9999|0.5|1e999|,|;|\t| |\n|\n|\n|"|#|NA|year|t|x|Total|2020-01-|01/02/|Jan |:|.').split("|")
MAP_KEYS = ["state", "let", "rule", "observe", "start"]
keys = st.sampled_from(
    [
        *EnsembleConfig.model_fields,
        *EnsembleConfig.FURTHER,
        *MAP_KEYS,
        "a",
        "x",
        "type",
        "level",
        "from",
        "to",
        "points",
    ]
)
values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.sampled_from(["x", "a*x", "ml", "logistic"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys | st.integers(), inner, max_size=3),
    max_leaves=8,
)
counts = st.sampled_from(["N", "realisations", "seed"])
formulas = st.sampled_from(["x", "y", "a*x", "x + y", "z*x"])
nearly_maps = st.fixed_dictionaries(
    {}, optional={"let": st.dictionaries(st.sampled_from("zwx"), formulas), "observe": st.lists(formulas, min_size=1)}
)


CONFIG = """# A comment, and a title, take most kinds of damage without harm.
title: A short run of the logistic map
map: logistic
parameters: {a: 1.85}
noise: {level: 0.1}
N: 50
realisations: 10
costs: [ls]
search: {a: [0, 3]}
"""


@accepts_some(damaged(CONFIG, soup(YAML, 3)) | damaged(CONFIG, st.text(max_size=3)) | soup(YAML))
def test_any_yaml(text):
    config = parse_config(parse_yaml(text))
    assert all(n >= 1 for n in config.N) and config.costs and np.isfinite(list(config.parameters.values())).all()


@accepts_some(
    st.dictionaries(keys, values, min_size=1, max_size=2) | st.dictionaries(counts, st.integers(-5, 500), min_size=1)
)
def test_any_config_values(changes):
    config = parse_config(SMALL | changes)
    assert all(n >= 1 for n in config.N) and config.realisations >= 1 and config.seed >= 0
    assert mla.Model(config.map, initial=config.initial).parameters


@accepts_some(nearly_maps, st.just({}) | st.dictionaries(st.sampled_from(MAP_KEYS), values, max_size=1))
def test_any_map(spec, damage):
    described = describe({"state": {"x": "a*x", "y": "x"}} | spec | damage)
    assert described.dimension >= len(described.state) >= 1


RULE = "x*exp(a*(1 - x)) + 2.5*x[-1]/(1 + b)"
FORMS = ["{} + {}", "({})*{}", "{}^({})", "min({}, {})", "({} if x < 1 else {})", "exp({})/{}"]
grown = st.recursive(
    st.sampled_from(["x", "x[-1]", "a", "λ", "pi", "2.5", "__import__", "open"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=6,
).map("x + ".__add__)


@accepts_some(damaged(RULE, soup(FORMULA, 2)) | soup(FORMULA, 10).map("x*".__add__) | grown, examples=2_000)
def test_any_formula_gives_source_that_names_nothing_of_its_own(text):
    lines, results = write_source(describe(text).step)
    names = compile("\n".join(lines + results), "", "exec").co_names
    assert all(
        name in ("math", "np", "abs") or name[1:].isdigit() or hasattr(math, name) or hasattr(np, name)
        for name in names
    )


CSV = "year,x\n" + "".join(f"{1990 + t},{t * t % 11}.5\n" for t in range(9))
np.save(NPY := io.BytesIO(), np.arange(8.0) ** 2 % 11)


@accepts_some(
    (damaged(CSV, soup(TABLE, 3)) | soup(TABLE, 60)).map(str.encode)
    | damaged(CSV.encode(), st.binary(max_size=4))
    | damaged(NPY.getvalue(), st.binary(max_size=4)),
    examples=2_000,
)
def test_any_data_file(content):
    series = parse_series(content, ["x"], ReadOptions())
    assert series.values.shape == (len(series.times), 1) and not np.isinf(series.values).any()


TIMES = "1|2|12|13|31|00|99|2020|0|-|/|.|:| |T|Z|+01:00|Jan|Q|W|pm|h| days |P".split("|")
FRAMES = [("", ""), ("20", ""), ("2020-01-", ""), ("", ".5")]  # sound text to go before and after a number


@accepts_some(
    st.sampled_from(
        ["date", "year", "time", "week", "day", "hour", "year;month", "year;week", "date;time", "day;hour", "year;day"]
    ),
    st.lists(st.sampled_from(FRAMES) | st.tuples(soup(TIMES, 3), soup(TIMES, 3)), min_size=2, max_size=2),
    st.permutations(range(1, 7)) | st.lists(st.integers(0, 70), min_size=3, max_size=6),
)
def test_any_time_column(head, frames, numbers):
    rows = [[f"{before}{k:02}{after}" for before, after in frames[: head.count(";") + 1]] for k in numbers]
    content = f"{head};n\n" + "".join(f"{';'.join(row)};{k * k}.5\n" for k, row in enumerate(rows))
    series = parse_series(content.encode(), ["x"], ReadOptions(columns=["n"]))
    assert len(series.values) == len(series.times) and (np.diff(series.times) > 0).all()
    assert set(series.values[~np.isnan(series.values)]) <= {k * k + 0.5 for k in range(len(rows))}


@seeded
@given(
    st.lists(st.floats(-5, 5).filter(lambda v: v != -1), min_size=3, max_size=30, unique=True),
    st.sampled_from(",;\t "),
    st.randoms(),
)
def test_written_numbers_come_back_exactly_in_any_row_order(numbers, delimiter, random):
    rows = [f"{1900 + t}{delimiter}{value:.17e}" for t, value in enumerate(numbers)]
    random.shuffle(rows)
    series = parse_series("\n".join([f"year{delimiter}x", *rows]).encode(), ["x"], ReadOptions())
    assert series.values[:, 0].tolist() == numbers


BOMB = "".join(f"k{i}: &k{i} [{', '.join([f'*k{i - 1}' if i else '1'] * 10)}]\n" for i in range(9))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"extra": "# padding\n" * 120_000}, "size in bytes"),
        ({"extra": "title: " + "[" * 500 + "]" * 500}, "nesting depth"),
        ({"extra": BOMB}, "aliases expanded"),
        ({"N": 1e7}, "length"),
        ({"orbit_length": 1e12}, "orbit_length"),
        ({"realisations": 1e9}, "number of fits"),
        ({"realisations": 1e6, "N": 1e6}, "total work"),
        ({"noise": {"level": {"from": 0.1, "to": 1, "points": 1e9}}}, "points"),
        ({"map": "x*a + x[-1000]"}, "delay"),
    ],
)
def test_past_a_limit_the_limit_is_named(cli, config_file, changes, words):
    code, _, err = cli("run", config_file(**changes))
    assert code == 2 and words in err and "past the limit of" in err


def test_an_oversized_result_is_refused_unread(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "r.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("estimates.npy", bytes(2_000_000))
    monkeypatch.setattr(limits, "RESULT_BYTES", 1_000_000)
    with pytest.raises(mla.InputError, match="unpacked size"):
        mla.load(tmp_path / "r.npz")
