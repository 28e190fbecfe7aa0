"""Split one cell into the fields of a date or a duration. Which field is which is for the whole column to settle.

General date parsers read one cell at a time, and so guess at 01/02/03. Here nothing is guessed.
"""

import re
import unicodedata
from functools import cache
from typing import NamedTuple

_LANGUAGES = ("en", "de", "de-AT", "fr", "es", "pt", "it", "nl")  # of months' names; in more, some would clash
_MONTHS = "january february march april may june july august september october november december".split()
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday".split()
_FILLERS = {*_WEEKDAYS, *(day[:3] for day in _WEEKDAYS), *"tues thur thurs st nd rd th of de at t 年 月 日".split()}
_PREFIXES = {"q": "q", "qtr": "q", "w": "w", "wk": "w", "kw": "w", "week": "w", "m": "m"}
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?(?![\d:])"
    r"(?:\s*(?P<half>[ap])\.?m\b\.?)?"
    r"\s*(?:(?:utc|gmt)?(?P<sign>[-+])(?P<ahead>\d\d?):?(?P<minutes>\d\d)?"
    r"|(?P<zone>z|mes?z|utc|(?!oct|sept|sat)[a-z]{2,3}t)\b)?"
)
_BARE_HOUR = re.compile(r"((?<=\dt)\d\d$|(?<= )\d\d?(?= ?[ap]m$))")  # 2020-12-31T18, or 6 pm
_PACKED = re.compile(r"(1[6-9]\d\d|2[01]\d\d)(0[1-9]|1[0-2])([0-3]\d)?")  # 202012 or 20201231
_ONLY_DIGITS = re.compile(r"\d{1,4}([-/.]) ?\d{1,4}(\1 ?\d{1,4}\.?)?")  # 12/2020 or 31.12.20
_LONGEST = 50  # characters; a longer cell is no date

# Orders of year, month, day, quarter and week. The empty one is a clock time alone.
LAYOUTS = ("dmy", "mdy", "ymd", "my", "ym", "dm", "md", "yq", "qy", "yw", "wy", "ywd", "m", "")

_SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3_600, "hr": 3_600, "hour": 3_600}
_SECONDS |= {"d": 86_400, "day": 86_400, "w": 604_800, "wk": 604_800, "week": 604_800}
_ELAPSED = re.compile(r"(?:(-?\d+) days?,? \+?)?(-?)(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_ISO_DURATION = re.compile(r"p(?:(\d+)w)?(?:(\d+)d)?(?:t(?:(\d+)h)?(?:(\d+)m)?(?:(\d+(?:\.\d+)?)s)?)?")
_AMOUNT = re.compile(r"(\d+(?:\.\d+)?) ?([a-z]+) ?")


class DateFields(NamedTuple):
    """`shape` has a letter for each field: y, m, q or w where the text shows what it is, and n for a short number."""

    shape: str
    fields: tuple[str, ...]
    seconds: float | None = None  # since midnight
    offset: float | None = None  # seconds ahead of UTC

    def suits(self, layout: str) -> bool:
        """Whether the fields could stand in this order."""
        if len(layout) != len(self.shape):
            return False
        for kind, role, field in zip(self.shape, layout, self.fields, strict=True):
            may_be_short = role in "md" or (role == "y" and len(field) == 2)
            if kind != role and not (kind == "n" and may_be_short):
                return False
        return True


def _unaccented(word: str) -> str:
    return unicodedata.normalize("NFKD", word.lower()).encode("ascii", "ignore").decode()


@cache
def _month_numbers() -> dict[str, int]:
    """Each name and abbreviation that dateparser knows, and their first three or four letters where only one month
    begins so, as spreadsheets write them. The library is slow to load, so that waits for the first word."""
    from dateparser.languages.loader import default_loader

    months: dict[str, set[int]] = {}
    for language in _LANGUAGES:
        names = default_loader.get_locale(language).info
        for number, month in enumerate(_MONTHS, 1):
            for name in (*map(str.lower, names[month]), *map(_unaccented, names[month])):
                for spelling in (name, name[:3], name[:4]):
                    months.setdefault(spelling, set()).add(number)
    return {spelling: min(numbers) for spelling, numbers in months.items() if len(numbers) == 1}


def month_number(word: str) -> int | None:
    """The month, from 1 to 12, that a word such as "Okt." names."""
    word = word.lower().rstrip(".")
    return _month_numbers().get(word) if word.isalpha() and len(word) >= 3 else None


@cache
def _zone_offset(name: str) -> float | None:
    """Seconds ahead of UTC. Some names are ambiguous, but only the difference that a clock change makes matters."""
    if name == "ist":  # Ireland's summer time, but Israel's winter time
        return None
    import dateparser

    noon = dateparser.parse(f"2000-01-01 12:00 {name}", languages=["en"])
    offset = noon.utcoffset() if noon else None
    return None if offset is None else offset.total_seconds()


def _clock(match: re.Match[str]) -> tuple[float, float | None]:
    """Seconds since midnight, and seconds ahead of UTC if the text says."""
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    seconds = 3_600 * hour + 60 * int(match["minute"]) + float((match["second"] or "0").replace(",", "."))
    if match["sign"]:
        return seconds, int(match["sign"] + "1") * (3_600 * int(match["ahead"]) + 60 * int(match["minutes"] or 0))
    return seconds, _zone_offset(match["zone"]) if match["zone"] else None


def _date_fields(text: str) -> tuple[str, tuple[str, ...]] | None:
    """The shape and the fields of a date with no clock time, or None if the text has any other word in it."""
    text = re.sub(r"^([1-4])q(?=[ -]?\d)", r"q\1 ", text)  # 4Q20 is Q4 20
    if packed := _PACKED.fullmatch(text):
        text = "-".join(filter(None, packed.groups()))
    tokens = re.findall(r"[0-9]+|[^\W\d_]+|[^\s,./'-]", text)
    if tokens and all(token.isdigit() for token in tokens) and not _ONLY_DIGITS.fullmatch(text):
        return None
    shape, fields, prefix = "", [], ""
    for token in tokens:
        if token.isascii() and token.isdigit() and len(token) <= 4:
            shape += prefix or ("n" if len(token) <= 2 else "y")
            fields.append(token)
            prefix = ""
        elif token in _PREFIXES:
            prefix = _PREFIXES[token]
        elif token in _FILLERS:
            continue
        elif month := month_number(token):
            shape += "m"
            fields.append(str(month))
        else:
            return None
    return None if prefix else (shape, tuple(fields))


def split_date(cell: str) -> DateFields | None:
    """The cell's fields, or None if it cannot be a date or a clock time."""
    if len(cell) > _LONGEST:
        return None
    text = _BARE_HOUR.sub(r"\1:00", cell.lower().lstrip("'"))
    seconds = offset = None
    if clock := _CLOCK.search(text):
        seconds, offset = _clock(clock)
        text = re.sub(r"(?<=\d)[t_]$", "", text[: clock.start()]) + " " + text[clock.end() :]
    date = _date_fields(text.strip(" ,"))
    if date is None or not (date[0] or clock):
        return None
    return DateFields(*date, seconds, offset)


def duration_seconds(cell: str) -> float | None:
    """The length of 26:30, 1 day 02:30:00, PT26H30M or 26 h 30 min. None if the cell is none of those."""
    text = cell.lower()
    if len(text) > _LONGEST:
        return None
    if elapsed := _ELAPSED.fullmatch(text):
        days, sign, hours, minutes, seconds = elapsed.groups("0")
        return 86_400 * int(days) + int(sign + "1") * (3_600 * int(hours) + 60 * int(minutes) + float(seconds))
    if (iso := _ISO_DURATION.fullmatch(text)) and any(iso.groups()):
        units = ("w", "d", "h", "min", "s")
        return sum(float(amount) * _SECONDS[unit] for amount, unit in zip(iso.groups("0"), units, strict=True))
    amounts = [(float(amount), unit.removesuffix("s") or "s") for amount, unit in _AMOUNT.findall(text)]
    if amounts and not _AMOUNT.sub("", text) and all(unit in _SECONDS for _, unit in amounts):
        return sum(amount * _SECONDS[unit] for amount, unit in amounts)
    return None


def is_packed_date(cell: str) -> bool:
    """Whether a number reads as 202012 or 20201231."""
    return _PACKED.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    """Whether the cell is plainly a date or a time. May and 1-2 are not, unless their column's name says so."""
    if _ELAPSED.fullmatch(cell) or re.fullmatch(r"\d{4}[-/]\d\d(\d\d)?", cell):
        return True
    if not any(map(str.isdigit, cell)):
        return False
    date = split_date(cell)
    is_decimal = re.fullmatch(r"[\d.]+", cell) and cell.count(".") < 2
    if date is None or is_decimal:
        return False
    if date.seconds is None and date.shape in ("nn", "m"):
        return False
    return any(map(date.suits, LAYOUTS))
