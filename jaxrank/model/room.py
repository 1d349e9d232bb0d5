"""How far a problem's axes are padded. Padding belongs to no set of any sum, so it is inert."""

from typing import NamedTuple

import numpy as np

from jaxrank.numerics.buckets import bits_for, bucket, round_up
from jaxrank.numerics.segments import Segments, make_segments, roomy_segments
from jaxrank.rankings.lists import Lists


class Room(NamedTuple):
    items: int
    rankers: int
    lists: int
    growth: float  # of the lists
    bits: int  # 0 without padding

    @classmethod
    def exact(cls, lists: Lists) -> "Room":
        return cls(lists.n_items, lists.n_rankers, len(lists.size), 1.0, 0)

    @classmethod
    def in_buckets(cls, lists: Lists, *, balanced: bool, items: bool) -> "Room":
        """A balanced design keeps its items, and its number of lists for each ranker."""
        bits, n = bits_for(len(lists.item)), len(lists.size)
        rankers = bucket(lists.n_rankers, bits)
        padded = rankers * n // lists.n_rankers if balanced else bucket(n, bits)
        n_items = round_up(lists.n_items, bits + 1) if items and not balanced else lists.n_items
        return cls(n_items, rankers, padded, padded / n, bits)

    def for_cells(self, cells: int) -> int:
        """Of a share of the cells, as it would be if the lists filled their bucket."""
        if not self.bits:
            return cells
        halves = round(2 * cells * self.growth / self.lists)  # two colours take turns in a list
        even = halves * self.lists // 2
        if even >= cells and abs(even / self.growth - cells) < 1:
            return even
        return round_up(cells * self.growth, max(self.bits, 3))

    def segments(
        self, owner: np.ndarray, members: np.ndarray, n_sets: int, width: int | None = None
    ) -> Segments:
        """By default the sets grow with the lists."""
        if not self.bits:
            return make_segments(owner, members, n_sets)
        width = width or round_up(np.bincount(owner).max() * self.growth, self.bits)
        return roomy_segments(owner, members, n_sets, width)
