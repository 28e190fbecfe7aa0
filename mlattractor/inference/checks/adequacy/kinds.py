"""The kinds of misfit that the adequacy test tells apart."""

from enum import Enum


class Kind(Enum):
    """Each value completes the sentence "It shows chiefly as ..."."""

    SYNCHRONY = "synchrony: the series have good and bad times together, and so are not independent"
    SEASON = "a season, or another steady cycle, that the model lacks"
    MEMORY = "memory: the model's errors follow from earlier ones"
    SHIFT = "a shift in level partway through"
    SPREAD_IN_TIME = "a changing spread: the errors are larger in one part of the series"
    SPREAD_WITH_LEVEL = "a changing spread: the size of the errors depends on the level"
    SHAPE = "the map's shape: the errors depend on the level"
    OUTLIERS = "outliers"
    ERRORS = "errors that are too large, too small or lopsided"
    VALUES = "the distribution of values: the data are often at levels where the model seldom is, or the reverse"


VAGUE = (Kind.ERRORS, Kind.VALUES)  # most other kinds bring these with them, so they are named last
