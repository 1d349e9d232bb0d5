"""Covariates: joined to the items or the rankers by label, coded and standardised."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, capital, count, name_some, note, quote, suggest, warn
from jaxrank.rankings.data import Data
from jaxrank.rankings.validation import as_table, is_table, unique_labels

READ_WITH = "jaxrank_warnings"  # in the `attrs` of a table from a file
MISSING = "missing"  # the category of a gap, and the indicator of one among numbers


@dataclass(frozen=True, eq=False)
class Covariates:
    """The standardised design matrix, and what it takes to code new items in the same way."""

    names: pd.Index
    sources: list[tuple[Any, str | None]]  # by covariate: its column, and its category if any
    categories: list[tuple[Any, list[str]]]  # by categorical column: every category
    mean: np.ndarray
    sd: np.ndarray
    values: np.ndarray  # [item or ranker, covariate]
    fills: bool = False  # whether gaps are taken

    def code(self, table: Any) -> tuple[pd.Index, np.ndarray]:
        """The labels and standardised rows of new items."""
        frame = _as_frame(table).rename_axis("item")
        labels = unique_labels(frame.index, "new item")
        for name in dict.fromkeys(source for source, _ in self.sources):
            if name not in frame.columns:
                raise InputError(
                    f"The new items lack the covariate {quote(name)}. Add that column."
                    f"{suggest(name, frame.columns)}"
                )
            _check_complete(frame[name], self.fills)
        for name, known in self.categories:
            for item, value in frame[name].dropna().astype(str).items():
                if value not in known:
                    raise InputError(
                        f"Item {quote(item)} has {quote(value)} for {quote(name)}, which no fitted "
                        f"item has. Use one of {name_some(known, 10)}."
                    )
        raw = _raw(frame, self.sources)
        for at, (name, _) in enumerate(self.sources):
            if (name, MISSING) not in self.sources:  # the fit met no gap here
                raw[frame[name].isna(), at] = np.nan
        _warn_of_gaps(frame[list(dict.fromkeys(source for source, _ in self.sources))])
        return labels, np.nan_to_num((raw - self.mean) / self.sd)

    def of_one(self, given: Any) -> np.ndarray:
        """The standardised row of a ranker with these values, and the rest at their means."""
        if not isinstance(given, Mapping | pd.Series):
            raise InputError('given must map covariates to values, such as {"age": 40}.')
        row, known = np.zeros(len(self.names)), dict.fromkeys(name for name, _ in self.sources)
        for name, value in given.items():
            if name not in known:
                raise InputError(
                    f"given names {quote(name)}, which is not among the ranker covariates "
                    f"{name_some(known, 10)}.{suggest(name, known)}"
                )
            levels = dict(self.categories).get(name)
            number = pd.to_numeric(pd.Series([value], dtype=object), errors="coerce").iloc[0]
            if str(value) not in levels if levels else not np.isfinite(float(number)):
                wanted = f"one of {name_some(levels, 10)}" if levels else "a finite number"
                raise InputError(f"given has {quote(value)} for {quote(name)}. Use {wanted}.")
            for at, (source, level) in enumerate(self.sources):
                if source == name:
                    raw = float(number if level is None else str(value) == level)
                    row[at] = (raw - self.mean[at]) / self.sd[at]
        return row


def item_covariates(table: Any, data: Data, fills: bool = False) -> Covariates:
    _check_not_swapped(
        table, data.items, data.rankers, "covariates", "rankers", "ranker_covariates"
    )
    return prepare_covariates(table, data.items, "item", fills)


def ranker_covariates(table: Any, data: Data, fills: bool = False) -> Covariates:
    """Rankers that counts made share the row that was counted, unless each has its own."""
    if table is None:
        return prepare_covariates(None, data.rankers, "ranker")
    if data.anonymous:
        raise InputError(
            "ranker_covariates= needs rankers, and these matches name none. Name their column with "
            "ranker=."
        )
    _check_not_swapped(table, data.rankers, data.items, "ranker_covariates", "items", "covariates")
    if data.copies is None:
        return prepare_covariates(table, data.rankers, "ranker", fills)
    frame, (rows, row) = _as_frame(table), data.copies
    if len(frame) != len(rows) and _holds(frame, data.rankers):
        return prepare_covariates(table, data.rankers, "ranker", fills)
    counted, row = np.unique(row, return_inverse=True)
    return _standardised(_join(table, rows[counted], "ranker").iloc[row], fills)


def _holds(frame: pd.DataFrame, labels: pd.Index) -> bool:
    wanted = set(map(str, labels))
    return any(
        len(own) >= len(wanted) and wanted <= set(map(str, own))
        for own in (frame.index, *(values for _, values in frame.items()))
    )


def _check_not_swapped(
    table: Any, own: pd.Index, other: pd.Index, argument: str, noun: str, cure: str
) -> None:
    if table is None or not (is_table(table) or isinstance(table, pd.Series)):
        return
    frame = _as_frame(table)
    if not _holds(frame, own) and len(frame) < 2 * len(other) and _holds(frame, other):
        raise InputError(f"The table in {argument}= describes the {noun}. Pass it as {cure}=.")


def prepare_covariates(
    table: Any, labels: pd.Index, noun: str = "item", fills: bool = False
) -> Covariates:
    """`noun` says whose labels these are."""
    return _standardised(
        pd.DataFrame(index=labels) if table is None else _join(table, labels, noun), fills
    )


def _standardised(frame: pd.DataFrame, fills: bool) -> Covariates:
    """Here and below, the index's name is the noun for a row."""
    sources: list[tuple[Any, str | None]] = []
    categories, constant = [], []
    for name, values in frame.items():
        _check_complete(values, fills)
        given, gaps = values.dropna(), [MISSING] * values.hasnans
        levels = _categories(given) if len(given) else [MISSING]
        if levels:
            levels = list(dict.fromkeys(levels + gaps))
            categories += [(name, levels)] * (len(levels) > 1)
            own: list[Any] = levels[1:]
        else:
            own = [None] * (not _is_constant(_numbers(given))) + gaps
        sources += [(name, level) for level in own]
        constant += [name] * (not own)
    _warn_of_gaps(frame)
    if constant:
        warn(
            f"Dropped the constant covariate {name_some(constant)}: it cannot tell "
            f"{frame.index.name}s apart."
        )
    names = unique_labels(
        (name if level is None else f"{name}[{level}]" for name, level in sources), "covariate"
    )
    raw = _raw(frame, sources)
    raw = np.where(np.isnan(raw), np.nanmean(raw, axis=0), raw) if raw.size else raw
    size = abs(raw).max(0)  # keeps the squares of huge and tiny units in range
    mean, sd = (raw / size).mean(0) * size, (raw / size).std(0, ddof=min(len(raw) - 1, 1)) * size
    return Covariates(names, sources, categories, mean, sd, (raw - mean) / sd, fills)


def _as_frame(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.Series):
        table = table.to_frame()
    elif hasattr(table, "ndim") and table.ndim == 1:
        table = np.asarray(table)[:, None]
    frame = as_table(table, "covariates", labelled=True)
    unique_labels(frame.columns, "covariate")
    return frame


def match_labels(have: pd.Index, items: pd.Index, what: str, noun: str = "item") -> np.ndarray:
    """Where each item stands in `have`. The label 7 matches "7", as files hold only text."""
    rows = have.get_indexer(items)
    as_text = pd.Index([str(label) for label in have])
    if (rows < 0).any() and as_text.is_unique:
        rows = np.where(rows < 0, as_text.get_indexer(pd.Index([str(i) for i in items])), rows)
    if (rows < 0).any():
        missing, spare = items[rows < 0], have.delete(rows[rows >= 0].tolist())
        hint = suggest(missing[0], spare) or f" Add it, and index the table by the {noun}s' labels."
        raise InputError(f"The {what} have no row for {noun} {name_some(missing, 3)}.{hint}")
    return rows


def _join(table: Any, items: pd.Index, noun: str) -> pd.DataFrame:
    frame, items = _as_frame(table), items.rename(noun)
    for message in getattr(table, "attrs", {}).get(READ_WITH, ()):
        note(message)
    if isinstance(table, dict) or is_table(table):
        frame = _by_its_labels(frame, items, indexed=isinstance(table, pd.DataFrame))
    elif not isinstance(table, pd.Series):
        if len(frame) != len(items):
            raise InputError(
                f"covariates has {count(len(frame), 'row')} for {len(items)} {noun}s. "
                f"Give a row per {noun}, or a DataFrame indexed by {noun}."
            )
        return frame.set_axis(items)
    have = unique_labels(frame.index, "covariate row")
    rows = match_labels(have, items, "covariates", noun)
    if len(rows) < len(have):
        spare = name_some(have.delete(rows.tolist()))
        warn(f"Passed over the covariates of {spare}: not among the rankings' {noun}s.")
    return frame.iloc[rows].set_axis(items)


def labelled_rows(table: Any, labels: pd.Index, needed: pd.Index, noun: str) -> pd.DataFrame:
    """The rows of those labels that the table has, among which must be the `needed` ones."""
    if not is_table(table) and not isinstance(table, dict | pd.Series):
        return _join(table, labels if len(table) == len(labels) else needed, noun)
    frame = _by_its_labels(
        _as_frame(table),
        (needed if len(needed) else labels).rename(noun),
        isinstance(table, pd.DataFrame),
    )
    have = set(map(str, frame.index)) | set(map(str, needed))
    return _join(frame, labels[[str(label) in have for label in labels]], noun)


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
                f"Joined the covariates by their column {quote(holders[0])}, which holds the "
                f"{items.name}s."
            )
        return frame.set_index(holders[0])
    if by_number and (holders or not indexed):
        cure = f"index the table by {quote(holders[0])}" if holders else "add a column of labels"
        warn(
            f"The covariates were joined by position: row 0 is {items.name} 0, and so on. If that "
            f"is wrong, {cure}."
        )
    return frame


def _check_complete(values: pd.Series, fills: bool) -> None:
    if values.hasnans and not fills:
        item = values.index[values.isna()][0]
        raise InputError(
            f"{capital(values.index.name)} {quote(item)} has no value for the covariate "
            f'{quote(values.name)}. Fill it in, drop the column, or fit with missing="fill".'
        )


def _warn_of_gaps(frame: pd.DataFrame) -> None:
    if (gaps := frame.isna()).any(axis=None):
        warn(
            f"Filled the gaps of {count(int(gaps.any(axis=1).sum()), str(frame.index.name))} in "
            "the "
            f"covariates {name_some(frame.columns[gaps.any()], 12)}. A number got its column's "
            "mean, and being missing has an effect of its own."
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
            f"The covariate {quote(values.name)} has another category for every "
            f"{values.index.name}, so it explains nothing. If it holds names, drop it."
        )
    return levels


def _numbers(values: pd.Series) -> np.ndarray:
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
    for at in np.flatnonzero(~np.isfinite(numbers))[:1]:
        raise InputError(
            f"{capital(values.index.name)} {quote(values.index[at])} has {quote(values.iloc[at])} "
            f"for the covariate {quote(values.name)}, which is not a finite number. Correct it, or "
            "make the column categorical."
        )
    return numbers


def _is_constant(numbers: np.ndarray) -> bool:
    return bool(np.ptp(numbers) <= 1e-14 * abs(numbers).max())


def _raw(frame: pd.DataFrame, sources: list[tuple[Any, str | None]]) -> np.ndarray:
    """With NaN for a gap among numbers."""
    raw = np.full((len(frame), len(sources)), np.nan)
    for at, (name, level) in enumerate(sources):
        given = frame[name].notna().to_numpy()
        if level is None:
            raw[given, at] = _numbers(frame[name][given])
        else:
            raw[:, at] = np.where(given, frame[name].astype(str) == level, level == MISSING)
    return raw
