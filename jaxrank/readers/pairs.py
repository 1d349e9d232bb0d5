"""Tables with a row per comparison or match."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, count, name_some, quote
from jaxrank.rankings import matches, outcomes
from jaxrank.rankings.data import MatchColumns
from jaxrank.rankings.outcomes import DRAW, LEFT, RIGHT
from jaxrank.rankings.rankings import Rankings
from jaxrank.rankings.validation import CycleError
from jaxrank.readers import words
from jaxrank.readers.build import Options, counts_in, labels_in
from jaxrank.readers.grid import Grid
from jaxrank.readers.records import (
    candidates,
    context_in,
    context_roles,
    find_columns,
    missing,
    take_columns,
)
from jaxrank.readers.source import Notes

_SAMPLE = 2000  # rows
_MARKS = (
    ("home", "away|visitor"),
    ("white", "black"),
    ("left", "right"),
    ("1", "2"),
    ("a", "b"),
    ("h", "a"),
)
_DRAWN = r"(n |num |no )?(draws?|ties|drawn|tied)"
_GOALS, _WINS = "scores?|goals?|points?|pts|runs|sets|ftg|g", "wins?|won|victories"
_OUTCOME = re.compile(r"ftr?|res|(final |full ?time )?(score|result)|score ?line")


def _split(title: str) -> str:
    spaced = words.in_words(title)
    return {"fthg": "h ftg", "ftag": "a ftg"}.get(spaced, spaced)


def _twins(grid: Grid, stem: str) -> list[tuple[int, int]]:
    """Pairs of columns whose titles are one stem, marked as each side's."""
    titles = [(at, _split(title)) for at, title in enumerate(grid.header) if at not in grid.ranked]

    def marked(mark: str) -> dict[str, int]:
        pattern = re.compile(rf"(?:{mark}) (?:team )?({stem})|({stem}) (?:team )?(?:{mark})")
        return {m[1] or m[2]: at for at, title in titles if (m := pattern.fullmatch(title))}

    sides = ((marked(left), marked(right)) for left, right in _MARKS)
    return [
        (at, right[name]) for left, right in sides for name, at in left.items() if name in right
    ]


def _sides(grid: Grid, options: Options) -> dict[str, int]:
    named = find_columns(grid, options, ("left", "right"))
    if len(named) == 2 or {"left", "right"} & options.columns.keys():
        return named
    for left, right in _twins(grid, r"(?!(?:rank|choice|place|pref)\b)[a-z]+"):
        stem = re.sub(r"\b(1|a)\b", "", _split(grid.header[left])).strip()
        third = any(_split(title) in (f"{stem} 3", f"{stem} c") for title in grid.header)
        if not third and not re.fullmatch(f"(.* )?({_GOALS}|{_WINS})", stem):
            return {"left": left, "right": right}
    return {}


def _result(grid: Grid, options: Options, sides: dict[str, int]) -> dict[str, int]:
    """The columns that say how a match between two sides ended."""
    if "winner" not in options.columns:
        for kind, stem in (("wins", _WINS), ("goals", _GOALS)):
            if (twins := _twins(grid, stem)) and not candidates(grid, options, "winner"):
                return {f"left side's {kind}": twins[0][0], f"right side's {kind}": twins[0][1]}
    if found := find_columns(grid, options, ("winner",)):
        return found
    free = [at for at in range(len(grid.header)) if at not in sides.values()]
    titled = [at for at in free if _OUTCOME.fullmatch(_split(grid.header[at]))]
    scored = [
        at
        for at in free
        if np.mean(
            [bool(outcomes.SCORE_LINE.fullmatch(c)) for c in grid.cells[1:_SAMPLE, at]] or [False]
        )
        > 0.5
        and not words.has_role(grid.header[at], "aside")
    ]
    chosen = titled or scored
    if len(chosen) > 1:
        raise InputError(
            f"The columns {name_some(grid.header[at] for at in chosen)} could each be the outcome. "
            "Name one with winner=."
        )
    return {"winner": chosen[0]} if chosen else {}


def is_pairs(grid: Grid, options: Options) -> bool:
    if candidates(grid, options, "winner") and candidates(grid, options, "loser"):
        return True
    sides = _sides(grid, options)
    if len(sides) < 2:
        return False
    # Two named sides are a match even without an outcome, unless they hold ranks.
    named = words.has_role(grid.header[sides["left"]], "left")
    text = np.isinf(words.rank_values(grid.cells[1:_SAMPLE, sides["left"]])).any()
    return bool(_result(grid, options, sides)) or bool(named and text)


def read_pairs(grid: Grid, options: Options, notes: Notes) -> Rankings:
    notes.say("Layout: pairs, a row per comparison.")
    sides = {} if candidates(grid, options, "loser") else _sides(grid, options)
    at = (
        sides | _result(grid, options, sides)
        if sides
        else find_columns(grid, options, ("winner", "loser"))
    )
    for role in ("left", "right") if sides else ("winner", "loser"):
        if role not in at:
            raise missing(grid, role)
    if len(at) == len(sides):
        raise missing(grid, "winner")
    at |= {
        r: c
        for r, c in find_columns(grid, options, ("ranker", "counts")).items()
        if c not in at.values()
    }
    drawn = [c for c, title in enumerate(grid.header) if re.fullmatch(_DRAWN, _split(title))]
    if "left side's wins" in at and drawn and options.ties:
        at["draws"] = drawn[0]
    if options.advantage and not sides:
        raise InputError(
            "advantage=True needs the two sides of each match, and this file names a winner and a "
            "loser. Give it columns such as left, right and winner."
        )
    context = matches.context_columns(options.context, options.advantage)
    of_context = context_roles(grid, (title for own in context.values() for title in own))
    rows = _rows(grid, at, take_columns(grid, at | of_context, notes), tuple(context.values()))
    rows = rows.usable(notes.flag, draws=options.ties is not None)
    if options.of_matches:
        titles = [grid.header[at[role]] for role in list(at)[:2]]
        ranker = grid.header[at["ranker"]] if "ranker" in at else None
        columns = MatchColumns(titles[0], titles[1], ranker, tuple(context.values()))
        return Rankings(rows.data(tuple(context), columns))
    games = bool(sides) and ("winner" not in at or words.has_role(grid.header[at["left"]], "game"))
    counted = "left side's wins" in at
    return _rankings(rows, options.independent or counted or (games and "ranker" not in at), notes)


def _rows(
    grid: Grid,
    at: dict[str, int],
    columns: dict[str, np.ndarray],
    context: tuple[tuple[Hashable, ...], ...],
) -> matches.Rows:
    lines = grid.lines[1:]
    times = counts_in(columns["counts"], lines) if "counts" in columns else np.ones(len(lines))
    times = times if grid.times is None else times * grid.times[1:]
    rows, sides = np.arange(len(lines)), ("left", "right")

    def where(row: int) -> str:
        return f"line {lines[rows[row]]}"

    if "left" not in at:
        left, right = labels_in(columns["winner"], lines, "winner"), columns["loser"]
        side = np.full(len(lines), LEFT)
    else:
        left, right = columns["left"], columns["right"]
        if "winner" in at:
            titles = [grid.header[at[role]] for role in (*sides, "winner")]
            side = outcomes.by_outcome(left, right, columns["winner"], titles, where)
        elif "left side's goals" in at:
            side = outcomes.by_goals(*(_goals(columns[f"{s} side's goals"], lines) for s in sides))
        else:
            kinds = [
                kind for kind in ("left side's wins", "right side's wins", "draws") if kind in at
            ]
            times = np.stack([counts_in(columns[kind], lines) * times for kind in kinds], 1).ravel()
            rows, side = (
                np.repeat(rows, len(kinds)),
                np.tile([LEFT, RIGHT, DRAW][: len(kinds)], len(rows)),
            )
    gaps = matches.differences(lambda title: context_in(grid, title), context, len(lines))
    ranker = columns["ranker"][rows] if "ranker" in columns else None
    return matches.Rows(left[rows], right[rows], side, times, ranker, gaps[rows], where)


def _goals(cells: np.ndarray, lines: np.ndarray) -> np.ndarray:
    goals = words.rank_values(cells)
    for row in np.flatnonzero(np.isinf(goals))[:1]:
        raise InputError(
            f"Line {lines[row]} has the score {quote(cells[row])}. Use a number, or leave it blank."
        )
    return goals


def _rankings(rows: matches.Rows, independent: bool, notes: Notes) -> Rankings:
    if independent:
        return Rankings(rows.data())
    if rows.ranker is None:
        notes.flag(
            "No column names the ranker, so all pairs count as one ranker's. To name one, pass "
            "ranker=."
        )
    used, swapped = rows.times > 0, rows.side == RIGHT
    pairs = {
        "winner": np.where(swapped, rows.right, rows.left),
        "loser": np.where(swapped, rows.left, rows.right),
    }
    ranker = None if rows.ranker is None else "ranker"
    table = pd.DataFrame(pairs | ({ranker: rows.ranker} if ranker else {}), dtype=object)[used]
    try:
        rankings = Rankings.from_pairs(table, ranker=ranker)
    except CycleError:
        if ranker is not None:
            raise
        notes.flag("The results contradict each other, so each was taken as an independent game.")
        return Rankings(rows.data())
    if repeats := int(rows.times.sum()) - len(table.drop_duplicates()):
        notes.flag(
            f"Merged {count(repeats, 'repeated pair')}. To count each, pass independent=True."
        )
    return rankings
