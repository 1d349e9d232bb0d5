"""σ_α² and σ_β².

Given: alpha and beta of the clusters in use, each `sizes` numbers whose `squares` add up as named.
Integrated out: the scores of empty clusters.
Target: variance ~ (nu · tau² + squares) / χ²(nu + sizes).
"""

import jax.numpy as jnp
from jax import Array

from jaxrank.model.cells import cluster_sizes
from jaxrank.model.parameters import Normals, VariancePrior
from jaxrank.model.problem import Hyperparameters, Problem
from jaxrank.model.shapes import Variances
from jaxrank.model.state import State
from jaxrank.numerics.arrays import total
from jaxrank.numerics.random import Rng


def score_squares(state: State, problem: Problem) -> tuple[Array, Variances]:
    """For α and β of the clusters in use: how many numbers they hold, and their sum of squares."""
    used = cluster_sizes(state, problem) > 0
    sizes = jnp.array([[problem.design.real_count("item")], [len(state.beta)]], float)
    squares = jnp.stack(
        [total(problem.design.only_real("item", state.alpha**2)), total(state.beta**2)]
    )
    return sizes * used.sum(0), jnp.where(used, squares, 0).sum(1)


def log_prior_ratio(prior: Hyperparameters | VariancePrior, variance: Array, log_c: Array) -> Array:
    """The rise in each log variance's log prior when its standard deviation is multiplied by c."""
    return -prior.nu * (log_c + prior.tau_squared / variance * jnp.expm1(-2 * log_c) / 2)


def dispersed_variance(rng: Rng, prior: Hyperparameters | VariancePrior, *shape: int) -> Array:
    """For a chain's start."""
    return prior.tau_squared * jnp.where(prior.free, jnp.exp(2 * rng.uniform(*shape) - 1), 1)


def draw_variance(
    rng: Rng,
    prior: Hyperparameters | VariancePrior,
    variance: Array,
    sizes: Array | int,
    squares: Array,
    *,
    below_one: bool,
) -> Array:
    """Without covariates σ_β is unused, and a vague prior could make it overflow. So it stays."""
    gamma, succeeded = rng.gamma((prior.nu + sizes) / 2, below_one=below_one)
    drawn = (prior.nu * prior.tau_squared + squares) / (2 * gamma)
    return jnp.where(prior.free & (sizes > 0) & succeeded, drawn, variance)


def update_term_variance(rng: Rng, state: State, normals: Normals) -> State:
    """The same for a term's numbers, given all of them."""
    if normals.prior is None:
        return state
    sizes = jnp.broadcast_to(normals.size, normals.variance.shape)
    variance = draw_variance(
        rng, normals.prior, normals.variance, sizes, normals.squares, below_one=True
    )
    return state.with_terms(**{f"{normals.name}_variance": variance})


def update_variances(rng: Rng, state: State, problem: Problem) -> State:
    sizes, squares = score_squares(state, problem)
    below_one = problem.n_covariates == 1
    return state._replace(
        variance=draw_variance(
            rng, problem.prior, state.variance, sizes, squares, below_one=below_one
        )
    )
