"""The log likelihood of a tally of matches and its gradient, a block of rows at a time.

A block's arrays stay in a CPU's cache, so the time for a row hardly grows with their number.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxrank.likelihood.term_rows import TermRows, entries_a_row, in_blocks, shares_at
from jaxrank.model.batch import ALONE, Batch
from jaxrank.model.laws import Law
from jaxrank.numerics.arrays import contract, take
from jaxrank.numerics.buckets import bits_for, round_up
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.devices import rows_in_a_block
from jaxrank.numerics.segments import Segments, as_index, as_real, most_in_a_set, stacked_segments
from jaxrank.rankings.lists import Lists

_BLOCK = 40_000
_NUMBERS_A_ROW = 8  # of working memory, for each chain
_FEW_ROWS = 64  # of an item, which a batch may as well have


class MatchRows(NamedTuple):
    """Every array has a first axis of blocks. Rows that count 0 times fill them up."""

    first: Array
    second: Array
    ranker: Array
    drawn: Any  # [row, 1], or None without a margin
    counts: Array
    origin: Array  # [row, 1]: a log probability to take off, which keeps float32's sums small
    terms: TermRows  # of the first side's mean less the second's
    by_item: Segments  # of a block's first sides, and then its second

    @property
    def working_numbers(self) -> int:
        return self.first.shape[-1] * (_NUMBERS_A_ROW + entries_a_row(self.terms))


def make_rows(
    lists: Lists, terms: list["scipy.sparse.csr_array"], origin: np.ndarray, room: int, batch: Batch
) -> MatchRows:
    """Rows are dealt out in order of their items, so that each block has its share of each.

    There are `room` rows or a few more.
    """
    n, (first, second) = len(lists.size), lists.item.reshape(-1, 2).T
    order = np.argsort(first * lists.n_items + second, kind="stable")
    blocks = -(-room // rows_in_a_block(_BLOCK, 8 * _NUMBERS_A_ROW))
    dealt = np.arange(blocks * -(-room // blocks)).reshape(-1, blocks).T
    rows, real = order[dealt % n], dealt < n
    owners = np.where(np.tile(real, 2), np.hstack([first[rows], second[rows]]), lists.n_items)
    # Small data give every item the same room, so that the shape follows the bucket alone.
    busiest = round_up(np.bincount(lists.item).max() * room / n, bits := bits_for(2 * n))
    least = busiest if bits < 3 and busiest * lists.n_items <= 8 * room else 0
    if batch is not ALONE:
        least = batch.size(
            "rows of an item", most_in_a_set(owners, lists.n_items), room, cheap=_FEW_ROWS
        )
    return MatchRows(
        as_index(first[rows]),
        as_index(second[rows]),
        as_index(lists.ranker[rows]),
        None if lists.drawn is None else lists.drawn[rows, None],
        as_real(lists.repeats[rows] * real),
        as_real(origin[rows, None]),
        tuple(in_blocks(matrix, rows) for matrix in terms),
        stacked_segments(owners, lists.n_items, least),
    )


def likelihood_at(rows: MatchRows, point: Array, weight: Array | None, law: Law) -> Array:
    """[1 + coordinate, chain]: the log likelihood, up to a constant, and then its gradient."""
    has_margin = rows.drawn is not None

    def of_block(block: MatchRows) -> Array:
        root = 1.0 if weight is None else settle(take(jnp.sqrt(weight), block.ranker))
        gaps = take(point, block.first) - take(point, block.second)
        n_items = len(point) - sum(term.size for term in block.terms) - has_margin
        gaps += shares_at(block.terms, point[n_items:])
        margin = point[-1] if has_margin else 0.0
        probabilities, by_gap, by_margin = law.log_match(settle(gaps * root), margin, block.drawn)
        by_gap = settle(by_gap * root * block.counts[:, None])
        sums = [contract("r,rc->c", block.counts, settle(probabilities - block.origin))]
        sums += [term.gradient(by_gap) for term in block.terms]
        if has_margin:
            sums.append(contract("r,rc->c", block.counts, settle(by_margin)))
        of_items = block.by_item.sum(settle(jnp.concatenate([by_gap, -by_gap])))
        return jnp.vstack([sums[0], of_items, *sums[1:]])

    return jax.lax.map(of_block, rows).sum(0)
