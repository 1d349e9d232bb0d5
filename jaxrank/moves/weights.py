"""Every ranker's weight at once.

Given: the scores and the labels. The paper's step is given z too, and has the target

    prior(weight) · weight^(cells / 2) · exp(−weight · Σ (z − mean)² / 2).

The tuned step is given each ranker's centred cells only up to a scale r.
Integrated out, in the tuned step: the lists' means.
Target, in the tuned step: rescale.py's density, with freedom = cells − lists.
"""

import jax.numpy as jnp
from jax import Array

from jaxrank.model.cells import cell_means
from jaxrank.model.problem import Problem
from jaxrank.model.shapes import Labels, Rankers
from jaxrank.model.state import State
from jaxrank.moves.centred_lists import free_dimensions
from jaxrank.moves.rescale import Products, Proposal
from jaxrank.numerics.arrays import largest, pick, take
from jaxrank.numerics.random import Rng


def update_weights(rng: Rng, state: State, problem: Problem) -> State:
    """The paper's step: each weight given Z."""
    design, (levels, log_prior) = problem.design, _weight_options(problem)
    squares = design.ranker_sums((state.latent - cell_means(state, problem)) ** 2)
    log_density = (
        log_prior + (design.ranker_cells[:, None] * jnp.log(levels) - levels * squares) / 2
    )
    return state._replace(weight=pick(levels, rng.categorical(log_density)))


def _weight_options(problem: Problem) -> tuple[Array, Array]:
    return problem.prior.weights[:, None, None], problem.prior.weight_log_prior[:, None, None]


def weight_proposal(problem: Problem, products: Products) -> Proposal:
    shared = Products(*(values[None] for values in products))
    return Proposal(shared, free_dimensions(problem), *_weight_options(problem))


def weight_level(state: State, problem: Problem) -> Labels:
    levels, _ = _weight_options(problem)
    number = jnp.arange(len(levels), dtype=jnp.int32)[:, None, None]
    return largest(jnp.where(levels == state.weight, number, 0))


def reweight(rng: Rng, state: State, problem: Problem, products: Products) -> tuple[State, Rankers]:
    level, r = weight_proposal(problem, products).move(rng, weight_level(state, problem))
    return state._replace(weight=take(problem.prior.weights, level)), r
