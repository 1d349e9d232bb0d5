"""Who won each match: from a word, a label, a score line, points or goals."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, capital, quote

LEFT, RIGHT, DRAW, UNPLAYED, _UNKNOWN = 0, 1, 2, 3, -1
_DRAWS = ("tie", "tied", "draw", "drawn", "equal", "=", "tie (bothbad)", "both bad", "both_bad")
BLANKS = frozenset(["", *"- -- --- – — . na n/a n.a. #n/a nan null none <na>".split()])
_UNPLAYED = BLANKS | {"*", "postponed", "cancelled", "canceled", "abandoned", "p-p"}
SCORE_LINE = re.compile(r"(\d{1,4}(?:[.,]5)?|½|1/2)\s*[-–:]\s*(\d{1,4}(?:[.,]5)?|½|1/2)", re.ASCII)


def by_goals(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.select([left > right, left < right, left == right], [LEFT, RIGHT, DRAW], UNPLAYED)


def _vocabulary(used: set[str], titles: list[str], title: str) -> dict[str, int]:
    """The words that one column uses, in one of the conventions that cannot be mixed."""
    known = dict.fromkeys(_DRAWS, DRAW) | dict.fromkeys(_UNPLAYED, UNPLAYED)
    rest, home = used - known.keys(), titles[0].casefold().startswith("home")
    if rest <= {"h", "d", "a"} and (home or "h" in rest):
        return known | {"h": LEFT, "a": RIGHT, "d": DRAW}
    if rest <= {"1", "x", "2"} and rest & {"x", "2"}:
        return known | {"1": LEFT, "2": RIGHT, "x": DRAW}
    points = {"1": LEFT, "1.0": LEFT, "0": RIGHT, "0.0": RIGHT, "0.5": DRAW, "0,5": DRAW, "½": DRAW}
    # Under "winner", 0 and 1 may as well number the sides.
    if rest <= points.keys() and (title.casefold() != "winner" or rest & {"0.5", "0,5", "½"}):
        return known | points
    for side, names in enumerate(
        [
            ("left", "a", "model_a", "model a", "home", "white"),
            ("right", "b", "model_b", "model b", "away", "black"),
        ]
    ):
        known |= dict.fromkeys([*names, titles[side].casefold()], side)
    for word in rest:
        if line := SCORE_LINE.fullmatch(word):
            goals = (
                0.5 if part in ("½", "1/2") else float(part.replace(",", "."))
                for part in line.groups()
            )
            known[word] = int(by_goals(*map(np.array, goals)))
    return known


def by_outcome(
    left: np.ndarray,
    right: np.ndarray,
    outcome: np.ndarray,
    titles: list[str],
    where: Callable[[int], str],
    *,
    letters_are_labels: bool = False,
) -> np.ndarray:
    """`titles` are those of the two sides and the outcome, which is all words or all labels.

    `where` words a row's place, such as "line 3". With `letters_are_labels`, an outcome such as
    "A" that names one of the items in every row is no side.
    """
    codes, distinct = pd.factorize(outcome)
    plain = [word.casefold() for word in distinct]
    known = _vocabulary(set(plain), titles[:2], titles[2])
    by_word = np.array([known.get(word, _UNKNOWN) for word in plain], int)[codes]
    neither = np.array([word in _DRAWS or word in _UNPLAYED for word in plain], bool)[codes]
    by_label = np.select(
        [outcome == left, outcome == right, neither], [LEFT, RIGHT, by_word], _UNKNOWN
    )
    differ = (by_word != by_label) & (by_word != UNPLAYED)  # an item may be called NA
    if letters_are_labels:
        differ &= np.array([len(word) > 1 for word in plain], bool)[codes]
    if by_word.min(initial=0) >= 0 and by_label.min(initial=0) >= 0 and differ.any():
        row = np.argmax(differ)
        raise InputError(
            f"On {where(int(row))}, the outcome {quote(outcome[row])} could be a side or an item. "
            "Write 'left' and 'right', or rename the item."
        )
    side = by_word if (by_word < 0).sum() < (by_label < 0).sum() else by_label
    for row in np.flatnonzero(side < 0)[:1]:
        raise InputError(
            f"{capital(where(row))} has the outcome {quote(outcome[row])}. Use {quote(titles[0])}, "
            f"{quote(titles[1])} or 'tie' throughout, or else the winner's own label, or scores "
            "such as 2-1."
        )
    return side
