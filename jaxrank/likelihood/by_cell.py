"""The likelihood of lists whose cells each have a mean of their own, as context gives them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from jaxrank.likelihood import short
from jaxrank.likelihood.lists import Likelihood
from jaxrank.likelihood.matches import log_chances
from jaxrank.numerics.programs import program
from jaxrank.rankings.lists import Lists, changes, distinct_rows

_POINTS, _WIDEST = 64, 16.0  # of the quick method's grid, and the means that it then spans
_COMMON = 0.05  # a rarer pattern of ties is not worth compiling for
_MATCHES, _LISTS = 65_536, 512  # in one call


def _chances(gap: Array, margin: Array, drawn: Array) -> Array:
    return log_chances(gap, margin, drawn)[0]


def _in_blocks(
    function: Callable[..., Array], width: int, fixed: tuple, arrays: tuple, **static: Any
) -> np.ndarray:
    """The function along the arrays' last axis, compiled for one width."""
    n, parts = arrays[0].shape[-1], []
    padded = [np.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, -n % width)], "edge") for a in arrays]
    compiled = program(function, *fixed, *(a[..., :width] for a in padded), **static)
    for start in range(0, n, width):
        parts.append(compiled(*fixed, *(a[..., start : start + width] for a in padded)))
    return np.concatenate(parts, axis=-1)[..., :n]


class CellLikelihood:
    def __init__(self, lists: Lists) -> None:
        self.lists, self.general = lists, Likelihood(lists.by_cell())
        self.patterns = []
        for size in range(3, short.LONGEST + 1):
            own = np.flatnonzero((lists.size == size) & lists.layered)
            cells = lists.start[own] + np.arange(size)[:, None]
            first, kind = distinct_rows(list(lists.level[cells]))
            for common in np.flatnonzero(np.bincount(kind) >= _COMMON * len(lists.size)):
                pattern = short.make_short_lists(lists.take(own[first[common], None]).by_cell())
                self.patterns.append((pattern, own[kind == common], cells[:, kind == common]))

    def by_list(self, means: np.ndarray, margin: Any = 0.0, *, rough: bool = False) -> np.ndarray:
        """[row, list] for means [row, cell] under unit noise. Of a counted match, it is for one.

        With `rough`, probabilities under `short.LEAST_TRUSTED` may be far off.
        """
        lists = self.lists
        if lists.paired:
            drawn = False if lists.drawn is None else lists.drawn
            arrays = np.broadcast_arrays(means[:, ::2] - means[:, 1::2], np.c_[margin], drawn)
            flat = tuple(array.ravel() for array in arrays)
            return _in_blocks(_chances, _MATCHES, (), flat).reshape(len(means), -1)
        values = np.full((len(means), len(lists.size)), np.nan)
        for pattern, own, cells in self.patterns:
            mu = means[:, cells].swapaxes(0, 1).reshape(len(cells), -1)
            found = _in_blocks(short.log_probabilities, _LISTS, (pattern,), (mu,), size=_POINTS)[0]
            trusted = (np.ptp(mu, axis=0) <= _WIDEST) & (
                rough | (found > np.log(short.LEAST_TRUSTED))
            )
            values[:, own] = np.where(trusted, found, np.nan).reshape(len(means), -1)
        rows, rest = np.nonzero(np.isnan(values))
        values[rows, rest] = self.general.evaluate(means, rows, rest)[0]
        return values

    def by_ranker(self, means: np.ndarray, margin: Any = 0.0, *, rough: bool = False) -> np.ndarray:
        values = self.by_list(means, margin, rough=rough) * self.lists.repeats
        return sums_by_ranker(values, self.lists.ranker, self.lists.n_rankers)


def sums_by_ranker(values: np.ndarray, ranker: np.ndarray, n_rankers: int) -> np.ndarray:
    """Over the last axis, whose rankers ascend."""
    first, sums = np.flatnonzero(changes(ranker)), np.zeros((*values.shape[:-1], n_rankers))
    sums[..., ranker[first]] = np.add.reduceat(values, first, axis=-1)
    return sums
