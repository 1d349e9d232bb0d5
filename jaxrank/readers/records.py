"""Tables with a row per judgement: long tables and pairs."""

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, count, name_some, quote
from jaxrank.rankings.lists import check_cells
from jaxrank.rankings.rankings import Rankings, data_of, repeated
from jaxrank.readers import words
from jaxrank.readers.build import Options, checked_ranks, counts_in, labels_in
from jaxrank.readers.grid import Grid
from jaxrank.readers.source import Notes

_DRAWS = ("tie", "tied", "draw", "drawn", "equal", "=", "tie (bothbad)", "both bad", "both_bad")


def _matches(grid: Grid, options: Options, role: str) -> list[int]:
    if role in options.columns:
        return [grid.column_named(options.columns[role], role)]
    taken = {str(name).casefold() for name in options.columns.values()}
    titles = [
        (at, t)
        for at, t in enumerate(grid.header)
        if t.casefold() not in taken and words.has_role(t, role)
    ]
    return [at for at, title in titles if title.casefold() == role] or [at for at, _ in titles]


def find_column(grid: Grid, options: Options, role: str) -> int | None:
    found = _matches(grid, options, role)
    if len(found) > 1:
        titles = name_some(grid.header[at] for at in found)
        raise InputError(f"The columns {titles} could each be the {role}. Name one with {role}=.")
    return found[0] if found else None


def record_layout(grid: Grid, options: Options) -> str | None:
    """Which of the two layouts the headers name, if any."""

    def has(*roles: str) -> bool:
        return all(_matches(grid, options, role) for role in roles)

    if has("winner", "loser") or has("winner", "left", "right"):
        return "pairs"
    return "long" if has("item", "rank") or has("ranker", "item") else None


def _columns(
    grid: Grid, options: Options, needed: tuple[str, ...], optional: tuple[str, ...], notes: Notes
) -> dict[str, np.ndarray]:
    at = {
        role: found
        for role in needed + optional
        if (found := find_column(grid, options, role)) is not None
    }
    for role in needed:
        if role not in at:
            hint = (
                " Ranks count from 1 for the best; turn scores into ranks first."
                if role == "rank"
                else ""
            )
            raise InputError(
                f"None of the columns {name_some(grid.header, 10)} is known as the {role}. Name "
                f"it with {role}=.{hint}"
            )
    notes.say(
        "Columns: "
        + ", ".join(f"{quote(grid.header[c])} as the {role}" for role, c in at.items())
        + "."
    )
    if rest := [title for column, title in enumerate(grid.header) if column not in at.values()]:
        notes.flag(f"Passed over the columns {name_some(rest, 8)}.")
    columns = {role: grid.cells[1:, column] for role, column in at.items()}
    for role in columns.keys() - {"rank"}:
        labels_in(columns[role], grid.lines[1:], role)
    return columns


def read_long(grid: Grid, options: Options, notes: Notes) -> Rankings:
    notes.say("Layout: long, a row per judgement.")
    columns, lines = (
        _columns(grid, options, ("ranker", "item", "rank"), ("group", "counts"), notes),
        grid.lines[1:],
    )
    columns["rank"] = checked_ranks(columns["rank"], lambda row: f"Line {lines[row]}")
    table = pd.DataFrame(
        {role: pd.Series(values, dtype=values.dtype) for role, values in columns.items()}
    )
    rankings = Rankings.from_long(
        table, group="group" if "group" in columns else None, unranked=options.unranked
    )
    if "counts" not in columns:
        return rankings
    counts = pd.Series(counts_in(columns["counts"], lines)).groupby(columns["ranker"], sort=False)
    for ranker in counts.min().index[counts.min() < counts.max()][:1]:
        raise InputError(
            f"Ranker {quote(ranker)} has different counts on different lines. Make them equal."
        )
    return Rankings(repeated(data_of(rankings), counts.min()))


def read_pairs(grid: Grid, options: Options, notes: Notes) -> Rankings:
    notes.say("Layout: pairs, a row per comparison.")
    sided = (
        find_column(grid, options, "loser") is None
        and find_column(grid, options, "left") is not None
    )
    roles = ("left", "right", "winner") if sided else ("winner", "loser")
    columns, lines = _columns(grid, options, roles, ("ranker", "counts"), notes), grid.lines[1:]
    times = counts_in(columns.pop("counts"), lines) if "counts" in columns else np.ones(len(lines))
    if sided:
        left, right = columns.pop("left"), columns.pop("right")
        titles = [grid.header[_matches(grid, options, side)[0]] for side in ("left", "right")]
        side = _winning_side(left, right, columns["winner"], titles, lines)
        columns |= {
            "winner": np.where(side == 1, right, left),
            "loser": np.where(side == 1, left, right),
        }
        if (side == 2).any():
            notes.flag(
                f"Set aside {count(int(times[side == 2].sum()), 'drawn pair')}: a draw carries "
                "no order."
            )
            lost = (set(left) | set(right)) - set(left[side < 2]) - set(right[side < 2])
            if lost:
                notes.flag(f"Left out {name_some(sorted(lost))}, which only ever drew.")
        times = np.where(side == 2, 0, times)
    check_cells(2 * times.sum(), "Check the counts.")
    table = pd.DataFrame(columns, lines, dtype=object).iloc[
        np.repeat(np.arange(len(lines)), times.astype(int))
    ]
    if "ranker" not in columns:
        notes.flag(
            "No column names the ranker, so all pairs count as one ranker's. To name one, pass "
            "ranker=."
        )
    rankings = Rankings.from_pairs(
        table, ranker="ranker" if "ranker" in columns else None, independent=options.independent
    )
    if not options.independent and (repeats := int(table.duplicated().sum())):
        notes.flag(
            f"Merged {count(repeats, 'repeated pair')}. To count each, pass independent=True."
        )
    return rankings


def _winning_side(
    left: np.ndarray, right: np.ndarray, outcome: np.ndarray, titles: list[str], lines: np.ndarray
) -> np.ndarray:
    """0 for left, 1 for right and 2 for a draw.

    Outcomes are all words, or all the winners' labels.
    """
    known = dict.fromkeys(_DRAWS, 2)
    for number, names in enumerate(
        [("left", "a", "model_a", "model a"), ("right", "b", "model_b", "model b")]
    ):
        known |= dict.fromkeys([*names, titles[number].casefold()], number)
    codes, distinct = pd.factorize(outcome)
    by_word = np.array([known.get(word.casefold(), -1) for word in distinct], int)[codes]
    by_label = np.select([outcome == left, outcome == right, by_word == 2], [0, 1, 2], -1)
    if by_word.min(initial=0) >= 0 and by_label.min(initial=0) >= 0 and (by_word != by_label).any():
        row = np.argmax(by_word != by_label)
        raise InputError(
            f"On line {lines[row]}, the outcome {quote(outcome[row])} could be a side or an item. "
            "Write 'left' and 'right', or rename the item."
        )
    side = by_word if (by_word < 0).sum() <= (by_label < 0).sum() else by_label
    for row in np.flatnonzero(side < 0)[:1]:
        raise InputError(
            f"Line {lines[row]} has the outcome {quote(outcome[row])}. Use {quote(titles[0])}, "
            f"{quote(titles[1])} or 'tie' throughout, or else the winner's own label."
        )
    return side
