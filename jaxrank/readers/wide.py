"""Tables of ranks or orderings, either way round: parting labels from answers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, name_some, quote
from jaxrank.rankings import shape
from jaxrank.rankings.rankings import Rankings
from jaxrank.readers import build, orderings, words
from jaxrank.readers.build import Answers, Options
from jaxrank.readers.grid import Grid
from jaxrank.readers.records import find_column
from jaxrank.readers.source import Notes

DESCRIPTIONS = {
    "ranks": "ranks, a row per ranker",
    "ranks-by-item": "ranks, a row per item",
    "orderings": "orderings, a row per ranker",
    "orderings-by-place": "orderings, a column per ranker",
}
_LABEL_ROLES = ("ranker", "item", "rank", "label")
SAMPLE = 5000  # rows that decide what a column is


@dataclass(frozen=True)
class Wide:
    """The answers, apart from the header and the columns that describe a row."""

    cells: np.ndarray
    lines: np.ndarray
    titles: list[str] | None
    corner: str | None = None  # the title of the labels
    labels: np.ndarray | None = None
    groups: np.ndarray | None = None
    counts: np.ndarray | None = None


def _has_header(grid: Grid, options: Options) -> bool:
    if options.header is not None:
        return options.header
    first, rest = grid.cells[0, 1:], grid.cells[1:SAMPLE]
    if not grid.header[0] and (rest[:, 0] != "").all():
        return True
    if any(
        words.has_role(grid.header[0], role)
        for role in ("ranker", "item", "rank", "counts", "label")
        if grid.header[0]
    ):
        return True
    values = words.rank_values(first)
    if (
        not all(cell[:1].isdigit() or cell.casefold() in words.BLANKS for cell in first)
        or np.isinf(values).any()
    ):
        # Names are a header, unless they are items that other rows list too.
        return words.places(first.tolist()) is not None or not set(first) & set(rest.ravel()) - {""}
    if words.places(first.tolist()) is not None and not set(first) & set(rest.ravel()):
        return True
    whole = words.rank_values(grid.cells[0])
    if np.array_equal(whole, np.arange(len(whole))) and "0" not in rest:
        return True  # as pandas numbers its columns
    counting = np.array_equal(values, values[0] + np.arange(len(values))) and values[0] <= 2
    unlike = not set(first) & set(rest.ravel()) and np.nanmin(values, initial=np.inf) > len(whole)
    if counting or unlike:
        raise InputError(
            f"The first row ({name_some(grid.header)}) could be a header or an answer. "
            "Pass header=True or header=False."
        )
    return False


def _first_column_labels(corner: str | None, cells: np.ndarray) -> bool:
    first, rest = cells[:, 0], cells[:, 1:]
    if corner is not None and any(words.has_role(corner, role) for role in _LABEL_ROLES):
        return True
    values, distinct = words.rank_values(cells), len(set(first)) == len(first)
    if np.isinf(values[:, 1:]).sum() > np.isfinite(values[:, 1:]).sum():
        # Among names, labels are those that never recur, under a title that is no place.
        untitled = corner is None or not (
            words.are_neutral([corner]) or words.places([corner]) is not None
        )
        return untitled and distinct and min(rest.shape) > 1 and not set(first) & set(rest.ravel())
    if np.isinf(values[:, 0]).mean() > 0.5:
        return True
    if not distinct or np.isinf(values).any() or shape.well_formed(values).all():
        return False
    if len(first) > 1 and words.places(first.tolist()) is not None:
        return words.places(rest[:, 0].tolist()) is None
    # Numbers that never repeat are ids if the rows are rankings only without them.
    better_without = (
        shape.well_formed(values[:, 1:]).mean() >= 0.9 > shape.well_formed(values).mean() + 0.3
    )
    is_place = corner is not None and words.places([corner]) is not None
    return better_without and not is_place and not shape.well_formed(values.T).all()


def _label_column(
    header: list[str], sample: np.ndarray, free: list[int], ranked: frozenset[int]
) -> int | None:
    known = [
        c
        for c in free
        if c not in ranked
        and any(words.has_role(header[c], role) for role in ("ranker", "item", "rank"))
    ]
    if len(known) == 1:
        return known[0]
    free = [c for c in free if not words.has_role(header[c], "aside")]
    return (
        free[0]
        if len(free) > 1
        and free[0] not in ranked
        and _first_column_labels(header[free[0]], sample[:, free])
        else None
    )


def _count_from_one(header: list[str], places: list[int]) -> bool:
    return sorted(words.rank_value(header[c]) for c in places) == list(range(1, len(places) + 1))


def strangers(cells: np.ndarray) -> np.ndarray:
    """By column: whether it varies, and yet none of its values occurs in another column."""
    codes, distinct = pd.factorize(cells.ravel())
    codes = codes.reshape(cells.shape)
    seen = np.unique(codes * cells.shape[1] + np.arange(cells.shape[1]))
    value, column = np.divmod(
        seen[~orderings.empty_places(distinct)[seen // cells.shape[1]]], cells.shape[1]
    )
    shared = np.bincount(column, np.bincount(value)[value] > 1, cells.shape[1])
    return (shared == 0) & (np.bincount(column, minlength=cells.shape[1]) > 1)


def _no_places(header: list[str], sample: np.ndarray, columns: list[int]) -> list[int]:
    """Titled columns of a table of names that share no value with the rest, which do share."""
    apart = strangers(sample[:, columns])
    rest = sample[:, columns][:, ~apart]
    named = rest[~orderings.empty_places(rest)] if rest.size else rest
    if (~apart).sum() < 2 or 2 * len(set(named.ravel())) > named.size + 1:
        return []
    return [
        c
        for c, own in zip(columns, apart, strict=True)
        if own and not words.are_neutral([header[c]])
    ]


def _other_columns(
    header: list[str], sample: np.ndarray, free: list[int], label: int | None
) -> list[int]:
    """The columns that hold something else than answers: times, ids, comments."""
    places = [c for c in free if words.places([header[c]]) is not None]
    if len(places) > 1 and (len(places) >= len(free) / 3 or _count_from_one(header, places)):
        return [c for c in free if c not in places]
    values = words.rank_values(sample)
    has_ranks = np.isfinite(values).any(0)
    other = [c for c in free if words.has_role(header[c], "aside") and not has_ranks[c]]
    other += [
        c for c in free if label is not None and c < label and words.has_role(header[c], "label")
    ]
    text = [c for c in free if c not in other and not has_ranks[c] and np.isinf(values[:, c]).any()]
    answers = [c for c in free if c not in other + text]
    # Text is foreign to a table of ranks, but not to one of items that have both names and numbers.
    by_place = label is not None and words.has_role(header[label], "rank")
    if (
        len(text) < len(answers)
        and not by_place
        and not set(sample[:, text].ravel()) & set(sample[:, answers].ravel()) - {""}
    ):
        other += text
    elif len(text) > len(answers):
        other += _no_places(header, sample, [c for c in free if c not in other])
    return sorted(other)


def ranked_columns(grid: Grid) -> frozenset[int]:
    """The columns of a table of clean ranks under a header, if it is one. They are items."""
    ranks = words.rank_values(grid.cells[1:SAMPLE])
    numeric = np.flatnonzero(np.isfinite(ranks).any(0) & ~np.isinf(ranks).any(0))
    for columns in (numeric, numeric[1:]):  # the first may number the rankers
        own = ranks[:, columns]
        if len(columns) > 2 and len(own) > 1 and shape.strict(own).all() and np.nanmax(own) > 2:
            # Counts of 3, 3 and 3 beside ranks of two items are clean by chance.
            last = own[:, -1]
            if len(columns) > 3 or (last != last[0]).any():
                return frozenset(columns.tolist())
    return frozenset()


def _count_column(header: list[str], sample: np.ndarray, ranked: frozenset[int]) -> int | None:
    """Titles that may mean a count, or an item or ranker: their values and neighbours decide."""
    if header[-1] == "n" and "m" not in header and len(header) - 1 not in ranked:
        return len(header) - 1
    values = words.rank_values(sample)
    if np.isinf(values).sum() < np.isfinite(values).sum() and not any(
        map(words.place_inside, header)
    ):
        return None
    for at, title in enumerate(header):
        whole = np.isfinite(values[:, at]).all() and (values[:, at] % 1 == 0).all()
        ids = (
            (np.diff(values[:, at]) > 0).all() and title.casefold() in ("voters", "ballots")
            if whole
            else False
        )
        if whole and not ids and title.casefold() in ("n", "voters", "ballots", "weight", "times"):
            return at
    return None


def split(grid: Grid, options: Options, notes: Notes) -> Wide:
    if grid.cells.shape[1] < 2:
        raise InputError(
            "There is only one column. Separate the cells with commas, semicolons or tabs."
        )
    across, down = grid.header[1:], grid.cells[1 : len(grid.header), 0].tolist()
    named = np.isinf(words.rank_values(grid.cells[0, 1:])).all()
    if (
        len(grid.cells) == len(grid.header) > 3
        and named
        and set(across) == set(down)
        and np.isfinite(words.rank_values(grid.cells[1:, 1:])).mean() > 0.4
    ):
        raise InputError(
            "Rows and columns have the same labels, so this is a table of wins and not of ranks. "
            "Give a row for each pair, with the columns winner, loser and count."
        )
    if not _has_header(grid, options):
        notes.say("There is no header row.")
        if _first_column_labels(None, grid.cells[:SAMPLE]):
            return Wide(grid.cells[:, 1:], grid.lines, None, None, grid.cells[:, 0])
        return Wide(grid.cells, grid.lines, None)
    header, body = grid.header, grid.rows(slice(1, None))
    if not len(body.cells):
        raise InputError("There is a header but no data. Check that the whole file was saved.")
    group, counts = (find_column(grid, options, role) for role in ("group", "counts"))
    if counts is None:
        counts = _count_column(header, body.cells[:SAMPLE], grid.ranked)
    free, sample = [c for c in range(len(header)) if c not in (group, counts)], body.cells[:SAMPLE]
    role = next((role for role in ("ranker", "item") if role in options.columns), None)
    label = (
        grid.column_named(options.columns[role], role)
        if role
        else _label_column(header, sample, free, grid.ranked)
    )
    other = _other_columns(header, sample, [c for c in free if c != label], label)
    answers = [c for c in free if c != label and c not in other]
    _check_answers(header, body, answers, label, grid.ranked)
    if other:
        notes.flag(f"Passed over the columns {name_some((header[c] for c in other), 12)}.")
    return Wide(
        body.cells[:, answers],
        body.lines,
        [header[c] for c in answers],
        corner=None if label is None else role or header[label],
        labels=None if label is None else body.cells[:, label],
        groups=None
        if group is None
        else build.labels_in(body.cells[:, group], body.lines, "group"),
        counts=None if counts is None else build.counts_in(body.cells[:, counts], body.lines),
    )


def _check_answers(
    header: list[str], body: Grid, answers: list[int], label: int | None, ranked: frozenset[int]
) -> None:
    if not answers:
        raise InputError(
            f"None of the columns {name_some(header)} holds ranks or items. Check the file."
        )
    for c in (c for c in answers if not header[c]):
        raise InputError(
            f"Line {body.lines[np.argmax(body.cells[:, c] != '')]} has a value in column {c + 1}, "
            "which has no header. Give it one, or quote labels that hold the delimiter."
        )
    labels = [] if label is None else [*body.cells[:SAMPLE, label], body.cells[-1, label]]
    for title in [*(header[c] for c in answers if c not in ranked), *labels]:
        if words.has_role(title, "summary"):
            raise InputError(
                f"{quote(title)} looks like a summary, not a ranker or an item. Remove or rename "
                "it."
            )


def answers_of(wide: Wide, layout: str) -> Answers:
    """The table with a row per ranker."""
    rows, columns = wide.cells.shape
    titles = wide.titles or [str(n) for n in range(1, columns + 1)]

    def where(row: int, column: int) -> str:
        return f"Line {wide.lines[row]}, column {quote(titles[column])}"

    if layout in ("ranks", "orderings"):
        labels = (
            build.numbered(rows)
            if wide.labels is None
            else pd.Index(build.labels_in(wide.labels, wide.lines, "ranker"))
        )
        return Answers(wide.cells, titles, labels, where, wide.counts)
    names = [str(n) for n in range(1, rows + 1)]
    if wide.labels is not None:
        names = build.labels_in(wide.labels, wide.lines, "label").tolist()
        if layout == "orderings-by-place" and np.isfinite(words.rank_values(wide.labels)).all():
            names = [f"place {words.rank_value(name):g}" for name in names]
            if len(set(names)) < len(names):
                raise InputError(
                    "Two rows have the same place. For ties, use a table of ranks or a long table."
                )
    rankers = pd.Index(wide.titles) if wide.titles else build.numbered(columns)
    return Answers(wide.cells.T, names, rankers, lambda row, column: where(column, row))


def without_intruders(wide: Wide, options: Options, notes: Notes) -> Wide:
    """Pass over the titled columns that break otherwise clean ranks, such as ids and codes."""
    values = words.rank_values(wide.cells[:SAMPLE])
    by_row = options.layout in (None, "ranks") and not words.has_role(wide.corner or "", "item")
    if not by_row or options.higher_is_better or wide.titles is None or np.isinf(values).any():
        return wide
    found = shape.intruders(values)
    titles = [wide.titles[c] for c in found]
    maybe_by_item = (
        not words.has_role(wide.corner or "", "ranker") and shape.well_formed(values.T).all()
    )
    if not found or (options.layout is None and maybe_by_item):
        return wide
    if len(values) < 4 and shape.well_formed(values).all():  # a few rows may tie so by chance
        notes.flag(shape.intruder_note(list(titles)))
        return wide
    notes.flag(f"Passed over the columns {name_some(titles)}: without them, each row is a ranking.")
    kept = [c for c in range(len(wide.titles)) if c not in found]
    return replace(wide, cells=wide.cells[:, kept], titles=[wide.titles[c] for c in kept])


def _flag_codes(answers: Answers, notes: Notes) -> None:
    """Among rankers without ties, one with little else may be a column of codes."""
    ranks = words.rank_values(answers.cells[:, :SAMPLE])
    clean = shape.strict(ranks)
    if clean.sum() >= max(2, len(clean) - 3) and not clean.all() and len(answers.titles) <= SAMPLE:
        notes.flag(
            f"Only {name_some(answers.rankers[~clean])} has ties or gaps. If it is no ranker, "
            "remove that column."
        )


def read_wide(wide: Wide, layout: str, options: Options, notes: Notes) -> Rankings:
    notes.say(
        f"Layout: {DESCRIPTIONS[layout]}{', within groups' if wide.groups is not None else ''}."
    )
    if wide.counts is not None and layout not in ("ranks", "orderings"):
        raise InputError(
            "A column of counts needs a row per ranker. Transpose the table, or remove the column."
        )
    if wide.groups is not None and layout != "ranks-by-item":
        raise InputError(
            "A group column needs a row per item. Remove it, or use a long table for several "
            "lists a ranker."
        )
    answers = answers_of(wide, layout)
    if layout == "ranks-by-item" and wide.groups is None and not options.higher_is_better:
        _flag_codes(answers, notes)
    if layout.startswith("orderings"):
        return orderings.from_places(answers, options, notes)
    return build.from_ranks(
        answers, options, notes, None if wide.groups is None else wide.groups.tolist()
    )
