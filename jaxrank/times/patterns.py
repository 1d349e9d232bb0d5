"""Dates in a pattern for strptime that the user stated."""

import datetime
import re

import numpy as np

from jaxrank._errors import InputError, quote
from jaxrank.times import dates, numbers
from jaxrank.times.centuries import flag_unusual, full_years
from jaxrank.times.orders import groups_of, readings_of
from jaxrank.times.values import Cells, Times

_EPOCH = datetime.datetime(1970, 1, 1)
_DAY = datetime.timedelta(1)
_OF_A_DATE = re.compile(r"%[dmbYy](?:.*%[dmbYy])?")


def days_of(moment: datetime.date) -> float:
    """By its own clock, so that it keeps its calendar day."""
    return (datetime.datetime(*moment.timetuple()[:6]) - _EPOCH) / _DAY


def _date_part(pattern: str) -> str:
    """Its day, month and year with the marks between them."""
    found = _OF_A_DATE.search(pattern.replace("%B", "%b").replace("%-", "%"))
    return "".join(re.findall(r"%[dmbYyjUWV]|[./-]", found[0])) if found else ""


def check_pattern(pattern: str, dayfirst: bool | None) -> None:
    if not re.search("%[YyGcx]", pattern):
        raise InputError(
            f"time_format={quote(pattern)} has no year. Add %Y or %y, and a year to each time."
        )
    order = re.sub("[^dmy]", "", _date_part(pattern).lower())
    if order == {None: None, True: "mdy", False: "dmy"}[dayfirst]:
        raise InputError("dayfirst= and time_format= disagree. Leave out dayfirst=.")


def in_pattern(cells: Cells, pattern: str, near: int | None) -> Times:
    """Where the date is in a layout that we know, its weekday, clock and zone may be left out.

    That also reads the months of other languages, and the zones that strptime does not know.
    """
    texts = numbers.as_date_texts(cells.texts) or cells.texts
    if re.fullmatch("(%[dmy]){3}", pattern):
        texts = [text.zfill(6) if len(text) == 5 else text for text in cells.texts]
    groups = groups_of(texts)
    for reading in readings_of(groups, len(texts), near):
        if reading.fits and _date_part(pattern) in map(_date_part, reading.patterns):
            return dates.accepted(cells, groups, reading)._replace(found_format=None)
    return _by_strptime(cells._replace(texts=texts), pattern, near)


def _by_strptime(cells: Cells, pattern: str, near: int | None) -> Times:
    groups = groups_of(cells.texts)
    known = np.zeros(len(cells.texts), bool)  # so that the error names a cell that is at fault
    for reading in readings_of(groups, len(known), near):
        if _date_part(pattern) in map(_date_part, reading.patterns):
            known |= ~np.isnan(reading.days)
    moments = {}
    for at in np.argsort(known, kind="stable").tolist():
        try:
            moments[at] = datetime.datetime.strptime(cells.texts[at], pattern)
        except (ValueError, re.error) as error:
            if isinstance(error, re.error) or re.search("directive|stray", str(error)):
                raise InputError(
                    f"time_format={quote(pattern)} is no pattern for strptime ({error}). Write it "
                    'as "%d/%m/%Y".'
                ) from None
            raise InputError(
                f"{cells.where(at)}, which is no date under time_format={quote(pattern)}. Correct "
                "one of them."
            ) from None
    ordered = [moments[at] for at in range(len(moments))]
    if "%y" in pattern:
        years = full_years(np.array([moment.year % 100 for moment in ordered]), near)
        flag_unusual(years, cells.flag)
        ordered = [
            moment.replace(year=year, day=1) + (moment.day - 1) * _DAY
            for moment, year in zip(ordered, years.tolist(), strict=True)
        ]
    return Times(np.array([days_of(moment) for moment in ordered]), True)
