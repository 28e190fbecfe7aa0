"""What a workbook stores beside its cells: whether it was ever calculated, its epoch and its number formats."""

import io

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900
from test_series import VALUES, read
from test_times import with_stored

from mlattractor import InputError


def book_of(times):
    book = openpyxl.Workbook()
    for row in [("time", "count"), *zip(times, VALUES, strict=True)]:
        book.active.append(row)
    return book


def saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("cells", [["B4"], ["B4", "B5"]])
def test_a_stored_zero_is_believed_only_if_the_workbook_was_calculated(cells):
    book, zero = book_of(range(8)), b"><f>1+1</f><v>0</v>"
    for cell in cells:
        book.active[cell] = "=1+1"
    with pytest.raises(InputError, match="cell B4 is a formula with no stored value"):
        read(with_stored(saved(book), zero))
    book.calculation.fullCalcOnLoad = None  # as a spreadsheet saves it
    assert np.count_nonzero(read(with_stored(saved(book), zero)).values == 0) == len(cells)


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("form", ["h:mm", "[h]:mm", "[$-x-systime]h:mm:ss AM/PM"])
@pytest.mark.parametrize("days", [0.25, 12.5])
def test_a_clock_runs_past_midnight(epoch, form, days):
    book = book_of((days * np.arange(8)).tolist())
    book.epoch = epoch
    for cell in book.active["A"][1:]:
        cell.number_format = form
    series = read(saved(book))
    assert series.values[:, 0].tolist() == VALUES
    assert (series.times * (series.unit / np.timedelta64(1, "h"))).tolist() == [24 * days * k for k in range(8)]
