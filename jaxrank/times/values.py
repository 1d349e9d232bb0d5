"""Times as they are kept, which is as numbers, and as they are shown. A date counts days."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, check_switch, quote, suggest

SECONDS_A_DAY = 86_400
NAMED_FORMATS = ("unix", "excel", "order", "number")


class Style(NamedTuple):
    """What the user said of how the times are written."""

    dayfirst: bool | None = None
    time_format: str | None = None

    def checked(self) -> "Style":
        if self.dayfirst is not None:
            check_switch("dayfirst", self.dayfirst)
        stated = self.time_format
        is_pattern = isinstance(stated, str) and "%" in stated
        if not (stated is None or is_pattern or stated in NAMED_FORMATS):
            raise InputError(
                f"time_format is {quote(stated)}, but must be a pattern for strptime such as "
                f'"%d/%m/%Y", or "unix", "excel", "order" or "number".'
                f"{suggest(stated, NAMED_FORMATS)}"
            )
        return self

    def check_unused(self, option: str) -> None:
        """`option` would have named the times, and was not given."""
        if self.time_format is not None:
            raise InputError(f"time_format= says how times are written. Give them with {option}=.")


class Times(NamedTuple):
    values: np.ndarray
    dated: bool
    labels: tuple[str, ...] = ()  # under time_format="order": those of the steps 1, 2 and so on
    style: Style = Style()
    found_format: str | None = None  # the time_format= that states what the values decided

    def taken(self, rows: Any) -> "Times":
        return self._replace(values=self.values[rows])

    def shown(self, values: np.ndarray) -> pd.Index:
        """Any times of this kind."""
        return shown(values, self.dated, self.labels)

    def in_words(self, value: float) -> str:
        moment = self.shown(np.array([value]))[0]
        is_number = not self.dated and not self.labels
        return f"{moment:.15g}" if is_number else str(moment).removesuffix(" 00:00:00")

    @property
    def described(self) -> dict[str, Any]:
        """The fields of `Data` that say what its times are."""
        return {"dated": self.dated, "time_labels": self.labels, **self.style._asdict()}


class Cells(NamedTuple):
    """The distinct times of a column, as text and in the order in which they first come."""

    texts: list[str]
    where: Callable[[int], str]  # such as "Line 3 has the time '4/3/23'"
    flag: Callable[[str], None]  # takes a warning


def shown(values: np.ndarray, dated: bool, labels: tuple[str, ...] = ()) -> pd.Index:
    """As users see them."""
    if labels:
        # A period may round the first step down, and a missing time takes the last entry.
        step = np.nan_to_num(values.clip(1, len(labels)), nan=0).astype(int)
        return pd.Index(np.array([*labels, None], object)[step - 1])
    if dated:
        seconds = np.rint(np.nan_to_num(values) * SECONDS_A_DAY).astype("int64")
        moments = seconds.astype("datetime64[s]")
        return pd.DatetimeIndex(np.where(np.isnan(values), np.datetime64("NaT", "s"), moments))
    return pd.Index(values.astype(int) if (values % 1 == 0).all() else values)


def spelled_out(days: float) -> str:
    """A date that cannot be taken in two ways, such as "Saturday 4 March 2023 at 19:30"."""
    moment = shown(np.array([days]), True)[0]
    date = f"{moment.day_name()} {moment.day} {moment.month_name()} {moment.year}"
    return f"{date} at {moment.hour}:{moment.minute:02}" if days % 1 else date
