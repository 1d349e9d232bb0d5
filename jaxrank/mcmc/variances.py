"""σ_α² and σ_β²: given the scores, and with the scores integrated out."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrank.mcmc.gaussian import ItemMeans
from jaxrank.mcmc.state import State, cluster_sizes
from jaxrank.model.marginal import Marginal
from jaxrank.model.problem import Problem
from jaxrank.numerics.arrays import total
from jaxrank.numerics.random import Rng

_WINDOW = 6


def score_squares(state: State, problem: Problem) -> tuple[Array, Array]:
    """For α and β of the clusters in use: how many numbers they hold, and their sum of squares."""
    used = cluster_sizes(state, problem) > 0
    sizes = jnp.array([[len(state.alpha)], [len(state.beta)]], float)
    squares = jnp.stack([total(state.alpha**2), total(state.beta**2)])
    return sizes * used.sum(0), jnp.where(used, squares, 0).sum(1)


def log_prior_gain(problem: Problem, variance: Array, log_c: Array) -> Array:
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


def update_collapsed_variance(
    rng: Rng, state: State, problem: Problem, items: ItemMeans, which: int
) -> State:
    """Gibbs on a grid in one log variance, laid at random around its value. α and β go stale."""
    prior = problem.prior
    u = rng.uniform(2)
    size = (len(state.alpha), len(state.beta))[which]
    spacing = (1 + 3 * u[0]) * jnp.sqrt(2 / (size + prior.nu[which]))
    steps = jnp.arange(_WINDOW)[:, None] - jnp.floor(u[1] * _WINDOW)
    grid = state.variance[which] * jnp.exp(spacing * steps)

    def with_value(value: Array) -> Array:
        return jnp.where(np.arange(2)[:, None] == which, value, state.variance)

    def log_density(value: Array) -> Array:
        marginal = Marginal(problem, items.precision, with_value(value), flat=True)
        energy = (marginal.quadratic(items.mean) + marginal.log_det()).sum(0)
        return -(energy + prior.nu[which] * (jnp.log(value) + prior.tau_squared[which] / value)) / 2

    density = jax.vmap(log_density)(grid)
    choice = rng.categorical(jnp.where(jnp.isnan(density), -jnp.inf, density))
    drawn = jnp.where(jnp.arange(_WINDOW)[:, None] == choice, grid, 0).sum(0)
    variance = jnp.where(prior.free, with_value(drawn), state.variance)
    return state._replace(variance=variance)
