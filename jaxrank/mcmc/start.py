"""Where chains start."""

import jax.numpy as jnp
from jax import Array

from jaxrank.mcmc.moves.on_matches import start_at_peak
from jaxrank.mcmc.moves.on_tally import start_at_optimum
from jaxrank.model.cells import shares
from jaxrank.model.problem import Problem
from jaxrank.model.shapes import Keys
from jaxrank.model.state import State
from jaxrank.model.terms import VariancePrior
from jaxrank.numerics.arrays import divide, take
from jaxrank.numerics.random import Rng


def start(key: Keys, problem: Problem) -> State:
    """Dispersed: each chain has its own scale, variances, weights, partition and noise in α."""
    if problem.summed is not None:
        return (start_at_optimum if problem.mixture else start_at_peak)(Rng(key), problem)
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
    return _with_terms(rng, state._replace(alpha=state.alpha + means), problem)


def _with_terms(rng: Rng, state: State, problem: Problem) -> State:
    terms, sizes = problem.terms, problem.sizes

    def variance(prior: VariancePrior, *shape: int) -> Array:
        return prior.tau_squared * jnp.where(prior.free, jnp.exp(2 * rng.uniform(*shape) - 1), 1)

    if terms.context is not None:
        state = state._replace(context=rng.normal(sizes["context_covariate"]) / 4)
    if terms.effects is not None:
        n = sizes["ranker_covariate"]
        delta = rng.normal(n, sizes["item"]) / (4 * n**0.5)
        state = state._replace(delta=delta, delta_variance=variance(terms.effects.prior, n))
    if terms.tastes is not None:
        taste = jnp.zeros((sizes["view"], state.latent.shape[-1]))
        state = state._replace(taste=taste, taste_variance=variance(terms.tastes))
    return state._replace(margin=0.2 + rng.uniform()) if problem.margin else state
