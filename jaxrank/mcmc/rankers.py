"""Every ranker's cluster and weight at once, given the scores.

The tuned moves draw them with the scale of the ranker's cells, and with each list's mean
integrated out; `restore_lists` then puts the cells back.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxrank.mcmc.rescale import Geometry, Proposal
from jaxrank.mcmc.state import State, cell_means, cluster_sizes, ranker_precision, scores
from jaxrank.mcmc.variances import log_prior_gain, score_squares
from jaxrank.model.problem import Problem
from jaxrank.numerics.arrays import (
    contract,
    largest,
    log_total,
    one_hot,
    pick,
    take,
    take_per_chain,
    total,
)
from jaxrank.numerics.random import Rng


def update_weights(rng: Rng, state: State, problem: Problem) -> State:
    """The paper's step: each weight given Z."""
    design, (levels, log_prior) = problem.design, _weight_options(problem)
    squares = design.ranker_sums((state.latent - cell_means(state, problem)) ** 2)
    log_density = (
        log_prior + (design.ranker_cells[:, None] * jnp.log(levels) - levels * squares) / 2
    )
    return state._replace(weight=pick(levels, rng.categorical(log_density)))


def update_rankers(rng: Rng, state: State, problem: Problem) -> State:
    design, mu = problem.design, scores(state, problem)
    centred = design.centre(state.latent)
    by_cluster, list_means = _geometry(centred, mu, problem)
    geometry = Geometry(*(values[0] for values in by_cluster))
    r = jnp.ones_like(geometry.a)
    if state.cluster is not None:
        cluster, r = _reassign(rng, state, problem, by_cluster, state.cluster)
        state = state._replace(cluster=cluster)
        geometry = Geometry(*(pick(values, cluster) for values in by_cluster)).cells_scaled(r)
        list_means = pick(list_means, take(cluster, design.list_ranker))[None]
    means = list_means[0]
    if problem.weighted:
        state, factor = _reweight(rng, state, problem, geometry)
        state, together, c = _reweight_all(rng, state, problem, geometry.cells_scaled(factor))
        r, means = r * factor * together, means * c
    return restore_lists(rng, state, problem, centred, r, means)


def restore_lists(
    rng: Rng, state: State, problem: Problem, centred: Array, r: Array, means: Array | float
) -> State:
    """Scale each ranker's centred cells by r, and draw each list's mean about `means`."""
    design = problem.design
    precision = take(ranker_precision(state, problem), design.list_ranker)
    sd = jax.lax.rsqrt(precision * design.list_size[:, None])
    offsets = means + sd * rng.normal(len(design.list_size))
    return state._replace(latent=centred * take(r, design.ranker) + take(offsets, design.in_list))


def free_dimensions(problem: Problem) -> Array:
    return (problem.design.ranker_cells - problem.design.ranker_lists)[:, None]


def _geometry(centred: Array, mu: Array, problem: Problem) -> tuple[Geometry, Array]:
    """The geometry [cluster, ranker, chain], and the scores' means [cluster, list, chain]."""
    design = problem.design
    a = design.ranker_sums(centred**2)[None]
    if design.balanced and problem.mixture:
        sizes = design.items_by_group.sum(jnp.ones((design.n_items, 1, 1)))
        group_means = design.items_by_group.sum(mu) / sizes
        mu = mu - take(group_means, design.item_group)
        products = contract("mnc,nkc->kmc", design.dense(centred), mu)
        geometry = Geometry(a, a - products, a - 2 * products + (mu**2).sum(0)[:, None])
        return geometry, take(group_means, design.list_group).swapaxes(0, 1)
    of_cells = take(mu, design.item)
    list_means = design.list_means(of_cells)
    residual = centred[:, None] - (of_cells - take(list_means, design.in_list))
    e, f = (design.ranker_sums(residual * v).swapaxes(0, 1) for v in (centred[:, None], residual))
    return Geometry(a, e, f), list_means.swapaxes(0, 1)


def _reassign(
    rng: Rng, state: State, problem: Problem, geometry: Geometry, cluster: Array
) -> tuple[Array, Array]:
    """New labels among the clusters in use, independent given the clusters' shares.

    No cluster may empty. So the rankers are put in a random order, the first of each cluster
    stays, and the rest may join only clusters whose first comes before them.
    """
    m, sizes = problem.design.n_rankers, cluster_sizes(state, problem)
    share, succeeded = rng.gamma(jnp.maximum(sizes, 1))
    order = (jnp.arange(m)[:, None] + rng.index(m)) % m
    own = one_hot(cluster, problem.slots).swapaxes(0, 1)
    first = jnp.where(own, order, m).min(1)
    stays = (take_per_chain(first, cluster) == order) | ~succeeded.all(0)
    allowed = jnp.where(stays, own, first[:, None] < order)
    log_prior = jnp.where(allowed, jnp.log(share)[:, None], -jnp.inf)
    log_prior = jnp.where(stays & own, 0, log_prior)
    weight = ranker_precision(state, problem)[None]
    return Proposal(geometry, free_dimensions(problem), weight, log_prior).move(rng, cluster)


def _weight_options(problem: Problem) -> tuple[Array, Array]:
    return problem.prior.weights[:, None, None], problem.prior.weight_log_prior[:, None, None]


def _weight_proposal(problem: Problem, geometry: Geometry) -> Proposal:
    shared = Geometry(*(values[None] for values in geometry))
    return Proposal(shared, free_dimensions(problem), *_weight_options(problem))


def weight_level(state: State, problem: Problem) -> Array:
    levels, _ = _weight_options(problem)
    number = jnp.arange(len(levels), dtype=jnp.int32)[:, None, None]
    return largest(jnp.where(levels == state.weight, number, 0))


def _reweight(rng: Rng, state: State, problem: Problem, geometry: Geometry) -> tuple[State, Array]:
    level, r = _weight_proposal(problem, geometry).move(rng, weight_level(state, problem))
    return state._replace(weight=take(problem.prior.weights, level)), r


def _reweight_all(
    rng: Rng, state: State, problem: Problem, geometry: Geometry
) -> tuple[State, Array, Array]:
    """Scale all scores by c and redraw every weight, so that all can change level together."""
    prior = problem.prior
    # One level's step in log weight is matched by half of it in log c.
    step = jnp.log(prior.weights.max() / prior.weights.min()) / max(len(prior.weights) - 1, 1)
    u = rng.uniform(2)
    log_c = (2 * u[0] - 1) * 0.6 * step
    c = jnp.exp(log_c)
    before = _weight_proposal(problem, geometry)
    after = _weight_proposal(problem, geometry.means_scaled(c))
    level, r = after.draw(rng)
    gain = log_total(after.log_mass) - log_total(before.log_mass)
    gain += after.excess(level, r) - before.excess(weight_level(state, problem), 1.0)

    # A variance that is sampled scales along, and a fixed one resists.
    sizes, squares = score_squares(state, problem)
    along = log_prior_gain(problem, state.variance, log_c)
    against = sizes * log_c - squares / state.variance * jnp.expm1(2 * log_c) / 2
    free = prior.free & (sizes > 0)
    accept = jnp.log(u[1]) < total(gain) + jnp.where(free, along, against).sum(0)
    c = jnp.where(accept, c, 1)
    state = state._replace(
        alpha=state.alpha * c,
        beta=state.beta * c,
        variance=jnp.where(free, state.variance * c * c, state.variance),
        weight=jnp.where(accept, take(prior.weights, level), ranker_precision(state, problem)),
    )
    return state, jnp.where(accept, r, 1), c
