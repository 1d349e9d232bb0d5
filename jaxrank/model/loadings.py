"""A term's share of the means, as a sparse linear map of its numbers.

The samplers, the density and the predictions all read a term through this one map.
"""

from functools import reduce
from operator import add
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy

from jaxrank.model.setup import Setup
from jaxrank.numerics.arrays import take
from jaxrank.rankings.context import centred
from jaxrank.rankings.lists import Lists


class Places(NamedTuple):
    """Cells whose means are wanted, on the host. They need not have been observed."""

    item: np.ndarray
    ranker: np.ndarray  # -1 for a new one
    context: np.ndarray | None = None  # [cell, fitted context], over `Setup.context.scale`
    held_out: bool = False  # whether to forget what the rankers' own lists told of them
    time: np.ndarray | None = None  # by default the data's last
    category: np.ndarray | None = None  # [cell, column]: a level of `Setup.categories`, or -1
    # [cell, covariate], as `Setup.independent_v`. By default a new ranker has the means.
    v: np.ndarray | None = None


def covariates_at(setup: Setup, places: Places) -> np.ndarray:
    """[place, covariate]: those of each place's ranker."""
    if places.v is not None:
        return places.v
    return np.where(places.ranker[:, None] >= 0, setup.independent_v[places.ranker], 0.0)


def places_of(setup: Setup, lists: Lists, *, held_out: bool = False) -> Places:
    """The cells of some of the setup's lists."""
    context = time = category = None
    if lists.context is not None:
        context = centred(lists, lists.context[:, setup.context.used] / setup.context.scale)
    if lists.when is not None:
        time = lists.when[lists.cell_list]
    if lists.category is not None:
        category = lists.category[lists.cell_list]
    return Places(lists.item, lists.cell_ranker, context, held_out, time, category)


class Loading(NamedTuple):
    """Each place gets one of the term's numbers, times a factor."""

    index: Any  # [place], or one for all
    factor: Any = None  # [place, 1], or [place, draw] if it depends on the draw. None stands for 1.


Loadings = tuple[Loading, ...]


def share(loadings: Loadings, values: Any) -> Any:
    """[place, chain or draw], on the host or a device. `values` may have several first axes."""
    numbers = values.reshape(-1, values.shape[-1])
    on_host = isinstance(numbers, np.ndarray) and all(
        isinstance(index, np.ndarray) for index, _ in loadings
    )
    parts = []
    for index, factor in loadings:
        rows = index.reshape(-1)
        part = numbers[rows] if on_host else take(jnp.asarray(numbers), rows)
        parts.append(part if factor is None else factor.astype(numbers.dtype) * part)
    return reduce(add, parts)


def as_matrix(loadings: Loadings, n_places: int, n_numbers: int) -> "scipy.sparse.csr_array":
    """[place, number], on the host."""
    places = np.arange(n_places, dtype=np.int32)  # SciPy keeps the width of its indices
    matrix = scipy.sparse.csr_array((n_places, n_numbers))
    for index, factor in loadings:
        columns = np.broadcast_to(index, n_places).astype(np.int32)
        entries = np.ones(n_places) if factor is None else np.asarray(factor[:, 0], float)
        matrix += scipy.sparse.csr_array((entries, (places, columns)), matrix.shape)
    return matrix
