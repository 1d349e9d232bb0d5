"""The centuries of years that have two digits."""

import datetime
from collections.abc import Callable

import numpy as np

_YEARS_AHEAD = 1  # results lie in the past, but a file may hold next season's fixtures
_YEARS_AHEAD_AT_MOST = 10
_FIRST_USUAL_YEAR = 1969  # where strptime and POSIX begin


def _this_year() -> int:
    return datetime.date.today().year


def full_years(short: np.ndarray, near: int | None = None) -> np.ndarray:
    """The latest years that are not ahead of us, or else those closest to the year `near`."""
    last = _this_year() + _YEARS_AHEAD if near is None else near + 50
    years = last - (last - short) % 100
    distinct = np.unique(years)
    gaps = np.diff(distinct)
    if near is not None or gaps.max(initial=0) <= 50:
        return years
    # A run such as 25 to 30 stays in one century.
    before_gap = distinct[gaps.argmax()]
    if before_gap + 100 <= _this_year() + _YEARS_AHEAD_AT_MOST:
        return np.where(years <= before_gap, years + 100, years)
    if distinct[0] + 100 <= distinct[-1] + _YEARS_AHEAD_AT_MOST:
        return np.where(years > before_gap, years - 100, years)
    return years


def flag_unusual(years: np.ndarray, flag: Callable[[str], None]) -> None:
    """`years` came from `full_years`."""
    if len(years) and not _FIRST_USUAL_YEAR <= years.min() <= years.max() <= _this_year() + 1:
        span = " to ".join(map(str, dict.fromkeys([years.min(), years.max()])))
        flag(
            f"The years have two digits, and were taken as {span}. If that is wrong, write them "
            "with four."
        )
