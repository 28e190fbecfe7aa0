"""What a column's name says about time."""

import re

_UNITS = {
    "year": "year years yr yyyy yy jahr année annee año ano anno jaar år rok год",
    "quarter": "quarter qtr quartal trimestre",
    "month": "month months mon mo mm monat mois mes mês mese maand",
    "week": "week weeks wk isoweek epiweek woche kw semaine semana",
    "day": "day days dd doy yday dayofyear julianday tag jour día dia",
    "hour": "hour hours hr hh stunde heure hora",
    "minute": "minute minutes",
    "date": "date dates datetime timestamp datum fecha",
    "step": "t time times step generation gen period iteration census zeit uhrzeit temps elapsed duration",
}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
# These name a part of a date beside a year. Alone, they are as likely to be millimetres or a bird's tag.
_ONLY_PARTS = set("yy mon mo mm dd tag hr hh kw wk duration dia hour hours minute minutes stunde heure hora".split())
_ELAPSED = re.compile(
    r"(time|elapsed)([\W_].*)?"
    r"|(t[ _.])?(sec(ond)?|min(ute)?|h(ou)?r|day|week|month|year)s?([\W_]+(since|after|post|from|elapsed).*)?"
    r"|t[ _.][shd]"
)
_SUFFIX = re.compile(r"(?<=.)[ _.]?(step|index|no|number|\(.*\)|\[.*\])$")
_PREFIX = re.compile(r"^(sample|sampling|survey|census|obs|start|iso|epi)[ _.]?(?=year|month|week|day|date)")
_TIME_WORD = re.compile("time|year|date|step|gener|day|week|month|hour|minute|elapsed|duration", re.IGNORECASE)


def _word(name: str) -> str:
    return re.sub(r"[ _.]", "", _SUFFIX.sub("", name.lower()))


def unit_of(name: str) -> str | None:
    """`year`, `month`, `date` and so on; `step` for a time with no unit; None for any other name."""
    return _UNIT_OF.get(_PREFIX.sub("", _word(name)))


def is_time_name(name: str) -> bool:
    """Whether the name alone shows that the column is the time."""
    return _word(name) in _UNIT_OF and _word(name) not in _ONLY_PARTS


def is_elapsed_name(name: str) -> bool:
    """Whether the name is one such as `time_h`, `minutes` or `days since dose`."""
    return _ELAPSED.fullmatch(name.lower()) is not None


def hints_at_time(name: str) -> bool:
    return _TIME_WORD.search(name) is not None or is_time_name(name)
