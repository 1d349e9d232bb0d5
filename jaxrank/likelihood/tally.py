"""The distinct lists and kinds of ranker, with counts. The likelihood costs by these."""

from functools import cached_property

import jax
import numpy as np
from jax import Array
from scipy.sparse import csr_array

from jaxrank.likelihood import short
from jaxrank.likelihood.lists import Likelihood
from jaxrank.numerics.programs import program, run
from jaxrank.rankings.lists import Lists

_MOST_SHORT = 5000  # distinct lists; their shared sets are found in Python
_NUMBERS = 2e6  # on the grid, in one call


class Tally:
    def __init__(self, lists: Lists) -> None:
        """A kind is a set of rankers who gave the same lists."""
        self.first, self.kind, self.count = np.unique(
            lists.first_alike, return_inverse=True, return_counts=True
        )
        of_kinds = lists.select(self.first)
        chosen, which = np.unique(_first_equal(of_kinds), return_inverse=True)
        self.lists = of_kinds.apart().select(chosen)
        shape = len(self.first), len(chosen)
        self.lists_by_kind = csr_array((np.ones(len(which)), (of_kinds.ranker, which)), shape)
        self.likelihood = Likelihood(self.lists)

    @cached_property
    def short(self) -> short.ShortLists | None:
        """For the quick method, if it serves all lists. Pairs alone have a closed form."""
        if 2 < self.lists.size.max() <= short.LONGEST and len(self.lists.size) <= _MOST_SHORT:
            return short.make_short_lists(self.lists)
        return None

    def by_kind(self, table: np.ndarray) -> np.ndarray:
        """Log probabilities [row, kind] for scores [row, item]."""
        step = max(int(4e6 // len(self.lists.item)), 1)
        parts = np.split(table, range(step, len(table), step))
        return np.concatenate([(self.lists_by_kind @ self._by_list(rows).T).T for rows in parts])

    def _by_list(self, table: np.ndarray) -> np.ndarray:
        values = np.full((len(table), len(self.lists.size)), -np.inf)
        narrow = np.flatnonzero(np.ptp(table, axis=1) <= short.WIDEST)
        if len(narrow) and self.short is not None:
            width = int(np.clip(2 ** np.floor(np.log2(_NUMBERS / 40 / self.short.work)), 1, 64))
            scores = (table - table.mean(1, keepdims=True)).T.astype(float)
            quick = program(short.log_probabilities, self.short, scores[:, [0] * width])
            structure = jax.device_put(self.short)
            for start in range(0, len(narrow), width):
                rows = narrow[np.minimum(np.arange(start, start + width), len(narrow) - 1)]
                values[rows] = np.asarray(quick(structure, scores[:, rows])).T
        rows, lists = np.nonzero(values < np.log(short.LEAST_TRUSTED))
        values[rows, lists] = self.likelihood.evaluate(table, rows, lists)[0]
        return values

    def total(self, scores: np.ndarray) -> tuple[float, np.ndarray]:
        """The log likelihood of all rankers, and its gradient."""
        times = self.lists_by_kind.T @ self.count
        if self.short is not None and np.ptp(scores) <= short.WIDEST:
            values, slope = map(np.asarray, run(_with_slope, self.short, scores, times))
            if values.min() >= np.log(short.LEAST_TRUSTED):
                return float(values @ times), slope.astype(float)
        every = np.arange(len(times))
        values, slopes = self.likelihood.evaluate(scores[None], 0 * every, every, gradient=True)
        return float(values @ times), slopes.T @ times


def _with_slope(lists: short.ShortLists, scores: Array, times: Array) -> tuple[Array, Array]:
    values, pull = jax.vjp(lambda mu: short.log_probabilities(lists, mu[:, None])[:, 0], scores)
    return values, pull(times)[0]


def _first_equal(lists: Lists) -> np.ndarray:
    """By list: the first that has the same items at the same levels. One with edges is itself."""
    first = np.arange(len(lists.size))
    for size in np.unique(lists.size):
        chosen = np.flatnonzero((lists.size == size) & lists.layered)
        cells = lists.start[chosen, None] + np.arange(size)
        rows = np.ascontiguousarray(lists.item[cells] * size + lists.level[cells], np.int64)
        keys = rows.view(f"V{8 * size}").ravel()
        _, earliest, which = np.unique(keys, return_index=True, return_inverse=True)
        first[chosen] = chosen[earliest[which]]
    return first
