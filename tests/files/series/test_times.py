"""Time columns as people write them: each row lands on its own step, with its date, or the reader asks."""

import io
import zipfile
from datetime import date, datetime, time, timedelta, timezone

import numpy as np
import openpyxl
import pytest
from test_series import read, workbook

import mlattractor as mla
from mlattractor import InputError
from mlattractor.dates import advance, write_dates

pytestmark = pytest.mark.filterwarnings("error")


def value(step):
    """The whole part is the row's step."""
    return step + step * 37 % 89 / 100 + 0.05


def dated(times, head="date", order=None):
    rows = [f"{times[k]};{value(k):.2f}\n" for k in (range(len(times)) if order is None else order)]
    return f"{head};count\n" + "".join(rows)


def months(count, year=2001, month=1, day=1, every=1):
    return [date(year + (month - 1 + k * every) // 12, (month - 1 + k * every) % 12 + 1, day) for k in range(count)]


def every(count, start, **step):
    return [start + k * timedelta(**step) for k in range(count)]


def written(times, form):
    return [format(when, form) for when in times]


def berlin(instants):
    summer = datetime(2021, 3, 28, 1), datetime(2021, 10, 31, 1)
    zones = [timezone(timedelta(hours=2 if summer[0] <= when < summer[1] else 1)) for when in instants]
    return [when.replace(tzinfo=timezone(timedelta())).astimezone(z) for when, z in zip(instants, zones, strict=True)]


def serial(days):
    return [(day - date(1899, 12, 30)).days for day in days]


MONTHS, QUARTERS = months(40, 1998, 7), months(20, 1998, 4, every=3)
YEARS, DAYS = months(51, 1944, 6, 15, every=12), every(70, date(1999, 12, 20), days=1)
WEEKS, NIGHT = every(30, date(2020, 10, 5), weeks=1), every(73, datetime(2020, 2, 28, 18), minutes=10)
SPRING, AUTUMN = every(48, datetime(2021, 3, 27), hours=1), every(48, datetime(2021, 10, 30), hours=1)
MONTH_ENDS = [day - timedelta(1) for day in MONTHS]
GERMAN = "Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez".split()
# Each form's heading, cells, and dates or times.
FORMS = {
    **{
        form: ("date", written(MONTHS, form), MONTHS)
        for form in (
            "%b-%y",
            "%y-%b",
            "%B %Y",
            "%m/%Y",
            "%m.%Y",
            "%Y-%m",
            "%Y%m",
            "%YM%m",
            "%m/%y",
            "%d/%m/%Y",
            "%Y.%m",
        )
    },
    **{
        f"days {form}": ("date", written(DAYS, form), DAYS)
        for form in ("%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%d.%m.%Y", "%d-%b-%y", "%a, %B %d, %Y", "%Y%j", "%Y%m%d")
    },
    "twenty years of Jan-01": ("date", written(months(240), "%b-%y"), months(240)),
    "German months": ("Monat", [f"{GERMAN[day.month - 1]} {day:%y}" for day in MONTHS], MONTHS),
    "month ends": ("date", MONTH_ENDS, MONTH_ENDS),
    "two-digit years": ("date", written(YEARS, "%d/%m/%y"), YEARS),
    "over a century of them": ("date", written(months(114, 1881, 6, 15, 12), "%d/%m/%y"), months(114, 1881, 6, 15, 12)),
    "two-digit years alone": ("year", [f"{year % 100:02}" for year in range(1950, 2015)], range(1950, 2015)),
    "winters": ("winter", [f"{year}/{(year + 1) % 100:02}" for year in range(2000, 2011)], range(2000, 2011)),
    "quarters": ("when", [f"{day.year}-Q{day.month // 3 + 1}" for day in QUARTERS], QUARTERS),
    "quarter first": ("when", [f"Q{day.month // 3 + 1} {day:%y}" for day in QUARTERS], QUARTERS),
    "quarters as decimals": ("time", [f"{day.year}.{day.month // 3 + 1}" for day in QUARTERS], QUARTERS),
    "ISO weeks": ("when", written(WEEKS, "%G-W%V"), WEEKS),
    "packed weeks": ("week", written(WEEKS, "%G%V"), WEEKS),
    "year and week": ("year;week", written(WEEKS, "%G;%V"), WEEKS),
    "year and month": ("Year;Month", [f"{day.year};{day.month}" for day in MONTHS], MONTHS),
    "one year from July": ("year;month", written(MONTHS[:12], "%Y;%m"), MONTHS[:12]),
    "month's name and year": ("m;year", written(MONTHS, "%B;%Y"), MONTHS),
    "year and quarter": ("year;quarter", [f"{day.year};Q{day.month // 3 + 1}" for day in QUARTERS], QUARTERS),
    "year, month and day": ("day;month;year", written(DAYS, "%d;%m;%Y"), DAYS),
    "year and its day": ("year;doy", written(DAYS, "%Y;%j"), DAYS),
    "date and clock": ("date;time", written(NIGHT, "%d/%m/%Y;%H:%M"), NIGHT),
    "a.m. and p.m.": ("date", written(NIGHT, "%m/%d/%Y %I:%M:%S %p"), NIGHT),
    "clocks go forward": ("date", [when.isoformat() for when in berlin(SPRING)], SPRING),
    "clocks go back": ("date", written(berlin(AUTUMN), "%Y-%m-%d %H:%M%z"), AUTUMN),
    "local midnights": (
        "date",
        [f"{day}T00:00+0{1 + (k > 9)}:00" for k, day in enumerate(DAYS)],
        DAYS,
    ),
    "serial days": ("date", serial(DAYS), DAYS),
    "serial months": ("when", serial(MONTHS), MONTHS),
    "over midnight": ("time", written(NIGHT, "%H:%M"), 18 + np.arange(73) / 6),
    "two midnights": ("time", written(SPRING, "%H:%M"), range(48)),
    "a twelve-hour clock": ("time", written(NIGHT, "%I:%M")[:60], 6 + np.arange(60) / 6),
    "long hours": ("time", [f"{6 * k}:00:00" for k in range(30)], range(0, 180, 6)),
    "Python's durations": ("t", [timedelta(hours=6 * k) for k in range(30)], range(0, 180, 6)),
    "ISO durations": ("elapsed", [f"P{k // 4}DT{k % 4 * 6}H" for k in range(30)], range(0, 180, 6)),
    "with units": ("time", [f"{90 * k} min" for k in range(30)], 1.5 * np.arange(30)),
    "numbered days": ("time", [f"Day {k + 1}" for k in range(30)], range(1, 31)),
    "months past December": ("month", [day.month for day in MONTHS[:12]], range(7, 19)),
    "months' names": ("m", written(MONTHS, "%b"), range(40)),
    "no year": ("date", [f"{day.day}-{day:%b}" for day in every(90, date(1999, 12, 20), days=1)], range(90)),
}


@pytest.mark.parametrize("rows", ["oldest first", "newest first", "with a gap"])
@pytest.mark.parametrize("form", FORMS)
def test_each_row_lands_on_its_step_with_its_time(form, rows):
    head, cells, times = FORMS[form]
    steps = list(range(len(cells)))
    order = {"oldest first": steps, "newest first": steps[::-1], "with a gap": steps[:3] + steps[4:]}[rows]
    series = read(dated(cells, head, order))
    assert np.array_equal(np.floor(series.values[:, 0]), [k if k in order else np.nan for k in steps], equal_nan=True)
    if isinstance(times[0], date):
        assert np.array_equal(series.dates, np.array(times, "datetime64[us]")) and series.times.tolist() == steps
    else:
        assert series.dates is None and series.times == pytest.approx(list(times))


@pytest.mark.parametrize(
    ("dates", "following"),
    [
        (months(14, 2020, 11), ["2022-01-01", "2022-02-01"]),
        (MONTH_ENDS[:18], ["1999-12-31", "2000-01-31", "2000-02-29"]),
        (months(6, 2020, 8, 30), ["2021-02-28", "2021-03-30"]),
        (QUARTERS[:4], ["1999-04-01"]),
        ([date(1990 + k, 5, 28) + timedelta(k % 3 * 20) for k in range(7)], ["1997-05-28"]),
        (WEEKS[:5], ["2020-11-09"]),
        ([date(2020, 1, 1) + timedelta(35 * k + k % 2) for k in range(13)], ["2021-03-31"]),
        (NIGHT[:36], ["2020-02-29T00:00", "2020-02-29T00:10"]),
    ],
)
def test_dates_go_on_by_their_own_step(dates, following):
    series = read(dated(dates))
    ahead = advance(series.dates, np.array([-1]), series.date_step, np.arange(1, len(following) + 1))
    assert len(series) == len(dates) and write_dates(ahead) == following


STACKED = "site;time;count\n" + "".join(f"{'AB'[k // 24]};{k % 24}:00;{value(k)}\n" for k in range(48))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (dated([f"{month}-{k:02}" for month in GERMAN for k in range(1, 25)]), "my or --date-order md"),
        (dated(written(YEARS, "%d/%m/%y"), order=[(k * 7) % 51 for k in range(51)]), "centuries|sort the rows"),
        (dated(written(NIGHT, "%H:%M"), order=[(k * k * k) % 71 for k in range(71)]), "uneven|on both"),
        (dated([*range(15, 32), *range(1, 15)], "day"), r"start again at '1' \(line 19\)"),
        (STACKED, "line 2 and line 26.*--where"),
        (dated([f"{hour}:00" for hour in range(6, 20)] * 2), "--where"),
        (dated([*written(DAYS[:20], "%d/%m/%Y"), *DAYS[20:30]]), "line 22: '2000-01-09'.*one format"),
        (dated(written(DAYS, "%m/%d/%Y")).replace("01/30/", "01/32/"), "line 43: '01/32/2000'"),
        (dated(written(berlin(AUTUMN), "%Y-%m-%d %H:%M")), "clocks went back"),
        (dated([f"2021-W{week}" for week in range(48, 54)]), "line 7: '2021-W53'"),
        (dated([f"{season} 199{k}" for k in range(4) for season in ("spring", "fall")]), "no known format"),
        ("t a b\n1 5 7\n2 9\n3 4 1\n4 8 3\n", "line 3 has 2 cells"),
    ],
    ids=lambda item: item[:30],
)
def test_where_two_readings_remain_the_reader_asks(content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_dates_that_could_be_either_are_not_shown_until_the_order_is_given():
    content = dated(written(months(10), "%d/%m/%Y"))
    with pytest.warns(UserWarning, match="--date-order dmy or --date-order mdy"):
        assert read(content).dates is None
    assert write_dates(read(content, date_order="dmy").dates)[-1] == "2001-10-01"
    assert write_dates(read(content, date_order="mdy").dates)[-1] == "2001-01-10"


def test_the_columns_of_a_time_can_be_named():
    cells = [f"{k};{day.year};{day.month}" for k, day in enumerate(MONTHS[:5] + MONTHS[6:])]
    assert len(read(dated(cells, "step;year;month"))) == 39
    assert len(read(dated(cells, "step;year;month"), time="year,month")) == 40


def test_american_weeks():
    cells = [f"2014;{week}" for week in range(49, 54)] + [f"2015;{week}" for week in range(1, 5)]
    assert write_dates(read(dated(cells, "year;week")).dates)[4:6] == ["2014-12-28", "2015-01-04"]


PLAIN = dated(range(1990, 2010), "year")


@pytest.mark.parametrize(
    ("content", "words", "steps"),
    [
        (PLAIN + "Total;99.5\n", "line 22 .*Total", 20),
        (PLAIN + "the year after;7.5\n", "line 22 .*year after", 20),
        (PLAIN.replace("1990", "about 1990"), "line 2 .*about 1990", 19),
        (PLAIN.replace("1995", "#1995"), "comment on line 7", 20),
        (PLAIN.replace("1995", "year;count\n1995"), "repeated header", 20),
        (PLAIN.replace("1998", "1989"), "'1997' and '1989'.*mistyped", 21),
        ("count\n5\n9\n2\n7\nlost\n", "line 6 .*lost", 4),
        ("count\nlost\n5\n9\n2\n7\n", "line 2 .*lost", 4),
        (dated(written(berlin(SPRING), "%Y-%m-%d %H:%M")), "clocks went forward", 49),
        (dated([f"{2020 + k // 52};{k % 52 + 1}" for k in range(70)], "year;week"), "week 53 of 2020", 70),
    ],
    ids=lambda item: str(item)[-30:],
)
def test_nothing_is_left_out_or_assumed_without_a_warning(content, words, steps):
    with pytest.warns(UserWarning, match=words):
        assert len(read(content)) == steps


def test_a_workbook_s_durations_run_past_a_day():
    hours = [hour for hour in range(43) if hour not in (5, 24, 30)]
    rows = [(time(hour) if hour < 24 else timedelta(hours=hour), value(hour)) for hour in hours]
    series = read(workbook([("elapsed", "count"), *rows]))
    assert np.flatnonzero(np.isnan(series.values)).tolist() == [5, 24, 30] and series.times.tolist() == list(range(43))


def with_stored(content, cell):
    """The workbook, with each formula's empty result replaced."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as before, zipfile.ZipFile(file, "w") as after:
        for name in before.namelist():
            text = before.read(name).replace(b"<v></v>", b"<v/>").replace(b"<v />", b"<v/>")
            after.writestr(name, text.replace(b"><f>1+1</f><v/>", cell))
    return file.getvalue()


def test_a_formula_with_no_stored_value_is_named_if_its_column_is_read():
    content = workbook([("year", "count"), *((1990 + k, "=1+1" if k > 6 else value(k)) for k in range(10))])
    for unworked in (content, with_stored(content, b"><f>1+1</f><v>0</v>")):
        with pytest.raises(InputError, match=r"cell B9 is a formula with no stored value \(3 in"):
            read(unworked)
    assert read(with_stored(content, b"><f>1+1</f><v>2</v>")).values[-1] == 2
    assert np.isnan(read(with_stored(content, b' t="str"><f>1+1</f><v/>')).values[-1])
    beside = workbook([("year", "count", "twice"), *((1990 + k, value(k), "=1+1") for k in range(10))])
    assert len(read(beside, columns=["count"])) == 10


def test_hidden_sheets_are_passed_over_unless_named():
    book = openpyxl.load_workbook(io.BytesIO(workbook([(1990 + k, value(k)) for k in range(8)], second=True)))
    book["other"].sheet_state, book["other"]["B1"] = "hidden", 4.5
    book.save(file := io.BytesIO())
    assert read(file.getvalue()).values[0] == value(0) and read(file.getvalue(), sheet="other").values[0] == 4.5


@pytest.mark.parametrize(
    ("parts", "step"),
    [
        ({"year": [98, 98, 99, 0, 0], "month": [1, 7, 1, 1, 7]}, 6),
        ({"day": [1, 1, 2, 3, 3], "hour": [0, 12, 0, 0, 12]}, 0.5),
        ({"month": [1, 1, 1, 2, 2], "day": [29, 30, 31, 2, 3]}, 1),
        ({"date": [f"2020-01-0{day}" for day in (1, 1, 2, 3, 3)], "hour": [0, 12, 0, 0, 12]}, 0.5),
    ],
)
def test_a_time_in_two_columns_keeps_its_gap(parts, step):
    series = mla.read(parts | {"n": [5, 3, 9, 4, 8.5]})
    assert series.step == step and series.skipped.tolist() == [False, False, False, True, False, False]
