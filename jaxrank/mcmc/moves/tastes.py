"""The tastes' variance with the tastes out of the way, and then the tastes.

Given: z up to a level for each ranker, the scores, context and delta. `residual` is a view's mean
cell less those three, and `noise` its variance given the taste.
Integrated out: the tastes, which are then drawn afresh. So this move ends their staleness.
Target, in the order drawn:
    log variance: −(Σ (log (variance + noise) + residual² / (variance + noise))
                    + nu · (log variance + tau² / variance)) / 2, by `mirror_point` of mcmc/grid.py
    taste ~ N(residual · share, noise · share), with share = variance / (variance + noise)
    a ranker's mean taste ~ N(0, variance / its views), with its cells moved along.
No list tells of that mean, and given z it would move only slowly.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxrank.mcmc.grid import lay_grid, mirror_point
from jaxrank.mcmc.moves.variances import log_prior_ratio
from jaxrank.model.cells import effects_part, in_own_cluster, scores, view_means, view_precision
from jaxrank.model.problem import Problem
from jaxrank.model.shapes import Views
from jaxrank.model.state import State
from jaxrank.numerics.arrays import divide, take
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.random import Rng

_POINTS = 32
_CORRELATION = -0.9  # of a taste's noise with its last value


def view_residuals(state: State, problem: Problem) -> Views:
    views = problem.terms.views
    assert views is not None
    mu = in_own_cluster(scores(state, problem), views.item, views.ranker, state, problem)
    return settle(view_means(state, problem) - mu - effects_part(state, problem))


def taste_noise(state: State, problem: Problem) -> Views:
    """The tastes standardised by their conditional.

    It is independent of all else, so it stays valid while the moves that ignore the tastes run.
    """
    assert state.taste is not None
    mean, sd = _conditional(state, problem, view_residuals(state, problem))
    return settle((state.taste - mean) / sd)


def update_tastes(
    rng: Rng, state: State, problem: Problem, last_noise: Views | None = None
) -> State:
    """With `last_noise`, the tastes are over-relaxed, as alpha is."""
    residual = view_residuals(state, problem)
    state = _draw_variance(rng, state, problem, residual)
    return _draw_levels(rng, draw_tastes(rng, state, problem, residual, last_noise), problem)


def _draw_variance(rng: Rng, state: State, problem: Problem, residual: Views) -> State:
    """Views of one size and weight have one noise, so a fine grid costs no more than their sums."""
    prior, views, variance = problem.terms.tastes, problem.terms.views, state.taste_variance
    assert prior and views and views.by_size and views.sizes is not None and variance is not None
    levels, member = jnp.ones((1, 1)), jnp.ones((len(residual), 1, 1))
    if state.weight is not None:
        levels = problem.prior.weights[:, None]
        member = (take(state.weight, views.ranker)[:, None] == levels).astype(float)
    counts, squares = (
        views.by_size.sum(settle(member * own)) for own in (1, residual[:, None] ** 2)
    )
    precision = 1 / (variance + 1 / (views.sizes[:, None, None] * levels))
    u = rng.uniform(3)
    grid = lay_grid(u[0], (0.4 + u[1]) * jnp.sqrt(2 / (len(residual) + prior.nu)), _POINTS)
    # Less its present value, which keeps float32's sums small.
    rise = jnp.expm1(grid)[:, None, None] * variance * precision
    energy = (counts * jnp.log1p(rise) - precision * squares * rise / (1 + rise)).sum((1, 2))
    step = mirror_point(u[2], grid, log_prior_ratio(prior, variance, grid / 2) - energy / 2)
    return state._replace(taste_variance=variance * jnp.exp(step * prior.free))


def _conditional(state: State, problem: Problem, residual: Views) -> tuple[Views, Views]:
    """The tastes' means and standard deviations."""
    assert state.taste_variance is not None
    seen = view_precision(state, problem, with_tastes=False)
    precision = seen + 1 / state.taste_variance
    return residual * seen / precision, jax.lax.rsqrt(precision)


def draw_tastes(
    rng: Rng, state: State, problem: Problem, residual: Views, last_noise: Views | None = None
) -> State:
    (mean, sd), noise = _conditional(state, problem, residual), rng.normal(len(residual))
    if last_noise is not None:
        noise = _CORRELATION * last_noise + (1 - _CORRELATION**2) ** 0.5 * noise
    return state._replace(taste=settle(mean + sd * noise))


def _draw_levels(rng: Rng, state: State, problem: Problem) -> State:
    views = problem.terms.views
    assert (
        views and views.by_ranker and state.taste is not None and state.taste_variance is not None
    )
    n = views.by_ranker.sum(jnp.ones_like(views.size))
    fresh = rng.normal(len(n)) * jnp.sqrt(n * state.taste_variance)
    shift = settle(divide(fresh - views.by_ranker.sum(state.taste), n))
    return state._replace(
        taste=state.taste + take(shift, views.ranker),
        latent=state.latent + take(shift, problem.design.ranker),
    )


def energy_by_cluster(state: State, problem: Problem) -> Array:
    """[cluster, ranker, chain]: −log p(its cells) there, with its tastes integrated out."""
    views = problem.terms.views
    assert views is not None and views.by_ranker is not None
    own = view_means(state, problem) - effects_part(state, problem)
    squares = (own[:, None] - take(scores(state, problem), views.item)) ** 2
    return (
        views.by_ranker.sum(settle(view_precision(state, problem)[:, None] * squares)).swapaxes(
            0, 1
        )
        / 2
    )
