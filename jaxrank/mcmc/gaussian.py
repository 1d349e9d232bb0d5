"""The Gaussian block: moves of Z with the scores integrated out, then new scores."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrank.mcmc.state import (
    State,
    divide,
    explained,
    in_own_cluster,
    membership,
    shares,
)
from jaxrank.model.marginal import Marginal
from jaxrank.model.problem import Problem
from jaxrank.numerics.arrays import take, total, total_of
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.random import Rng

_CARRIED = -0.7  # the correlation of α's noise with its last value


class ItemMeans(NamedTuple):
    """All that the scores need to know of Z."""

    mean: Array  # [item, cluster, chain]
    precision: Array
    # [cluster, chain]: Σ w (Z − the item's mean)². The paper's difference of two sums would cancel.
    spread: Array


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


def alpha_noise(state: State, problem: Problem, items: ItemMeans) -> Array:
    """α standardised by its conditional given Z and β.

    It is independent of all else, so it stays valid while the moves that ignore α run.
    """
    precision = items.precision + 1 / state.variance[0]
    mean = (items.mean - explained(state.beta, problem)) * items.precision / precision
    return (state.alpha - mean) * jnp.sqrt(precision)


def draw_scale(
    rng: Rng, state: State, problem: Problem, items: ItemMeans, marginal: Marginal
) -> Array:
    """The parameter-expanded move: a factor for the cells of each cluster."""
    freedom = (membership(state, problem) * problem.design.ranker_cells[:, None, None]).sum(0)
    if marginal.flat:
        freedom = freedom - (marginal.group_precision() > 0).sum(0)
    energy = (items.spread + marginal.quadratic(items.mean)) / 2
    # A lone pair has a single degree of freedom.
    below_one = problem.mixture or problem.design.n_cells <= 2
    gamma, succeeded = rng.gamma(jnp.maximum(freedom, 1) / 2, below_one=below_one)
    return jnp.where(succeeded & (freedom > 0) & (energy > 0), jnp.sqrt(gamma / energy), 1)


def update_scores(
    rng: Rng, state: State, problem: Problem, items: ItemMeans, carried: Array | None = None
) -> State:
    """Scale Z, draw β, shift each group of Z, and draw α; over-relax α if `carried` is given."""
    design, slots = problem.design, problem.slots
    marginal = Marginal(problem, items.precision, state.variance, flat=problem.tuned)
    scale = jnp.ones_like(state.alpha[0])
    if problem.moves != "plain":
        scale = draw_scale(rng, state, problem, items, marginal)
    noise = rng.normal(design.n_items + problem.n_covariates + design.n_groups, slots)
    of_alpha, of_beta, of_shift = jnp.split(noise, [design.n_items, len(noise) - design.n_groups])

    beta = marginal.draw_beta(items.mean, scale, of_beta)
    residual = items.mean * scale - explained(beta, problem)
    shift = jnp.zeros_like(of_shift)
    if marginal.flat:
        offsets = marginal.group_precision()
        shift = divide(of_shift, jnp.sqrt(offsets)) - marginal.group_means(residual[:, None])[:, 0]
    scale, shift = settle((scale, shift))
    if carried is not None:
        of_alpha = _CARRIED * carried + (1 - _CARRIED**2) ** 0.5 * of_alpha
    precision = items.precision + 1 / state.variance[0]
    alpha = (residual + marginal.by_item(shift)) * items.precision / precision
    alpha += of_alpha * jax.lax.rsqrt(precision)

    if problem.mixture or design.n_groups > 1:
        scale, shift = (
            take(in_own_cluster(values, rows, design.list_ranker, state, problem), design.in_list)
            for values, rows in ((scale[None], 0 * design.list_group), (shift, design.list_group))
        )
    else:
        shift = shift[0]
    return state._replace(latent=state.latent * scale + shift, alpha=alpha, beta=beta)
