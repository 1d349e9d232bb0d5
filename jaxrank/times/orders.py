"""A column of dates under each order of day, month and year."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrank.times.centuries import full_years
from jaxrank.times.layouts import ORDERS, Layout, Part, layout_of
from jaxrank.times.names import meanings
from jaxrank.times.values import SECONDS_A_DAY

_TO_SHAPE = str.maketrans("012345678", "9" * 9)
_MOST_FAULTY_SHAPES = 200  # past these the column is no column of dates
_EARLIEST_YEAR = 1000
# Digits that are run together may be any number, so their year must be a likely one.
_YEARS_OF_EIGHT_DIGITS = (1600, 2199)
_YEARS_OF_SIX_DIGITS = (1900, 2099)
_THURSDAY = 3  # 1 January 1970


class Group(NamedTuple):
    """The cells of one shape."""

    shape: str
    layout: Layout
    cells: np.ndarray  # their places in the column
    digits: np.ndarray  # [cell, character]

    def number(self, part: Part) -> np.ndarray:
        if part.month:
            return np.full(len(self.cells), part.month)
        return self.digits[:, part.start : part.end] @ 10 ** np.arange(part.end - part.start)[::-1]


class Reading(NamedTuple):
    order: str
    days: np.ndarray  # since 1970, with the clock as a fraction; NaN where the order does not fit
    short_years: np.ndarray  # the full years of the cells that have two digits for theirs
    wrong_weekday: np.ndarray  # [cell]
    patterns: list[str]  # first those of the shapes that leave the order open

    @property
    def fits(self) -> bool:
        return not np.isnan(self.days).any()


def groups_of(texts: list[str]) -> list[Group]:
    """Cells that have no layout are in none."""
    joined = "\0".join(texts)
    shapes = joined.translate(_TO_SHAPE).split("\0")
    if len(shapes) != len(texts):
        return []
    codes, distinct = pd.factorize(np.array(shapes, object))
    names = meanings(distinct)
    by_shape = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    column = np.array(texts, object)
    groups = []
    for at, (shape, cells) in enumerate(zip(distinct, by_shape, strict=True)):
        if layout := layout_of(shape, names):
            characters = "".join(column[cells]).encode("ascii", "replace")
            digits = np.frombuffer(characters, np.uint8).reshape(len(cells), -1) - ord("0")
            groups.append(Group(shape, layout, cells, digits))
        elif at - len(groups) > _MOST_FAULTY_SHAPES:
            break
    return groups


def readings_of(groups: list[Group], size: int, near: int | None = None) -> Iterator[Reading]:
    """One for each order that could matter. `near` is as in `full_years`."""
    clock = np.zeros(size)
    for group in groups:
        clock[group.cells] = _seconds(group)
    open_orders = {order for group in groups if is_open(group) for order in group.layout.readings}
    for order in [order for order in ORDERS if order in open_orders] or ["ymd"]:
        yield _reading(groups, order, clock, near)


def is_open(group: Group) -> bool:
    """Whether its cells leave the order of their parts open."""
    return group.layout.kinds in ("", "NNY", "NNN", "NMN")


def _reading(groups: list[Group], order: str, clock: np.ndarray, near: int | None) -> Reading:
    year = np.zeros(len(clock), int)
    month = np.ones(len(clock), int)
    day = np.ones(len(clock), int)
    valid = np.zeros(len(clock), bool)
    short = np.zeros(len(clock), bool)
    fitting = [group for group in groups if order in group.layout.readings]
    for group in fitting:
        parts = group.layout.readings[order]
        numbers = {role: group.number(part) for role, part in parts.items()}
        is_short = parts["y"].end - parts["y"].start == 2
        year[group.cells] = numbers["y"]
        month[group.cells] = numbers.get("m", 1)
        day[group.cells] = numbers.get("d", 1)
        short[group.cells] = is_short
        valid[group.cells] = is_short or _likely_years(group, numbers)
        if "L" in numbers:  # an event may run into the year that is written
            year[group.cells] -= numbers["L"] < numbers["m"]
        elif "D" in numbers:
            valid[group.cells] &= (numbers["d"] < numbers["D"]) & (numbers["D"] <= 31)
    year[short] = full_years(year[short], near)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid &= (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    days = dates.astype(int)
    wrong_weekday = np.zeros(len(clock), bool)
    for group in fitting:
        if named := list(group.layout.weekdays):
            wrong_weekday[group.cells] = ~np.isin((days[group.cells] + _THURSDAY) % 7, named)
    open_first = sorted(fitting, key=lambda group: not is_open(group))
    patterns = [group.layout.pattern(group.shape, order) for group in open_first]
    moments = np.where(valid, (days * SECONDS_A_DAY + clock) / SECONDS_A_DAY, np.nan)
    return Reading(order, moments, year[short], wrong_weekday, patterns)


def _likely_years(group: Group, numbers: dict[str, np.ndarray]) -> np.ndarray:
    year = numbers["y"]
    if group.layout.kinds:
        return year >= (1 if group.layout.kinds == "YNN" else _EARLIEST_YEAR)
    first, last = _YEARS_OF_EIGHT_DIGITS if "d" in numbers else _YEARS_OF_SIX_DIGITS
    return (first <= year) & (year <= last)


def _seconds(group: Group) -> np.ndarray:
    """Since midnight, or NaN where no clock shows that."""
    zero = np.zeros(len(group.cells), int)
    clock = group.layout.clock
    hour, minute, second = (group.number(clock[role]) if role in clock else zero for role in "HMS")
    if group.layout.afternoon is not None:
        hour = np.where(hour > 12, hour, hour % 12 + 12 * group.layout.afternoon)
    valid = (hour < 24) & (minute < 60) & (second <= 60)
    return np.where(valid, 3600 * hour + 60 * minute + second.clip(max=59), np.nan)
