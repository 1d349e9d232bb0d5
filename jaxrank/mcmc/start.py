"""Where chains start."""

import jax.numpy as jnp

from jaxrank.mcmc.moves.on_tally import start_at_optimum
from jaxrank.model.cells import shares
from jaxrank.model.problem import Problem
from jaxrank.model.shapes import Keys
from jaxrank.model.state import State
from jaxrank.numerics.arrays import divide, take
from jaxrank.numerics.random import Rng


def start(key: Keys, problem: Problem) -> State:
    """Dispersed: each chain has its own scale, variances, weights, partition and noise in α."""
    if problem.summed is not None:
        return start_at_optimum(Rng(key), problem)
    rng, design, prior = Rng(key), problem.design, problem.prior
    spread = jnp.exp(2 * rng.uniform(5) - 1)
    weight = cluster = concentration = None
    if problem.weighted:
        weight = take(prior.weights, rng.index(len(prior.weights), design.n_rankers))
    if problem.mixture:
        clusters = take(problem.start_clusters, rng.index(len(problem.start_clusters)))
        cluster = rng.index(clusters, design.n_rankers)
    if problem.process:
        drawn = spread[3] * prior.a_gamma / prior.b_gamma
        concentration = jnp.where(prior.concentration > 0, prior.concentration, drawn)
    state = State(
        latent=design.normal_score[:, None] * 2 * spread[2],
        alpha=rng.normal(design.n_items, problem.slots) * spread[4] / 4,
        beta=jnp.zeros((problem.n_covariates, problem.slots, key.shape[-1])),
        variance=prior.tau_squared * jnp.where(prior.free, spread[:2] ** 2, 1),
        weight=weight,
        cluster=cluster,
        concentration=concentration,
    )
    share = shares(state, problem)
    means = divide(design.item_sums(share, state.latent), design.item_precision(share))
    return state._replace(alpha=state.alpha + means)
