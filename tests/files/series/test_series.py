"""Data files as people save them: each gives the clean file's values, or a message that names the cure."""

import datetime
import io

import numpy as np
import openpyxl
import pytest
from file_contents import parse_series

from mlattractor import InputError, terms
from mlattractor.files.series import ReadOptions

VALUES = [12.5, 3.25, 1048.0, 0.75, 19.5, 7.0, 88.25, 41.5]
GAPPED = [*VALUES[:3], np.nan, *VALUES[4:]]
YEARS = range(1990, 1998)


def read(content, wanted=("x",), **options):
    with terms.command_line():
        return parse_series(content.encode() if isinstance(content, str) else content, wanted, ReadOptions(**options))


def table(head="year,count\n", row="{t},{v}\n", times=YEARS, values=VALUES, order=range(8)):
    times = list(times)
    return head + "".join(
        row.format(t=times[k], v=values[k], k=k + 1, c=str(values[k]).replace(".", ",")) for k in order
    )


def workbook(rows, second=False):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for sheet in [book.active, book.create_sheet("other")][: 1 + second]:
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


SHUFFLED, SKIPPING = [3, 0, 7, 1, 6, 2, 5, 4], [0, 1, 2, 4, 5, 6, 7]
DAYS = [datetime.date(2020, 2, 25) + datetime.timedelta(k) for k in range(8)]
CLEAN = {
    "plain": table(),
    "no header": table(""),
    "one column": table("count\n", "{v}\n"),
    "bare column": table("", "{v}\n"),
    "one line": ", ".join(map(str, VALUES)),
    "tabs": table("year\tcount\n", "{t}\t{v}\n"),
    "spaces": table("  year   count\n", "  {t}   {v} \n"),
    "spaces and decimal commas": table("year count\n", "{t} {c}\n"),
    "semicolons": table('"year";"count"\r\n', "{t};{c}\r\n"),
    "quoted decimal commas": table(row='{t},"{c}"\n'),
    "a column of decimal commas": table("count\n", "{c}\n"),
    "thousands": table().replace("1048.0", '"1,048.0"'),
    "line breaks in quotes": table('year,"count\nof adults",note\n', '{t},{v},"wet,\n\nand ""cold"""\n'),
    "inches": table("year,count,net\n", '{t},{v},12" mesh\n'),
    "padded at the end": table() + "\x1a\x00\x00",
    "old Mac line ends": table().replace("\n", "\r"),
    "declared delimiter": table("sep=|\nyear|count\n", "{t}|{v}\n"),
    "title and comments": table("# made 2020, by hand\nCounts at site 3, 1990-1997\n\nyear,count\n") + "\nSource: us\n",
    "header in a comment": table("# t x\n", "{t} {v}\n"),
    "units": table("year,count\n,(per m2)\n"),
    "total": table() + "Total,1220.75\n",
    "trailing commas": table("year,count,,\n", "{t},{v},,\n") + ",,,\n",
    "blank rows": table().replace("1993", "\n,\n1993"),
    "double spacing": table("count\n\n", "{v}\n\n"),
    "row names": table('"","year","count"\n', '"{k}",{t},{v}\n', order=SHUFFLED),
    "unnamed row names": table("count\n", '"{k}" {v}\n'),
    "text row names": table("id,count\n", "plot{k},{v}\n"),
    "pandas": table(",0\n", "{k},{v}\n"),
    "shuffled": table(order=SHUFFLED),
    "shuffled, no header": table("", order=SHUFFLED),
    "time last, reversed": table("count,Zeitpunkt\n", "{v},{t}\n", order=range(7, -1, -1)),
    "constant columns": table("site,id,year,count\n", "A; b,77,{t},{v}\n"),
    "decimal years": table(times=[f"{1990 + k / 12:.2f}" for k in range(8)]),
    "iso dates": table("date,count\n", times=DAYS, order=SHUFFLED),
    "day first": table("date,count\n", times=[f"{day:%d/%m/%Y}" for day in DAYS]),
    "month first": table("date,count\n", times=[f"{day:%m/%d/%Y}" for day in DAYS]),
    "packed dates": table("date,count\n", times=[f"{day:%Y%m%d}" for day in DAYS]),
    "months": table("when,count\n", times=[f"{datetime.date(2021, m, 1):%b %Y}" for m in range(1, 9)]),
    "yearly surveys": table("date,count\n", times=[f"{year}-05-{10 + year % 7}" for year in YEARS]),
    **{
        name: table("année,densité\n").encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "cp1251": table("год,численность\n").encode("cp1251"),
    "xlsx": workbook([["Survey"], [], ["date", "count"], *zip(DAYS, VALUES, strict=True)]),
    "npy": npy(VALUES),
    "npy with times": npy(np.c_[YEARS, VALUES]),
}
GAPS = {
    "skipped year": table(order=SKIPPING),
    "skipped year behind row names": table('"",year,count\n', "{k},{t},{v}\n", order=SKIPPING).replace("\n5,", "\n4,"),
    "skipped day": table("date,count\n", times=DAYS, order=SKIPPING),
    "skipped, no header": table("", order=SKIPPING),
    "NA": table().replace("0.75", "NA"),
    "#N/A": table("count\n", "{v}\n").replace("0.75", "#N/A"),
    "empty": table().replace("0.75", ""),
    "quoted empty": table("count\n", "{v}\n").replace("0.75", '""'),
    "xlsx": workbook([["year", "count"], *((t, None if v == 0.75 else v) for t, v in zip(YEARS, VALUES, strict=True))]),
}
STACKED = table("site,year,count\n", "A,{t},{v}\n") + table("", "B,{t},1{v}\n")
AMBIGUOUS = [
    (table("year,a,b\n", "{t},1{v},{v}\n"), "several columns.*a, b.*--column", {"columns": ["b"]}, VALUES),
    (STACKED, "line 2 and line 10.*--where", {"where": {"site": "A"}}, VALUES),
    (table(times=[1, 2, 3, 4.4, 5, 6, 7, 8]), "uneven.*--time none", {"time": "none"}, VALUES),
    (table(times=[0, 2, 4, 6, 7, 9, 11, 13]), "uneven.*--step", {"time": "none"}, VALUES),
    (table().replace("0.75", "-9999"), "line 5: -9999.*--missing", {"missing": ["-9999"]}, GAPPED),
    (table().replace("0.75", "dead"), "line 5: 'dead'", {"missing": ["dead"]}, GAPPED),
    (table("count\n", "{v}\n").replace("0.75", ""), "line 5 is blank", {"blank_rows": "missing"}, GAPPED),
    (table("count\n", "{v}\n").replace("0.75", "\n0.75"), "--blank-rows", {"blank_rows": "skip"}, VALUES),
    ("t;n\n1;1.048\n2;12\n3;7\n", "--decimal", {"decimal": ","}, [1048, 12, 7]),
    ("1,5\n2,25\n1,75\n", "one number or two", {"decimal": ","}, [1.5, 2.25, 1.75]),
    (workbook(list(zip(YEARS, VALUES, strict=True)), second=True), "--sheet", {"sheet": "other"}, VALUES),
    (table(times=[1990, 1991, 1992, 1993, 1994, 1995, 1996, 19970]), "uneven", {"time": "none"}, VALUES),
]


@pytest.mark.filterwarnings("ignore:the file is not UTF-8", "ignore:left out")
@pytest.mark.parametrize("form", CLEAN)
def test_clean_forms(form):
    assert read(CLEAN[form]).values[:, 0].tolist() == VALUES


@pytest.mark.parametrize("form", GAPS)
def test_gaps_are_missing_values_and_are_not_joined_up(form):
    series = read(GAPS[form])
    assert np.array_equal(series.values[:, 0], GAPPED, equal_nan=True)
    assert "read 7 values" in series.description and "1 of 8 steps missing" in series.description


@pytest.mark.parametrize(("content", "words", "options", "expected"), AMBIGUOUS, ids=[case[1] for case in AMBIGUOUS])
def test_ambiguous_files_name_a_flag_that_resolves_them(content, words, options, expected):
    with pytest.raises(InputError, match=words):
        read(content)
    assert np.array_equal(read(content, **options).values[:, 0], expected, equal_nan=True)


@pytest.mark.parametrize(
    "content",
    [
        "",
        "year,count\n",
        table("year\n", "{t}\n"),
        table(row="{t},\n"),
        table() + "1998,1,2,3\n",
        b"\x00\x01\x02" * 9,
        b"PK\x03\x04",
    ],
)
def test_files_without_a_series_are_refused(content):
    with pytest.raises(InputError):
        read(content)


@pytest.mark.parametrize("later", ["dry", '"dry"'])
def test_a_stray_quotation_mark_swallows_no_rows(later):
    content = table("year,count,note\n", "{t},{v},\n").replace("3.25,", '3.25,"wet').replace("7.0,", f"7.0,{later}")
    with pytest.raises(InputError, match="line 3 has a quotation mark"):
        read(content)


@pytest.mark.filterwarnings("ignore:the file is not UTF-8")
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("name", ["DENSITÉ", "µg/L °C", "número", "Größe", "N/m²"])
def test_western_names_are_spelt_rightly(name, encoding):
    assert read(table(f"year,{name}\n").encode(encoding)).columns == [name]


@pytest.mark.parametrize(("name", "encoding"), [("численность", "cp1251"), ("個体数、匹", "cp932")])
def test_another_code_page_gives_the_values_and_once_it_is_named_the_names(name, encoding):
    content = table(f"year,{name}\n").encode(encoding)
    with pytest.warns(UserWarning, match="Names may be misspelt"):
        assert read(content).values[:, 0].tolist() == VALUES
    assert read(content, encoding=encoding).columns == read(content.decode(encoding)).columns == [name]


@pytest.mark.parametrize(("written", "code"), [("99.9000015", "99.9"), ("1.00000002E+20", "1e20"), ("-9.99e2", "-999")])
def test_a_missing_code_is_matched_as_a_number(written, code):
    assert np.array_equal(read(table().replace("0.75", written), missing=[code]).values[:, 0], GAPPED, equal_nan=True)
    assert read(table().replace("0.75", "99.9001"), missing=["99.9"]).values[3, 0] == 99.9001


def test_a_lone_column_of_text_is_refused_at_its_first_cell():
    with pytest.raises(InputError, match=r"'count': line 2: '\(12.5\)' is not a number"):
        read(table("year,count\n", "{t},({v})\n"))


def test_several_quantities_are_matched_by_name():
    series = read(table("t,y,x\n", "{t},-{v},{v}\n"), wanted=("x", "y"))
    assert series.columns == ["x", "y"] and series.values[0].tolist() == [12.5, -12.5] and series.times[1] == 1991
