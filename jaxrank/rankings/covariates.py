"""Covariates: joined to the items by label, coded and standardised."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, count, name_some, quote, suggest, warn
from jaxrank.rankings.validation import as_table, is_table, unique_labels


@dataclass(frozen=True, eq=False)
class Covariates:
    """The standardised design matrix, and what it takes to code new items in the same way."""

    names: pd.Index
    sources: list[tuple[Any, str | None]]  # by covariate: its column, and its category if any
    categories: list[tuple[Any, list[str]]]  # by categorical column: every category
    mean: np.ndarray
    sd: np.ndarray
    values: np.ndarray  # [item, covariate]

    def code(self, table: Any) -> tuple[pd.Index, np.ndarray]:
        """The labels and standardised rows of new items."""
        frame = _as_frame(table)
        labels = unique_labels(frame.index, "new item")
        for name in dict.fromkeys(source for source, _ in self.sources):
            if name not in frame.columns:
                raise InputError(
                    f"The new items lack the covariate {quote(name)}. Add that column."
                    f"{suggest(name, frame.columns)}"
                )
            _check_complete(frame[name])
        for name, known in self.categories:
            for item, value in frame[name].astype(str).items():
                if value not in known:
                    raise InputError(
                        f"Item {quote(item)} has {quote(value)} for {quote(name)}, which no fitted "
                        f"item has. Use one of {name_some(known, 10)}."
                    )
        return labels, (_raw(frame, self.sources) - self.mean) / self.sd


def prepare_covariates(table: Any, items: pd.Index) -> Covariates:
    frame = pd.DataFrame(index=items) if table is None else _join(table, items)
    sources: list[tuple[Any, str | None]] = []
    categories, constant = [], []
    for name, values in frame.items():
        _check_complete(values)
        levels = _categories(values)
        if len(levels) == 1 or (not levels and _is_constant(_numbers(values))):
            constant.append(name)
        elif levels:
            categories.append((name, levels))
            sources += [(name, level) for level in levels[1:]]
        else:
            sources.append((name, None))
    if constant:
        warn(f"Dropped the constant covariate {name_some(constant)}: it cannot tell items apart.")
    names = unique_labels(
        (name if level is None else f"{name}[{level}]" for name, level in sources), "covariate"
    )
    raw = _raw(frame, sources)
    size = abs(raw).max(0)  # keeps the squares of huge and tiny units in range
    mean, sd = (raw / size).mean(0) * size, (raw / size).std(0, ddof=1) * size
    return Covariates(names, sources, categories, mean, sd, (raw - mean) / sd)


def _as_frame(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.Series):
        table = table.to_frame()
    elif hasattr(table, "ndim") and table.ndim == 1:
        table = np.asarray(table)[:, None]
    frame = as_table(table, "covariates", labelled=True)
    unique_labels(frame.columns, "covariate")
    return frame


def match_labels(have: pd.Index, items: pd.Index, what: str) -> np.ndarray:
    """Where each item stands in `have`. The label 7 matches "7", as files hold only text."""
    rows = have.get_indexer(items)
    as_text = pd.Index([str(label) for label in have])
    if (rows < 0).any() and as_text.is_unique:
        rows = np.where(rows < 0, as_text.get_indexer(pd.Index([str(i) for i in items])), rows)
    if (rows < 0).any():
        missing, spare = items[rows < 0], have.delete(rows[rows >= 0].tolist())
        hint = suggest(missing[0], spare) or " Add it, and index the table by the items' labels."
        raise InputError(f"The {what} have no row for item {name_some(missing, 3)}.{hint}")
    return rows


def _join(table: Any, items: pd.Index) -> pd.DataFrame:
    frame = _as_frame(table)
    if isinstance(table, dict) or is_table(table):
        frame = _by_its_labels(frame, items, indexed=isinstance(table, pd.DataFrame))
    elif not isinstance(table, pd.Series):
        if len(frame) != len(items):
            raise InputError(
                f"covariates has {count(len(frame), 'row')} for {len(items)} items. "
                "Give a row per item, or a DataFrame indexed by item."
            )
        return frame.set_axis(items)
    have = unique_labels(frame.index, "covariate row")
    rows = match_labels(have, items, "covariates")
    if len(rows) < len(have):
        spare = name_some(have.delete(rows.tolist()))
        warn(f"Passed over the covariates of {spare}: not among the rankings' items.")
    return frame.iloc[rows].set_axis(items)


def _by_its_labels(frame: pd.DataFrame, items: pd.Index, indexed: bool) -> pd.DataFrame:
    """A table whose index only numbers its rows may have the items' labels in a column."""
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.start:
        return frame
    wanted = set(map(str, items))
    holders = [
        name for name, own in frame.items() if own.is_unique and wanted <= set(map(str, own))
    ]
    by_number = wanted <= set(map(str, frame.index))
    if len(holders) == 1 and not (indexed and by_number):
        if indexed:
            warn(
                f"Joined the covariates by their column {quote(holders[0])}, which holds the items."
            )
        return frame.set_index(holders[0])
    if by_number and (holders or not indexed):
        cure = f"index the table by {quote(holders[0])}" if holders else "add a column of labels"
        warn(
            "The covariates were joined by position: row 0 is item 0, and so on. If that is wrong, "
            f"{cure}."
        )
    return frame


def _check_complete(values: pd.Series) -> None:
    if values.isna().any():
        item = values.index[values.isna()][0]
        raise InputError(
            f"Item {quote(item)} has no value for the covariate {quote(values.name)}. "
            "Fill it in, or drop the column."
        )


def _categories(values: pd.Series) -> list[str]:
    """The categories of a column, baseline first; empty for numbers."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return [str(level) for level in values.cat.remove_unused_categories().cat.categories]
    if values.dtype.kind in "mMc":
        raise InputError(
            f"The covariate {quote(values.name)} has the type {values.dtype}. "
            "Turn it into real numbers or categories."
        )
    if pd.to_numeric(values, errors="coerce").notna().mean() >= 0.5:
        return []
    levels = sorted(set(values.astype(str)))
    if len(levels) == len(values) > 4:
        warn(
            f"The covariate {quote(values.name)} has another category for every item, so it "
            "explains nothing. If it holds names, drop it."
        )
    return levels


def _numbers(values: pd.Series) -> np.ndarray:
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
    for at in np.flatnonzero(~np.isfinite(numbers))[:1]:
        raise InputError(
            f"Item {quote(values.index[at])} has {quote(values.iloc[at])} for the covariate "
            f"{quote(values.name)}, which is not a finite number. Correct it, or make the column "
            "categorical."
        )
    return numbers


def _is_constant(numbers: np.ndarray) -> bool:
    return bool(np.ptp(numbers) <= 1e-14 * abs(numbers).max())


def _raw(frame: pd.DataFrame, sources: list[tuple[Any, str | None]]) -> np.ndarray:
    raw = np.empty((len(frame), len(sources)))
    for at, (name, level) in enumerate(sources):
        raw[:, at] = _numbers(frame[name]) if level is None else frame[name].astype(str) == level
    return raw
