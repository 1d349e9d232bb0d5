"""Tables of ranks or orderings, either way round: parting labels from answers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, name_some, quote
from jaxrank.rankings.rankings import Rankings
from jaxrank.readers import build, words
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
    if corner is not None and any(
        words.has_role(corner, r) for r in ("ranker", "item", "rank", "label")
    ):
        return True
    values, others = words.rank_values(first), words.rank_values(rest)
    if (
        np.isinf(others).sum() > np.isfinite(others).sum()
    ):  # among names, labels are the ones that never recur
        return (
            len(set(first)) == len(first)
            and not set(first) & set(rest.ravel())
            and rest.shape[1] > 1
            and (corner is None or words.rank_value(corner) == np.inf)
            and len(first) > 1
            and (corner is None or not words.are_neutral([corner]))
        )
    if np.isinf(values).mean() > 0.5 or (
        len(first) > 1
        and words.places(first.tolist()) is not None
        and words.places(rest[:, 0].tolist()) is None
        and not words.well_formed(np.column_stack([values, others])).all()
    ):
        return True
    # Numbers that never repeat are ids if the rows are rankings only without them.
    whole = np.column_stack([values, others])
    if len(set(first)) < len(first) or np.isinf(whole).any() or words.well_formed(whole).all():
        return False
    by_row = words.well_formed(others).mean() >= 0.9 and words.well_formed(whole).mean() < 0.6
    return by_row and not words.well_formed(whole.T).all()


def split(grid: Grid, options: Options, notes: Notes) -> Wide:
    if grid.cells.shape[1] < 2:
        raise InputError(
            "There is only one column. Separate the cells with commas, semicolons or tabs."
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
    if counts is None and header[-1] == "n" and "m" not in header:
        counts = len(header) - 1
    named = [
        grid.column_named(options.columns[r], r) for r in ("ranker", "item") if r in options.columns
    ]
    left = [c for c in range(len(header)) if c not in (group, counts, *named)]
    sample = body.cells[:SAMPLE]
    numbers = np.isfinite(words.rank_values(sample))
    aside = [
        c
        for c in left
        if words.has_role(header[c], "aside")
        and not (numbers[:, c].any() and numbers[:, left].any(0).all())
    ]
    left = [c for c in left if c not in aside]
    known = [
        c for c in left if words.has_role(header[c], "ranker") or words.has_role(header[c], "item")
    ]
    label = named[0] if named else known[0] if len(known) == 1 else None
    if label is None and len(left) > 1 and _first_column_labels(header[left[0]], sample[:, left]):
        label = left[0]
    aside += [
        c
        for c in left
        if c != label
        and words.has_role(header[c], "label")
        and c < (label or 0) + 2
        and (c < (label or 0) or not numbers[:, c].any())
    ]
    left = [c for c in left if c != label and c not in aside]
    text = [
        c
        for c in left
        if not numbers[:, c].any() and np.isinf(words.rank_values(sample[:, c])).any()
    ]
    places = [c for c in left if words.places([header[c]]) is not None]
    if len(places) > 1 and len(places) >= len(left) / 2:
        aside += [c for c in left if c not in places]
    elif len(text) < len(left) / 2:
        aside += text
    left = [c for c in left if c not in aside]
    if not left:
        raise InputError(
            f"None of the columns {name_some(header)} holds ranks or items. Check the file."
        )
    for c in (c for c in left if not header[c]):
        raise InputError(
            f"Line {body.lines[np.argmax(body.cells[:, c] != '')]} has a value in column {c + 1}, which has no "
            "header. Give it one, or put quotation marks around labels that hold the delimiter."
        )
    if aside:
        notes.flag(f"Passed over the columns {name_some((header[c] for c in sorted(aside)), 8)}.")
    for title in [header[left[-1]], *([] if label is None else [body.cells[-1, label]])]:
        if words.has_role(title, "summary"):
            raise InputError(
                f"{quote(title)} looks like a summary, not a ranker or an item. Remove or rename it."
            )
    wide = Wide(body.cells[:, left], body.lines, [header[c] for c in left])
    if label is not None:
        corner = next(
            (role for role in ("ranker", "item") if role in options.columns), header[label]
        )
        wide = replace(wide, corner=corner, labels=body.cells[:, label])
    if group is not None:
        wide = replace(wide, groups=build.labels_in(body.cells[:, group], body.lines, "group"))
    if counts is not None:
        wide = replace(wide, counts=build.counts_in(body.cells[:, counts], body.lines))
    return wide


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
            "A group column needs a row per item. Remove it, or use a long table for several lists a ranker."
        )
    answers = answers_of(wide, layout)
    if layout.startswith("orderings"):
        return build.from_places(answers, options, notes)
    return build.from_ranks(
        answers, options, notes, None if wide.groups is None else wide.groups.tolist()
    )
