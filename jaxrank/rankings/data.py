"""Rankings in the plain form that the other folders read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxrank.rankings.lists import Lists


@dataclass(frozen=True, eq=False)
class Data:
    items: pd.Index
    rankers: pd.Index
    lists: Lists
    notes: tuple[str, ...] = ()  # how the input was understood

    def same_as(self, other: "Data") -> bool:
        arrays = ("ranker", "size", "item", "level", "edges")
        return (
            all(np.array_equal(getattr(self.lists, n), getattr(other.lists, n)) for n in arrays)
            and self.items.tolist() == other.items.tolist()
            and self.rankers.tolist() == other.rankers.tolist()
        )
