"""Each ranker's pairs as one partial order."""

import numpy as np
import pandas as pd

from jaxrank._errors import quote
from jaxrank.rankings import graphs
from jaxrank.rankings.lists import Lists
from jaxrank.rankings.validation import CycleError


def partial_orders(
    items: pd.Index, rankers: pd.Index, ranker: np.ndarray, pairs: np.ndarray, cure: str
) -> Lists:
    """`pairs` is [pair, 2], the winner first. `cure` is for a cycle."""
    keys, edges = np.unique((ranker[:, None] * len(items) + pairs).ravel(), return_inverse=True)
    edges = edges.reshape(-1, 2)
    owner, item = np.divmod(keys, len(items))
    if cycle := graphs.find_cycle(len(keys), edges):
        raise CycleError(
            f"Ranker {quote(rankers[owner[cycle[0]]])} has a cycle: "
            f"{' > '.join(quote(items[item[cell]]) for cell in cycle)}. {cure}"
        )
    return graphs.lists_from_edges(len(items), len(rankers), owner, item, edges)
