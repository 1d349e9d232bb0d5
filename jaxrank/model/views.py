"""A *view* is a (ranker, item) pair that occurs. Some terms are the same in all its cells."""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxrank.numerics.segments import Segments, as_index, as_real, make_segments
from jaxrank.rankings.lists import Lists


class Views(NamedTuple):
    item: Array
    ranker: Array
    size: Array  # [view, 1]: its cells
    of_cell: Array | None  # None where the views are the cells themselves
    cells: Segments | None
    by_item: Segments


def make_views(lists: Lists, place: np.ndarray, in_order: bool) -> Views:
    """Views that are stored keep the order of `lists.views`."""
    (ranker, item, of_cell), order = lists.views, np.argsort(place)
    size = np.bincount(of_cell)
    apart = in_order or size.max() > 1
    if not apart:
        ranker, item = lists.cell_ranker[order], lists.item[order]
    return Views(
        as_index(item),
        as_index(ranker),
        as_real(size[:, None]),
        as_index(of_cell[order]) if apart else None,
        make_segments(of_cell, place, len(item)) if apart else None,
        make_segments(item, np.arange(len(item)), lists.n_items),
    )


def view_of(lists: Lists, ranker: np.ndarray, item: np.ndarray) -> np.ndarray:
    """By pair: its place among the views, or -1."""
    keys, wanted = lists.views[0] * lists.n_items + lists.views[1], ranker * lists.n_items + item
    at = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where(keys[at] == wanted, at, -1)
