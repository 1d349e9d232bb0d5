"""The scale of z, each group's offset and the scores, one cluster at a time but all in parallel.

Given: the weights, the labels, the variances, and z up to a scale and the offsets.
Integrated out: alpha and beta, which are then drawn afresh. So this move ends their staleness.
Target, in the order drawn, with `freedom` the cluster's cells less its offsets:

    scale² ~ Gamma(freedom / 2, rate (items.spread + marginal.quadratic) / 2)
    beta   ~ its normal posterior given scale · z, with alpha and the offsets integrated out
    shift  ~ N(−(the group's weighted mean residual), 1 / marginal.group_precision)
    alpha  ~ N(residual · items.precision / precision, 1 / precision)

Here residual = scale · items.mean − x·beta + shift, and precision = items.precision + 1 / σ_α².
The paper's moves have no shift, and "plain" has no scale either.
Context, delta and the margin are shared, so with them or with tastes all clusters have one scale.
It multiplies those three too: each of their numbers adds 1 to `freedom`, and half its square over
its prior variance to the rate. Tastes are integrated out, and left stale.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxrank.mcmc.marginal import Marginal
from jaxrank.model.cells import ItemMeans, explained, in_own_cluster, membership
from jaxrank.model.problem import Problem
from jaxrank.model.shapes import Clusters, Scores
from jaxrank.model.state import State
from jaxrank.numerics.arrays import divide, take, total
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.random import Rng

_CORRELATION = -0.7  # of α's noise with its last value


def alpha_noise(state: State, problem: Problem, items: ItemMeans) -> Scores:
    """α standardised by its conditional given Z and β.

    It is independent of all else, so it stays valid while the moves that ignore α run.
    """
    precision = items.precision + 1 / state.variance[0]
    mean = (items.mean - explained(state.beta, problem)) * items.precision / precision
    return (state.alpha - mean) * jnp.sqrt(precision)


def draw_scale(
    rng: Rng, state: State, problem: Problem, items: ItemMeans, marginal: Marginal
) -> Clusters:
    """The parameter-expanded move: a factor for the cells of each cluster."""
    freedom = (membership(state, problem) * problem.design.ranker_cells[:, None, None]).sum(0)
    if marginal.flat:
        freedom = freedom - (marginal.group_precision() > 0).sum(0)
    energy = (items.spread + marginal.quadratic(items.mean)) / 2
    if problem.shifted or problem.margin:
        shared = _standardised_terms(state, problem)
        freedom = freedom.sum(0, keepdims=True) + sum(len(values) for values in shared)
        energy = energy.sum(0, keepdims=True) + sum(total(values**2) for values in shared) / 2
    # A lone pair has a single degree of freedom.
    below_one = problem.mixture or problem.design.n_cells <= 2
    gamma, succeeded = rng.gamma(jnp.maximum(freedom, 1) / 2, below_one=below_one)
    scale = jnp.where(succeeded & (freedom > 0) & (energy > 0), jnp.sqrt(gamma / energy), 1)
    return jnp.broadcast_to(scale, state.alpha.shape[1:])


def _standardised_terms(state: State, problem: Problem) -> list[Array]:
    terms, found = problem.terms, []
    if terms.context and state.context is not None:
        found.append(state.context * jax.lax.rsqrt(terms.context.variance))
    if state.delta is not None and state.delta_variance is not None:
        standard = state.delta * jax.lax.rsqrt(state.delta_variance)[:, None]
        found.append(standard.reshape(-1, standard.shape[-1]))
    if terms.matches and state.margin is not None:
        found.append(state.margin[None] * jax.lax.rsqrt(terms.matches.margin_variance))
    return found


def update_scores(
    rng: Rng, state: State, problem: Problem, items: ItemMeans, last_noise: Scores | None = None
) -> State:
    """With `last_noise`, α is over-relaxed: its noise takes an autoregressive step from there."""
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
    if last_noise is not None:
        of_alpha = _CORRELATION * last_noise + (1 - _CORRELATION**2) ** 0.5 * of_alpha
    precision = items.precision + 1 / state.variance[0]
    alpha = (residual + marginal.by_item(shift)) * items.precision / precision
    alpha += of_alpha * jax.lax.rsqrt(precision)

    shared = {name: getattr(state, name) for name in ("context", "delta", "margin")}
    state = state._replace(**jax.tree.map(lambda values, c=scale[0]: values * c, shared))
    if problem.mixture or design.n_groups > 1:
        scale, shift = (
            take(in_own_cluster(values, rows, design.list_ranker, state, problem), design.in_list)
            for values, rows in ((scale[None], 0 * design.list_group), (shift, design.list_group))
        )
    else:
        shift = shift[0]
    return state._replace(latent=state.latent * scale + shift, alpha=alpha, beta=beta)
