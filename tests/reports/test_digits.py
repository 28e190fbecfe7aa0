"""A report shows the digits that mean something."""

import pytest

from mlattractor.reports.digits import rounded
from mlattractor.reports.tables import table_text


@pytest.mark.parametrize(
    ("numbers", "shown"),
    [
        ((2.99408, 2.83732, 3.14709), "2.99 2.84 3.15"),
        ((1.8500312, 1.8499871, 1.8500843), "1.850031 1.849987 1.850084"),
        ((2837.41, 1502.2, 5519.9), "2800 1500 5500"),
        ((834.3, 512.1, 1e6), "830 510 1000000"),
        ((0.002, 0.002, 0.147442), "0.0020 0.0020 0.15"),
        ((0.0, 0.0, 0.147442), "0.00 0.00 0.15"),
        ((0.51234, 1e-5, 0.9), "0.51 0.000010 0.90"),
        ((-0.00012, -0.5123, 0.4987), "0.00 -0.51 0.50"),
        ((1.2345e-9, 1.1011e-9, 1.4021e-9), "1.23e-9 1.10e-9 1.40e-9"),
        ((6.021e23, 5.87e23, 6.2e23), "6.02e+23 5.87e+23 6.20e+23"),
        ((5.0, 1.0, 3.0), "5.0 1.0 3.0"),
    ],
)
def test_the_interval_decides_the_digits(numbers, shown):
    row = dict(zip(("estimate", "low", "high"), rounded(*numbers), strict=True))
    assert table_text([row]).splitlines()[-1].split() == shown.split()
