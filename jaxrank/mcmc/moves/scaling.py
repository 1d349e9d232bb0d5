"""Multiply every part of the cells' means by c, and the standard deviations that are sampled.

Given: the weights and the labels.
Log ratio of the prior, with the Jacobian: a sum over the sets of `sizes` numbers whose `squares`
add up as named. Where the set's variance is sampled, the set's own prior cancels its Jacobian,
which leaves `along`, the change in the variance's prior. Where it is fixed, it is `against`:
sizes · log c, less the rise in squares / (2 · variance).
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxrank.mcmc.moves.variances import log_prior_ratio, score_squares
from jaxrank.model.problem import Hyperparameters, Problem
from jaxrank.model.shapes import PerChain
from jaxrank.model.state import State
from jaxrank.model.terms import VariancePrior
from jaxrank.numerics.arrays import total


def against(sizes: Array | int, squares: Array, variance: Array, log_c: PerChain) -> Array:
    return sizes * log_c - squares / variance * jnp.expm1(2 * log_c) / 2


def scale_ratio(state: State, problem: Problem, log_c: PerChain) -> PerChain:
    def of_set(
        prior: Hyperparameters | VariancePrior, variance: Array, sizes: Array | int, squares: Array
    ) -> Array:
        along = log_prior_ratio(prior, variance, log_c)
        ratio = jnp.where(prior.free & (sizes > 0), along, against(sizes, squares, variance, log_c))
        return ratio.reshape(-1, len(log_c)).sum(0)

    terms, ratio = (
        problem.terms,
        of_set(problem.prior, state.variance, *score_squares(state, problem)),
    )
    if terms.context and state.context is not None:
        ratio += against(len(state.context), total(state.context**2), terms.context.variance, log_c)
    if terms.effects and state.delta is not None and state.delta_variance is not None:
        squares = (state.delta**2).sum(1)
        ratio += of_set(terms.effects.prior, state.delta_variance, state.delta.shape[1], squares)
    if terms.tastes and state.taste is not None and state.taste_variance is not None:
        ratio += of_set(terms.tastes, state.taste_variance, len(state.taste), total(state.taste**2))
    return ratio


def scaled(state: State, problem: Problem, c: PerChain) -> State:
    terms = problem.terms
    free = {
        "variance": problem.prior.free & (score_squares(state, problem)[0] > 0),
        "delta_variance": terms.effects and terms.effects.prior.free,
        "taste_variance": terms.tastes and terms.tastes.free,
    }
    parts = {name: getattr(state, name) for name in ("alpha", "beta", "context", "delta", "taste")}
    variances = {
        name: getattr(state, name) * jnp.where(sampled, c * c, 1)
        for name, sampled in free.items()
        if sampled is not None
    }
    return state._replace(**jax.tree.map(lambda values: values * c, parts), **variances)
