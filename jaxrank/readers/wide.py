"""Tables of ranks or orderings, either way round: parting labels from answers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, name_some, quote
from jaxrank.rankings import shape
from jaxrank.rankings.rankings import Rankings
from jaxrank.readers import build, orderings, words
from jaxrank.readers.build import Answers, Options
from jaxrank.readers.columns import (
    SAMPLE,
    count_column,
    first_column_labels,
    has_header,
    label_column,
    other_columns,
)
from jaxrank.readers.grid import Grid
from jaxrank.readers.records import find_column
from jaxrank.readers.source import Notes

DESCRIPTIONS = {
    "ranks": "ranks, a row per ranker",
    "ranks-by-item": "ranks, a row per item",
    "orderings": "orderings, a row per ranker",
    "orderings-by-place": "orderings, a column per ranker",
}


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
    if not has_header(grid, options):
        notes.say("There is no header row.")
        if first_column_labels(None, grid.cells[:SAMPLE]):
            return Wide(grid.cells[:, 1:], grid.lines, None, None, grid.cells[:, 0])
        return Wide(grid.cells, grid.lines, None)
    header, body = grid.header, grid.rows(slice(1, None))
    if not len(body.cells):
        raise InputError("There is a header but no data. Check that the whole file was saved.")
    group, counts = (find_column(grid, options, role) for role in ("group", "counts"))
    if counts is None:
        counts = count_column(header, body.cells[:SAMPLE], grid.ranked)
    free, sample = [c for c in range(len(header)) if c not in (group, counts)], body.cells[:SAMPLE]
    role = next((role for role in ("ranker", "item") if role in options.columns), None)
    label = (
        grid.column_named(options.columns[role], role)
        if role
        else label_column(header, sample, free, grid.ranked)
    )
    other = other_columns(header, sample, [c for c in free if c != label], label)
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
    if (len(values) < 4 or len(found) > 1) and shape.well_formed(values).all():  # or true ties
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
