"""The terms' shares in the rows of a tally, for the marginal sampler's kernels.

A *point* holds the scores, then each term's numbers, and then any margin. The means are linear in
it, so a term's loadings give its part of the gradient too.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxrank.numerics.arrays import columns_times, contract, take
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.segments import Segments, as_index, as_real, stacked_segments

_MOST_DENSE_NUMBERS = 32  # a term with so few is kept as a full table, and needs no gather


class DenseRows(NamedTuple):
    factor: Array  # [number, row]

    @property
    def size(self) -> int:
        return len(self.factor)

    def shares(self, numbers: Array) -> Array:
        return columns_times(self.factor.T, numbers)

    def gradient(self, by_row: Array) -> Array:
        return jnp.stack([contract("r,rc->c", column, by_row) for column in self.factor])


class SparseRows(NamedTuple):
    index: Array  # type: ignore[assignment]  # [entry, row]
    factor: Array
    by_number: Segments  # of the entries

    @property
    def size(self) -> int:
        position = self.by_number.position
        return self.by_number.tables[0].shape[-1] if position is None else len(position)

    def shares(self, numbers: Array) -> Array:
        return columns_times(self.factor.T, (take(numbers, index) for index in self.index))

    def gradient(self, by_row: Array) -> Array:
        entries = settle(self.factor[..., None] * by_row)
        return self.by_number.sum(entries.reshape(-1, by_row.shape[-1]))


TermRows = tuple[DenseRows | SparseRows, ...]


def entries_a_row(terms: TermRows) -> int:
    """Those that a gradient holds in memory."""
    return sum(term.index.shape[-2] for term in terms if isinstance(term, SparseRows))


def in_blocks(matrix: "scipy.sparse.csr_array", rows: np.ndarray) -> DenseRows | SparseRows:
    """A term's matrix at `rows` [block, row]. Every array gets that first axis."""
    n_numbers = matrix.shape[1]
    if n_numbers <= _MOST_DENSE_NUMBERS:
        return DenseRows(as_real(matrix.toarray()[rows].swapaxes(1, 2).copy()))
    lengths = np.diff(matrix.indptr)
    entry = np.arange(max(lengths.max(), 1))[:, None]
    present = entry < lengths[rows][:, None]
    stored = np.where(present, matrix.indptr[rows][:, None] + entry, -1)
    index = np.append(matrix.indices, [0])[stored]
    owners = np.where(present, index, n_numbers).reshape(len(rows), -1)
    factor = np.append(matrix.data, [0])[stored]
    return SparseRows(as_index(index), as_real(factor), stacked_segments(owners, n_numbers))


def shares_at(terms: TermRows, numbers: Array) -> Array | float:
    """[row, chain]. `numbers` is the point from the first term on."""
    shares: Array | float = 0.0
    for term in terms:
        shares += term.shares(numbers[: term.size])
        numbers = numbers[term.size :]
    return shares
