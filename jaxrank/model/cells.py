"""The one definition of a cell's mean and precision: Z ~ N(`cell_means`, 1 / its ranker's weight).

A mean is the item's score in the ranker's cluster, plus the cell's `offsets`: u·λ + v·δ + t.
Moves read the model through these functions alone: cell by cell, under every cluster at once, or
summed by item.
"""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrank.model.problem import Problem
from jaxrank.model.shapes import (
    Cells,
    CellsByCluster,
    Clusters,
    Coefficients,
    Index,
    ItemPrecision,
    Membership,
    Rankers,
    Scores,
    SomeCells,
    Views,
)
from jaxrank.model.state import State
from jaxrank.numerics.arrays import contract, divide, one_hot, take, take_per_chain, total, total_of
from jaxrank.numerics.compiler import settle

_FEW_SLOTS = 24  # up to here, a chain of selects is quicker than a gather for each chain


def explained(beta: Coefficients, problem: Problem) -> Scores:
    return contract("nl,lkc->nkc", problem.basis.x, beta)


def scores(state: State, problem: Problem) -> Scores:
    """μ."""
    return state.alpha + explained(state.beta, problem)


def in_own_cluster(
    values: Array, rows: Index, rankers: Index, state: State, problem: Problem
) -> SomeCells:
    """values[row, the ranker's cluster] for each pair of row and ranker."""
    if state.cluster is None:
        return take(values[:, 0], rows)
    if problem.design.balanced and problem.slots <= _FEW_SLOTS:
        values = settle(values)
        dense = jnp.broadcast_to(values[:, 0], (len(state.cluster), *values[:, 0].shape))
        for slot in range(1, problem.slots):
            dense = jnp.where(state.cluster[:, None] == slot, values[:, slot], dense)
        return take(settle(dense).reshape(-1, values.shape[-1]), rankers * len(values) + rows)
    index = rows[:, None] * values.shape[1] + take(state.cluster, rankers)
    return take_per_chain(values.reshape(-1, values.shape[-1]), index)


def _columns_times(columns: Array, rows: Iterable[Array]) -> Array:
    """Σ columns[:, k] · rows[k]. So few terms fuse into their reader, which a product would not."""
    return reduce(jnp.add, (columns[:, k, None] * row for k, row in enumerate(rows)))


def context_part(state: State, problem: Problem) -> Cells | float:
    """u·λ."""
    if problem.terms.context is None or state.context is None:
        return 0.0
    return _columns_times(problem.terms.context.u, state.context)


def effects_part(state: State, problem: Problem) -> Views | float:
    """v·δ."""
    views, effects = problem.terms.views, problem.terms.effects
    if views is None or effects is None or state.delta is None:
        return 0.0
    return settle(_columns_times(effects.of_views, (take(own, views.item) for own in state.delta)))


def views_to_cells(values: Views, problem: Problem) -> Cells:
    of_cell = problem.terms.views and problem.terms.views.of_cell
    return values if of_cell is None else take(settle(values), of_cell)


def offsets(state: State, problem: Problem) -> Cells:
    """Only where `problem.shifted`."""
    offset = jnp.asarray(context_part(state, problem))
    if problem.terms.views is not None:
        own = effects_part(state, problem) + (0 if state.taste is None else state.taste)
        offset += views_to_cells(jnp.asarray(own), problem)
    return offset


def cell_means(state: State, problem: Problem, cells: slice = slice(None)) -> SomeCells:
    item, ranker = problem.design.item[cells], problem.design.ranker[cells]
    means = in_own_cluster(scores(state, problem), item, ranker, state, problem)
    return means + offsets(state, problem)[cells] if problem.shifted else means


def means_by_cluster(state: State, problem: Problem) -> CellsByCluster:
    """Each cell's mean if its ranker were in each cluster."""
    means = take(scores(state, problem), problem.design.item)
    return means + offsets(state, problem)[:, None] if problem.shifted else means


def match_gaps(state: State, problem: Problem) -> Array:
    """[list, chain]: the first cell's mean less the second's, where all lists are pairs."""
    n = problem.design.n_cells // 2
    return settle(cell_means(state, problem, slice(n)) - cell_means(state, problem, slice(n, None)))


def cell_variances(state: State, problem: Problem, cells: slice) -> Array:
    """[cell, chain], or a lone 1 without weights."""
    if state.weight is None:
        return jnp.ones(())
    return settle(take(1 / state.weight, problem.design.ranker[cells]))


def ranker_precision(state: State, problem: Problem) -> Rankers:
    if state.weight is None:
        return jnp.ones((problem.design.n_rankers, state.latent.shape[-1]))
    return state.weight


def membership(state: State, problem: Problem) -> Membership:
    """1 in the ranker's own cluster."""
    if state.cluster is None:
        return jnp.ones((problem.design.n_rankers, 1, 1))
    return one_hot(state.cluster, problem.slots).astype(float)


def shares(state: State, problem: Problem) -> Membership | None:
    """Membership times precision; None where that is 1 for everyone."""
    if state.cluster is None and state.weight is None:
        return None
    return membership(state, problem) * ranker_precision(state, problem)[:, None]


def cluster_sizes(state: State, problem: Problem) -> Clusters:
    return membership(state, problem).sum(0)


class ItemMeans(NamedTuple):
    """All that the scores need to know of Z."""

    mean: Scores
    precision: ItemPrecision
    # Σ w (Z − the item's mean)². The paper's difference of two sums would cancel.
    spread: Clusters


def item_means(state: State, problem: Problem) -> ItemMeans:
    """Of Z less the offsets, with any tastes integrated out."""
    if state.taste is not None:
        return _without_tastes(state, problem)
    if problem.shifted:
        state = state._replace(latent=settle(state.latent - offsets(state, problem)))
    return latent_means(state, problem)


def latent_means(state: State, problem: Problem) -> ItemMeans:
    """Of Z as it is."""
    design, share = problem.design, shares(state, problem)
    precision = design.item_precision(share)
    if design.balanced and not problem.mixture:  # one gather then serves both sums
        table, weight = settle(design.dense(state.latent)), () if share is None else (share,)
        mean = total_of(lambda z, w=1: w * z, table, *weight) / precision[:, 0]
        squares = total_of(lambda z, w=1: w * (z - mean) ** 2, table, *weight)
        return ItemMeans(mean[:, None], precision, total(squares)[None])
    mean = divide(design.item_sums(share, state.latent), precision)
    squares = (state.latent - in_own_cluster(mean, design.item, design.ranker, state, problem)) ** 2
    if share is None:
        return ItemMeans(mean, precision, total(squares)[None])
    return ItemMeans(mean, precision, total(share * design.ranker_sums(squares)[:, None]))


def view_means(state: State, problem: Problem) -> Views:
    """The mean of Z − u·λ over each view's cells."""
    views, cells = problem.terms.views, state.latent - context_part(state, problem)
    assert views is not None
    return cells if views.cells is None else settle(views.cells.sum(settle(cells)) / views.size)


def view_precision(state: State, problem: Problem, *, with_tastes: bool = True) -> Views:
    """Of `view_means` about μ + v·δ. Tastes are part of the noise, unless they are given."""
    views = problem.terms.views
    assert views is not None
    precision = (
        views.size if state.weight is None else views.size * take(state.weight, views.ranker)
    )
    if state.taste_variance is None or not with_tastes:
        return precision
    return settle(precision / (1 + precision * state.taste_variance))


def _without_tastes(state: State, problem: Problem) -> ItemMeans:
    design, views = problem.design, problem.terms.views
    assert views is not None and views.by_ranker is not None
    of_views, precision = view_means(state, problem), view_precision(state, problem)
    inside = (state.latent - context_part(state, problem) - views_to_cells(of_views, problem)) ** 2
    inside *= 1 / cell_variances(state, problem, slice(None))
    of_views -= effects_part(state, problem)
    member = 1.0 if state.cluster is None else take(membership(state, problem), views.ranker)
    summed = views.by_item.sum(settle(member * precision[:, None]))
    mean = divide(views.by_item.sum(settle(member * (precision * of_views)[:, None])), summed)
    about = of_views - in_own_cluster(mean, views.item, views.ranker, state, problem)
    if state.cluster is None:
        spread = (total(inside) + total(precision * about**2))[None]
    else:
        squares = design.ranker_sums(inside) + views.by_ranker.sum(precision * about**2)
        spread = total(membership(state, problem) * squares[:, None])
    return ItemMeans(mean, summed[: 1 if design.balanced else None], spread)
