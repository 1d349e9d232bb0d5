"""σ_α² and σ_β²: given the scores, and with the scores integrated out."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrank.mcmc.gaussian import ItemMeans
from jaxrank.mcmc.state import State, cluster_sizes
from jaxrank.model.marginal import Marginal
from jaxrank.model.problem import Problem
from jaxrank.numerics.arrays import pick, total
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.random import Rng, categorical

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


def update_collapsed_variances(rng: Rng, state: State, problem: Problem, items: ItemMeans) -> State:
    """Gibbs on a grid in each log variance, laid at random around its value. α and β go stale."""
    prior, n = problem.prior, 1 + (problem.n_covariates > 0)
    sizes = np.array([[len(state.alpha)], [len(state.beta)]])
    u_spacing, u_place, u_choice = rng.uniform(3, 2)
    spacing = (1 + 3 * u_spacing) * jnp.sqrt(2 / (sizes + prior.nu))
    steps = jnp.arange(_WINDOW)[:, None, None] - jnp.floor(u_place * _WINDOW)
    factors = settle(jnp.exp(spacing * steps))

    def log_density(variance: Array) -> Array:
        marginal = Marginal(problem, items.precision, variance, flat=True)
        energy = total(marginal.quadratic(items.mean) + marginal.log_det())
        of_prior = prior.nu * (jnp.log(variance) + prior.tau_squared / variance)
        return -(energy + of_prior[0] + of_prior[1]) / 2

    def update(which: Array, variance: Array) -> Array:
        grid = variance * jnp.where((np.arange(2)[:, None] == which) & prior.free, factors, 1)
        density = jax.vmap(log_density)(grid)
        u = jnp.where(which == 0, u_choice[0], u_choice[1])
        choice = categorical(u, jnp.where(jnp.isnan(density), -jnp.inf, density))
        return pick(grid, choice)

    return state._replace(variance=jax.lax.fori_loop(0, n, update, state.variance))
