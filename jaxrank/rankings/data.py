"""Rankings in the plain form that the other folders read."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrank.rankings.lists import Lists

NOBODY = "all"  # the one ranker of pairs that name none
ADVANTAGE = "left"  # the context that marks a match's left side


class MatchColumns(NamedTuple):
    """The titles in a table of matches, by which new rows are read."""

    left: Hashable = "left"
    right: Hashable = "right"
    ranker: Hashable | None = None
    # By context: both sides' columns, one for their difference, or none for the advantage.
    context: tuple[tuple[Hashable, ...], ...] = ()


class Copies(NamedTuple):
    """Where counts made the rankers."""

    rows: pd.Index  # the labels that were counted
    row: np.ndarray  # [ranker]


@dataclass(frozen=True, eq=False)
class Data:
    items: pd.Index
    rankers: pd.Index
    lists: Lists
    notes: tuple[str, ...] = ()  # how the input was understood
    context: tuple[Hashable, ...] = ()  # names the columns of `lists.context`
    matches: MatchColumns | None = None
    copies: Copies | None = None
    warnings: tuple[str, ...] = ()  # that were given when it was read

    @property
    def anonymous(self) -> bool:
        """Whether these are independent pairs that name no ranker."""
        return len(self.rankers) == 1 and self.rankers[0] == NOBODY and self.lists.paired

    @property
    def leaderboard(self) -> bool:
        return self.anonymous or self.matches is not None

    @cached_property
    def plain(self) -> "Data":
        """With a list for every match that was won, and no context."""
        lists = replace(self.lists, drawn=None, context=None)
        if self.lists.drawn is not None:
            lists = lists.take(np.flatnonzero(~self.lists.drawn))
        return replace(self, lists=lists.expanded(), context=())

    def same_as(self, other: "Data") -> bool:
        """Whether the same was ranked in the same way, whatever context came with it."""
        if (self.items.tolist(), self.rankers.tolist()) != (
            other.items.tolist(),
            other.rankers.tolist(),
        ):
            return False
        mine, theirs = self.lists, other.lists
        if mine.paired and theirs.paired:
            return _outcomes(mine).equals(_outcomes(theirs))
        arrays = ("ranker", "size", "item", "level", "edges")
        return all(np.array_equal(getattr(mine, n), getattr(theirs, n)) for n in arrays)


def outcome_keys(lists: Lists) -> np.ndarray:
    """By match: a number for its ranker, its items and its result."""
    first, second = lists.item[::2], lists.item[1::2]
    keys = (lists.ranker * lists.n_items + first) * lists.n_items + second
    return 2 * keys + (0 if lists.drawn is None else lists.drawn)


def _outcomes(lists: Lists) -> pd.Series:
    return pd.Series(lists.repeats).groupby(outcome_keys(lists)).sum()
