"""The times of lists: read as people write them, and kept as numbers. A date counts days."""

import datetime
import numbers
import re
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, quote
from jaxrank.rankings.outcomes import BLANKS
from jaxrank.rankings.validation import UnclearError

_EPOCH, _DAY = datetime.datetime(1970, 1, 1), datetime.timedelta(1)
_NUMBER = re.compile(r"[+-]?\d{1,15}(\.\d{1,15})?", re.ASCII)
_COMPACT = re.compile(r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])[0-3]\d", re.ASCII)
_SWAPPABLE = re.compile(r"(\d\d?)[./-] ?(\d\d?)[./-] ?(\d{4}|\d\d)(?!\d)[ ,T]*(.*)", re.ASCII)


class Times(NamedTuple):
    values: np.ndarray
    dated: bool


def as_times(
    given: Any,
    place: Callable[[int], str],
    dayfirst: bool | None = None,
    swap_cure: str = "Pass dayfirst=True or dayfirst=False.",
) -> Times:
    """`place` words a row for an error, and `swap_cure` ends one on the order of day and month."""
    codes, distinct = pd.factorize(pd.Series(given))
    for row in np.flatnonzero(codes < 0)[:1]:
        raise InputError(f"{place(row)} has no time. Fill it in, or remove it.")
    plain = [_plain(value) for value in distinct]

    def where(at: int) -> str:
        return f"{place(int(np.argmax(codes == at)))} has the time {quote(distinct[at])}"

    texts = [value for value in plain if isinstance(value, str)]
    counted = [isinstance(value, str) and bool(_NUMBER.fullmatch(value)) for value in plain]
    if 2 * sum(counted) > len(plain) and not all(map(_COMPACT.fullmatch, texts)):
        for at in np.flatnonzero(~np.array(counted))[:1]:
            raise InputError(f"{where(at)}, among numbers. Use numbers or dates throughout.")
        return Times(np.array(plain, float)[codes], False)
    dayfirst, days = _day_is_first(plain, where, swap_cure) if dayfirst is None else dayfirst, []
    for at, value in enumerate(plain):
        try:
            moment = _parsed(value, dayfirst) if isinstance(value, str) else value
            days.append(_days(moment))
        except (OverflowError, TypeError, ValueError):
            raise InputError(
                f"{where(at)}, which is no date or number. Write it as 2024-03-31."
            ) from None
    return Times(np.array(days, float)[codes], True)


def _plain(value: Any) -> Any:
    """A date, or else text."""
    if isinstance(value, pd.Period | np.datetime64):
        return value.start_time if isinstance(value, pd.Period) else pd.Timestamp(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return np.format_float_positional(float(value), 12, trim="-")
    if isinstance(value, datetime.date):
        return value
    return unicodedata.normalize("NFKC", str(value)).strip().replace("−", "-")


def _day_is_first(plain: list[Any], where: Callable[[int], str], cure: str) -> bool:
    found = {
        at: m for at, v in enumerate(plain) if isinstance(v, str) and (m := _SWAPPABLE.match(v))
    }
    first, second = ([at for at, m in found.items() if int(m[part]) > 12] for part in (1, 2))
    if first and second:
        raise InputError(
            f"{where(first[0])}, with the day first, but {where(second[0]).lower()}. Write all "
            "dates in one way."
        )
    for at in [] if first or second else [at for at, m in found.items() if m[1] != m[2]][:1]:
        raise UnclearError(
            f"{where(at)}, whose day and month could be swapped. {cure}",
            [{"dayfirst": True}, {"dayfirst": False}],
        )
    return bool(first)


def _parsed(text: str, dayfirst: bool) -> datetime.datetime:
    from dateutil import parser

    if match := _SWAPPABLE.fullmatch(text):
        day, month = match.group(1, 2) if dayfirst else match.group(2, 1)
        year = datetime.datetime.strptime(match[3], "%Y" if len(match[3]) > 2 else "%y").year
        return parser.parse(
            match[4] or "0:00", default=datetime.datetime(year, int(month), int(day))
        )
    if match := re.fullmatch(r"(\d{4})[ -]?Q([1-4])", text):
        return datetime.datetime(int(match[1]), 3 * int(match[2]) - 2, 1)
    if match := re.fullmatch(r"(\d{4})(?:[年년./-] ?(\d\d?)[月월./-] ?(\d\d?)[日일.]?)", text):
        return datetime.datetime(*map(int, match.groups()))  # type: ignore[arg-type]
    try:
        return datetime.datetime.fromisoformat(text)
    except ValueError:
        named = re.search(r"\d{4}|\d[ -][A-Za-z]{3,9}[ -]\d\d", text)  # a year must be there
        if (
            not named
            or text.casefold() in BLANKS
            or re.fullmatch(r"\d{4}[/-](1[3-9]|[2-9]\d)", text)
        ):
            raise
        return parser.parse(text, default=datetime.datetime(2000, 1, 1))


def _days(moment: datetime.date) -> float:
    if not isinstance(moment, datetime.datetime):
        return float((moment - _EPOCH.date()).days)
    plain = datetime.datetime(*moment.timetuple()[:6])
    return (plain - (moment.utcoffset() or datetime.timedelta()) - _EPOCH) / _DAY


def like(
    given: Any, dated: bool, place: Callable[[int], str], dayfirst: bool | None = None
) -> np.ndarray:
    """Times of the kind that was fitted. Beside dates, the text "2024" is that year's first day."""
    if dated and np.asarray(given, object).dtype == object:
        given = [
            f"{one}-01-01" if isinstance(one, str) and re.fullmatch(r"\d{4}", one) else one
            for one in given
        ]
    times = as_times(
        given, place, dayfirst, swap_cure="Write it with the year first, as 2024-03-31."
    )
    if len(times.values) and times.dated != dated:
        kind = "dates, such as 2024-03-31" if dated else "numbers"
        raise InputError(f"{place(0)} has another kind of time than the fitted lists. Use {kind}.")
    return times.values


def shown(values: np.ndarray, dated: bool) -> pd.Index:
    """As users see them."""
    if dated:
        seconds = np.rint(np.nan_to_num(values) * 86400).astype("int64").astype("datetime64[s]")
        return pd.DatetimeIndex(np.where(np.isnan(values), np.datetime64("NaT", "s"), seconds))
    return pd.Index(values.astype(int) if (values % 1 == 0).all() else values)


def in_words(value: float, dated: bool) -> str:
    moment = shown(np.array([value]), dated)[0]
    return str(moment).removesuffix(" 00:00:00") if dated else f"{moment:.10g}"
