"""The same design with other results, in the form that reading them would give."""

from dataclasses import replace

import numpy as np

from jaxrank.rankings import graphs
from jaxrank.rankings.lists import Lists


def _with_cells_in(lists: Lists, order: np.ndarray) -> Lists:
    context = None if lists.context is None else lists.context[order]
    return replace(lists, item=lists.item[order], context=context)


def with_counts(matches: Lists, counts: np.ndarray) -> Lists:
    """`counts` is [3, list]: how often the first side won, lost and drew."""
    source, result = np.nonzero(counts.T)
    lists = matches.take(source)
    drawn = result == 2
    swapped = (result == 1) | (drawn & (lists.item[::2] > lists.item[1::2]))
    lists = _with_cells_in(lists, np.arange(len(lists.item)) ^ np.repeat(swapped, 2))
    lists = replace(lists, counts=counts[result, source], drawn=drawn if drawn.any() else None)
    if matches.counts is not None:
        lists = lists.tallied()
    return replace(lists, counts=None) if lists.repeats.max() == 1 else lists


def with_levels(lists: Lists, level: np.ndarray) -> Lists:
    """A list with ties takes these levels. Another partial order turns its edges by them."""
    turned = level[lists.edges[:, 0]] > level[lists.edges[:, 1]]
    edges = np.where(turned[:, None], lists.edges[:, ::-1], lists.edges)
    if len(edges):
        level = np.where(lists.layered[lists.cell_list], level, graphs.depths(len(level), edges))
    order = np.lexsort((lists.item, level, lists.cell_list))
    edges = np.unique(np.argsort(order)[edges], axis=0)
    lists = replace(_with_cells_in(lists, order), level=level[order], edges=edges)
    return graphs.with_essential_edges(lists) if len(edges) else lists
