"""The chains' state, and the one place for each of a cell's mean and precision."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrank.model.problem import Problem
from jaxrank.numerics.arrays import contract, one_hot, take, take_per_chain
from jaxrank.numerics.compiler import settle

_FEW_SLOTS = 24  # up to here, a chain of selects is quicker than a gather for each chain


class State(NamedTuple):
    """The last axis of each array is the chain. A field that the model lacks is None."""

    latent: Array  # [cell]: Z
    alpha: Array  # [item, cluster]
    beta: Array  # [covariate, cluster], in the rotated basis
    variance: Array  # [2]: of α and of β
    weight: Array | None  # [ranker]
    cluster: Array | None  # [ranker]
    concentration: Array | None


def explained(beta: Array, problem: Problem) -> Array:
    return contract("nl,lkc->nkc", problem.basis.x, beta)


def scores(state: State, problem: Problem) -> Array:
    """μ: [item, cluster, chain]."""
    return state.alpha + explained(state.beta, problem)


def in_own_cluster(
    values: Array, rows: Array, rankers: Array, state: State, problem: Problem
) -> Array:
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


def cell_means(state: State, problem: Problem, cells: slice = slice(None)) -> Array:
    item, ranker = problem.design.item[cells], problem.design.ranker[cells]
    return in_own_cluster(scores(state, problem), item, ranker, state, problem)


def ranker_precision(state: State, problem: Problem) -> Array:
    if state.weight is None:
        return jnp.ones((problem.design.n_rankers, state.latent.shape[-1]))
    return state.weight


def membership(state: State, problem: Problem) -> Array:
    """[ranker, cluster, chain]: 1 in the ranker's own cluster."""
    if state.cluster is None:
        return jnp.ones((problem.design.n_rankers, 1, 1))
    return one_hot(state.cluster, problem.slots).astype(float)


def shares(state: State, problem: Problem) -> Array | None:
    """Membership times precision; None where that is 1 for everyone."""
    if state.cluster is None and state.weight is None:
        return None
    return membership(state, problem) * ranker_precision(state, problem)[:, None]


def cluster_sizes(state: State, problem: Problem) -> Array:
    return membership(state, problem).sum(0)


def divide(total: Array, precision: Array) -> Array:
    """A weighted mean that is 0 where nothing was seen."""
    return total / jnp.where(precision > 0, precision, 1)
