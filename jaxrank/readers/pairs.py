"""Tables with a row per comparison or match."""

import re

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, count, name_some, quote
from jaxrank.rankings.lists import check_cells
from jaxrank.rankings.rankings import Rankings
from jaxrank.rankings.validation import CycleError
from jaxrank.readers import outcomes, words
from jaxrank.readers.build import Options, counts_in, labels_in
from jaxrank.readers.grid import Grid
from jaxrank.readers.outcomes import DRAW, LEFT, RIGHT, UNPLAYED
from jaxrank.readers.records import candidates, find_columns, missing, take_columns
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
_GOALS, _WINS = "scores?|goals?|points?|pts|runs|sets|ftg|g", "wins?|won|victories"
_OUTCOME = re.compile(r"ftr?|res|(final |full ?time )?(score|result)|score ?line")


def _split(title: str) -> str:
    """ "HomeGoals", "home_goals" and "goals1" as words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z\d])|(?<=\d)(?=[A-Za-z])|[\s_.\-]+", " ", title)
    return {"fthg": "h ftg", "ftag": "a ftg"}.get(spaced.casefold(), spaced.casefold()).strip()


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
    columns, lines = take_columns(grid, at, notes), grid.lines[1:]
    times = counts_in(columns["counts"], lines) if "counts" in columns else np.ones(len(lines))
    rows, games = np.arange(len(lines)), False
    if not sides:
        left, right = labels_in(columns["winner"], lines, "winner"), columns["loser"]
        side = np.full(len(lines), LEFT)
    else:
        left, right = columns["left"], columns["right"]
        titles = [grid.header[column] for column in at.values()]
        games = "winner" not in at or words.has_role(titles[0], "game")
        if "winner" in at:
            side = outcomes.by_outcome(left, right, columns["winner"], titles, lines)
        elif "left side's goals" in at:
            side = outcomes.by_goals(*(_goals(columns[f"{s} side's goals"], lines) for s in sides))
        else:
            wins = [counts_in(columns[f"{s} side's wins"], lines) * times for s in sides]
            rows, side = np.repeat(rows, 2), np.tile([LEFT, RIGHT], len(rows))
            left, right, times = left[rows], right[rows], np.stack(wins, axis=1).ravel()
    times = _decided(left, right, side, times, lines[rows], notes)
    check_cells(2 * times.sum(), "Check the counts.")
    pairs = {
        "winner": np.where(side == RIGHT, right, left),
        "loser": np.where(side == RIGHT, left, right),
    }
    pairs |= {"ranker": columns["ranker"][rows]} if "ranker" in columns else {}
    table = pd.DataFrame(pairs, lines[rows], dtype=object)
    table = table.iloc[np.repeat(np.arange(len(rows)), times.astype(int))]
    counted = "left side's wins" in at
    return _rankings(table, options.independent or counted or (games and "ranker" not in at), notes)


def _goals(cells: np.ndarray, lines: np.ndarray) -> np.ndarray:
    goals = words.rank_values(cells)
    for row in np.flatnonzero(np.isinf(goals))[:1]:
        raise InputError(
            f"Line {lines[row]} has the score {quote(cells[row])}. Use a number, or leave it blank."
        )
    return goals


def _decided(
    left: np.ndarray,
    right: np.ndarray,
    side: np.ndarray,
    times: np.ndarray,
    lines: np.ndarray,
    notes: Notes,
) -> np.ndarray:
    """The times that each row counts, with 0 for those that order nothing."""
    itself = left == right
    reasons = [
        (itself, "pair", " of an item with itself"),
        ((side == UNPLAYED) & ~itself, "pair", " without an outcome"),
        ((side == DRAW) & ~itself, "drawn pair", ", since a draw carries no order"),
    ]
    kept = times
    for rows, noun, reason in reasons:
        if total := int(times[rows].sum()):
            notes.flag(
                f"Set aside {count(total, noun)}{reason}; the first is on line {lines[rows][0]}."
            )
            kept = np.where(rows, 0, kept)
    if kept is not times:
        used = kept > 0
        if lost := (set(left) | set(right)) - set(left[used]) - set(right[used]):
            notes.flag(f"Left out {name_some(sorted(lost))}, which never won or lost.")
    return kept


def _rankings(table: pd.DataFrame, independent: bool, notes: Notes) -> Rankings:
    ranker = "ranker" if "ranker" in table else None
    if ranker is None:
        notes.flag(
            "No column names the ranker, so all pairs count as one ranker's. To name one, pass "
            "ranker=."
        )
    try:
        rankings = Rankings.from_pairs(table, ranker=ranker, independent=independent)
    except CycleError:
        if ranker is not None:
            raise
        notes.flag("The results contradict each other, so each was taken as an independent game.")
        return Rankings.from_pairs(table, ranker=None, independent=True)
    if not independent and (repeats := int(table.duplicated().sum())):
        notes.flag(
            f"Merged {count(repeats, 'repeated pair')}. To count each, pass independent=True."
        )
    return rankings
