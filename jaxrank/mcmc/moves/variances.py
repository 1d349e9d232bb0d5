"""σ_α² and σ_β².

Given: alpha and beta of the clusters in use, each `sizes` numbers whose `squares` add up as named.
Integrated out: the scores of empty clusters.
Target: variance ~ (nu · tau² + squares) / χ²(nu + sizes).
"""

import jax.numpy as jnp
from jax import Array

from jaxrank.model.cells import cluster_sizes
from jaxrank.model.problem import Problem
from jaxrank.model.shapes import PerChain, Variances
from jaxrank.model.state import State
from jaxrank.numerics.arrays import total
from jaxrank.numerics.random import Rng


def score_squares(state: State, problem: Problem) -> tuple[Array, Variances]:
    """For α and β of the clusters in use: how many numbers they hold, and their sum of squares."""
    used = cluster_sizes(state, problem) > 0
    sizes = jnp.array([[len(state.alpha)], [len(state.beta)]], float)
    squares = jnp.stack([total(state.alpha**2), total(state.beta**2)])
    return sizes * used.sum(0), jnp.where(used, squares, 0).sum(1)


def log_prior_ratio(problem: Problem, variance: Variances, log_c: PerChain) -> Variances:
    """The rise in each log variance's log prior when its standard deviation is multiplied by c."""
    prior = problem.prior
    return -prior.nu * (log_c + prior.tau_squared / variance * jnp.expm1(-2 * log_c) / 2)


def update_variances(rng: Rng, state: State, problem: Problem) -> State:
    prior = problem.prior
    sizes, squares = score_squares(state, problem)
    # Without covariates σ_β is unused, and a vague prior could make it overflow.
    free = prior.free & (sizes > 0)
    gamma, succeeded = rng.gamma((prior.nu + sizes) / 2, below_one=problem.n_covariates == 1)
    drawn = (prior.nu * prior.tau_squared + squares) / (2 * gamma)
    return state._replace(variance=jnp.where(free & succeeded, drawn, state.variance))
