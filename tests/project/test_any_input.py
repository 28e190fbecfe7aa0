"""Seeded property tests, and the stated limits: any input gives a value or our own error."""

import math
import zipfile
from contextlib import suppress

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


YAML = ("a|N|map|: |- |\n|  |[|]|{|}|,|&x |*x|<<|!!int |!!float |!!bool |1e5|1_|'|\"|\t|?|\\U|%|---").split("|")
FORMULA = ("x|a|λ|1|2.5|1e|+|-|*|/|^|%|(|)|[|]|[-1]|,|.| |<|=|exp(|min(|if| if | else |not |lambda|pi|²").split("|")
TABLE = ('1|2|30|-9999|0.5|1e999|,|;|\t| |\n|\n|\n|"|#|NA|year|t|x|Total|2020-01-|01/02/|Jan |:|.').split("|")
MAP_KEYS = ["state", "let", "rule", "observe", "start"]
keys = st.sampled_from([*EnsembleConfig.model_fields, *MAP_KEYS, "a", "x", "type", "level", "from", "to", "points"])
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


@seeded
@given(soup(YAML) | st.text())
def test_any_yaml(text):
    with suppress(mla.InputError):
        assert parse_config(parse_yaml(text)).N


@seeded
@given(st.dictionaries(keys, values, max_size=2))
def test_any_config_values(changes):
    with suppress(mla.InputError):
        config = parse_config(SMALL | changes)
        assert all(n >= 1 for n in config.N) and mla.Model(config.map, initial=config.initial).parameters


@seeded
@given(st.dictionaries(st.sampled_from(MAP_KEYS), values))
def test_any_map(spec):
    with suppress(mla.InputError):
        assert describe({"state": {"x": "a*x", "y": "x"}} | spec).dimension


@settings(seeded, max_examples=2_000)
@given(soup(FORMULA, 10) | st.text(max_size=20))
def test_any_formula_gives_source_that_names_nothing_of_its_own(text):
    with suppress(mla.InputError):
        lines, results = write_source(describe("x*" + text).step)
        names = compile("\n".join(lines + results), "", "exec").co_names
        assert all(
            name in ("math", "np", "abs") or name[1:].isdigit() or hasattr(math, name) or hasattr(np, name)
            for name in names
        )


@settings(seeded, max_examples=2_000)
@given(soup(TABLE, 60).map(str.encode) | st.binary() | st.binary().map(lambda tail: b"\x93NUMPY\x01\x00" + tail))
def test_any_data_file(content):
    with suppress(mla.InputError):
        series = parse_series(content, ["x"], ReadOptions())
        assert series.values.shape == (len(series.times), 1) and not np.isinf(series.values).any()


TIMES = "1|2|12|13|31|00|99|2020|0|-|/|.|:| |T|Z|+01:00|Jan|Q|W|pm|h| days |P".split("|")


@settings(seeded, max_examples=300)
@given(
    st.sampled_from(["date", "year", "time", "week", "year;month", "year;week", "date;time", "day;hour", "year;day"]),
    st.lists(st.tuples(soup(TIMES, 3), soup(TIMES, 3)), min_size=2, max_size=2),
    st.lists(st.integers(0, 70), min_size=3, max_size=6),
)
def test_any_time_column(head, frames, numbers):
    rows = [[f"{before}{k:02}{after}" for before, after in frames[: head.count(";") + 1]] for k in numbers]
    content = f"{head};n\n" + "".join(f"{';'.join(row)};{k * k}.5\n" for k, row in enumerate(rows))
    with suppress(mla.InputError):
        series = parse_series(content.encode(), ["x"], ReadOptions(columns=["n"]))
        assert len(series.values) == len(series.times) and (np.diff(series.times) > 0).all()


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
