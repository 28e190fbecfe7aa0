"""The names of months and time zones in one cell."""

import pytest

from mlattractor.files.series.cells.date_fields import month_number, split_date


@pytest.mark.parametrize(
    ("word", "month"),
    [("Sept", 9), ("Okt.", 10), ("Mrz", 3), ("févr.", 2), ("aout", 8), ("Jän", 1), ("mei", 5), ("dic", 12)],
)
def test_months_as_spreadsheets_write_them(word, month):
    assert month_number(word) == month


@pytest.mark.parametrize("word", ["jui", "ma", "site", "male", "3"])
def test_other_words_are_no_month(word):
    assert month_number(word) is None


@pytest.mark.parametrize("zones", ["GMT BST", "CET CEST", "MEZ MESZ", "EST EDT", "AKST AKDT", "ACST ACDT", "NZST NZDT"])
def test_summer_time_is_an_hour_ahead(zones):
    winter, summer = (split_date(f"2020-03-29 12:00 {zone}").offset for zone in zones.split())
    assert summer - winter == 3_600


def test_a_zone_that_is_summer_in_one_country_and_winter_in_another_has_no_offset():
    assert split_date("2020-03-29 12:00 IST").offset is None
