"""The one definition of a cell's mean and precision: Z ~ N(`cell_means`, 1 / its ranker's weight).

Moves read the model through these functions alone: cell by cell, under every cluster at once, or
summed by item.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrank.model.problem import Problem
from jaxrank.model.shapes import (
    CellsByCluster,
    Clusters,
    Coefficients,
    Index,
    ItemPrecision,
    Membership,
    Rankers,
    Scores,
    SomeCells,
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


def cell_means(state: State, problem: Problem, cells: slice = slice(None)) -> SomeCells:
    item, ranker = problem.design.item[cells], problem.design.ranker[cells]
    return in_own_cluster(scores(state, problem), item, ranker, state, problem)


def means_by_cluster(mu: Scores, problem: Problem) -> CellsByCluster:
    """Each cell's mean if its ranker were in each cluster."""
    return take(mu, problem.design.item)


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
