"""How large an input may be. docs/reference/limits.md lists the same figures."""

from mlattractor.errors import InputError

FORMULA_LENGTH = 2_000
FORMULA_DEPTH = 100
DELAY = 100
STATE_DIMENSION = 128
JOINT_DIMENSION = 100  # of all the series of a study with synchrony; the work grows as its cube
SEARCHED_PARAMETERS = 30
RANDOM_EFFECTS = 6
WINDOW_STEPS = 50
REPLICATES = 10_000
SERIES_LENGTH = 1_000_000
LEARNT_LENGTH = 50_000
ORBIT_LENGTH = 100_000_000
ORBIT_VALUES = 200_000_000
FITS = 20_000_000
WORK = 100_000_000_000
FORECAST_STEPS = 10_000
DATA_BYTES = 200_000_000
CONFIG_BYTES = 1_000_000
CONFIG_DEPTH = 20
CONFIG_VALUES = 100_000
RESULT_BYTES = 2_000_000_000


def require(what: str, size: float, limit: int, cure: str) -> None:
    """Refuse a size past its limit, saying which limit."""
    if size > limit:
        raise InputError(f"{what} is {size:,}, past the limit of {limit:,}. {cure}")
