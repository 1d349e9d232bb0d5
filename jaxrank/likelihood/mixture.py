"""A mixture's posterior on the tally, with Z, the labels and the weights summed out.

A point is [item + 1, cluster, chain]: each camp's centred scores, then the logarithm of its share.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrank.likelihood.short import ShortLists, log_probabilities
from jaxrank.likelihood.tally import Tally
from jaxrank.model.problem import Basis, Hyperparameters
from jaxrank.model.specification import DIRICHLET
from jaxrank.numerics.arrays import contract
from jaxrank.numerics.links import Links, make_links, to_members, to_owners
from jaxrank.numerics.segments import as_real


class Mixture(NamedTuple):
    lists: ShortLists
    # An entry is one list of one kind of ranker.
    entry_list: Links
    entry_kind: Links
    entry_times: Array
    rankers: Array  # [kind]
    root_weights: Array  # [level]; a lone 1 without weights
    weight_log_prior: Array
    basis: Basis


def make_mixture(tally: Tally, basis: Basis, weights: Hyperparameters | None) -> Mixture:
    assert tally.short is not None
    entries = tally.lists_by_kind.tocoo()
    return Mixture(
        tally.short,
        make_links(entries.col, entries.shape[1]),
        make_links(entries.row, entries.shape[0]),
        as_real(entries.data),
        as_real(tally.count),
        as_real(np.sqrt(weights.weights) if weights else [1]),
        as_real(weights.weight_log_prior if weights else [0]),
        basis,
    )


def log_joint(mixture: Mixture, point: Array) -> Array:
    """[kind, level · cluster, chain]: log P(a ranker's weight, cluster and lists)."""
    scores = point[:-1, None] * mixture.root_weights[:, None, None]
    of_lists = log_probabilities(mixture.lists, scores.reshape(len(scores), -1))
    of_entries = to_members(mixture.entry_list, of_lists) * mixture.entry_times[:, None]
    of_kinds = to_owners(mixture.entry_kind, of_entries).reshape(-1, *scores.shape[1:])
    of_kinds += jax.nn.log_softmax(point[-1], 0) + mixture.weight_log_prior[:, None, None]
    return of_kinds.reshape(len(of_kinds), -1, point.shape[-1])


def beta_given_scores(basis: Basis, scores: Array, variance: Array) -> tuple[Array, Array]:
    """The mean and precision of β given centred scores. The covariates are orthogonal."""
    precision = basis.squares[:, None, None] / variance[0] + 1 / variance[1]
    return contract("ln,nkc->lkc", basis.centred, scores) / variance[0] / precision, precision


def log_density(
    mixture: Mixture, point: Array, variance: Array, origin: Array
) -> tuple[Array, Array]:
    """By chain, up to a constant, and the `log_joint`.

    `origin` [kind] is taken off each kind's log probability before the sum, which float32 would
    otherwise round too coarsely.
    """
    joint, scores = log_joint(mixture, point), point[:-1] - point[:-1].mean(0)
    of_data = contract("m,mc->c", mixture.rankers, jax.nn.logsumexp(joint, 1) - origin[:, None])
    mean, precision = beta_given_scores(mixture.basis, scores, variance)
    energy = (scores**2).sum(0) / variance[0] - (precision * mean**2).sum(0)
    return of_data + (DIRICHLET * jax.nn.log_softmax(point[-1], 0) - energy / 2).sum(0), joint


def with_slope(
    mixture: Mixture, point: Array, variance: Array, origin: Array
) -> tuple[Array, Array, Array]:
    """The log density, its gradient and the `log_joint`."""
    value, pull, joint = jax.vjp(
        lambda point: log_density(mixture, point, variance, origin), point, has_aux=True
    )
    return value, pull(jnp.ones_like(value))[0], joint
