"""delta, the effects of the rankers' covariates on each item, and its variances.

Given: z up to v·(a level for each group of items), the weights, labels, beta and context.
Integrated out, and left stale: the tastes.
Target, in the order drawn:
 1. For each item, delta and a shift of its alpha in every cluster are one normal. With columns
    (1, v), its precision is `gram` = Σ over its views of precision · columns · columnsᵀ, plus the
    prior's. delta takes an over-relaxed draw with the shift integrated out. The shift then keeps
    alpha as far from its conditional mean as it was, since the scores' move has relaxed that.
 2. For each covariate, one factor c for its delta and its standard deviation, by the step of
    mcmc/grid.py. The cells give c the log density pull · c − squares · c² / 2. This frees a
    variance that its delta pins, where the data say little.
 3. Each variance given its delta less each group's mean, by variances.py.
 4. Each group's mean delta from its prior, with the cells moved along. No list tells of it.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxrank.mcmc.grid import choose_point, lay_grid
from jaxrank.mcmc.moves.variances import draw_variance, log_prior_ratio
from jaxrank.model.cells import cluster_sizes, in_own_cluster, scores, view_means, view_precision
from jaxrank.model.problem import Problem
from jaxrank.model.shapes import Count
from jaxrank.model.state import State
from jaxrank.numerics.arrays import contract, take
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.linalg import cholesky, solve_lower
from jaxrank.numerics.random import Rng

_CORRELATION = -0.7  # of the draw with the last


def update_effects(rng: Rng, state: State, problem: Problem) -> State:
    gram, pull = _regressions(state, problem)
    state, shift = _draw_blocks(rng, state, problem, gram, pull)
    state = _rescale(rng, state, problem, gram[1:, 1:], pull[1:] - gram[1:, 0] * shift)
    return _draw_variances_and_levels(rng, state, problem)


def _regressions(state: State, problem: Problem) -> tuple[Array, Array]:
    """[column, column, item, chain] and [column, item, chain]."""
    views, effects = problem.terms.views, problem.terms.effects
    assert views is not None and effects is not None
    columns = jnp.hstack([jnp.ones_like(views.size), effects.of_views])
    mu = in_own_cluster(scores(state, problem), views.item, views.ranker, state, problem)
    precision, n = view_precision(state, problem), columns.shape[1]
    pull = views.by_item.products(columns, settle(precision * (view_means(state, problem) - mu)))
    squares = (columns[:, :, None] * columns[:, None]).reshape(len(columns), -1)
    gram = views.by_item.products(squares, precision).swapaxes(0, 1)
    return gram.reshape(n, n, *gram.shape[1:]), pull.swapaxes(0, 1)


def _draw_blocks(
    rng: Rng, state: State, problem: Problem, gram: Array, pull: Array
) -> tuple[State, Array]:
    assert state.delta is not None and state.delta_variance is not None
    used, n, cross = cluster_sizes(state, problem) > 0, len(state.delta), gram[1:, 0]
    along = cross / (gram[0, 0] + used.sum(0) / state.variance[0])
    of_alpha = pull[0] - jnp.where(used, state.alpha, 0).sum(1) / state.variance[0]
    of_prior = jnp.eye(n)[:, :, None, None] / state.delta_variance[:, None]
    root = cholesky(gram[1:, 1:] - along[:, None] * cross + of_prior)
    whitened = solve_lower(root, (pull[1:] - along * of_alpha)[:, None])
    noise = (1 - _CORRELATION**2) ** 0.5 * rng.normal(n, 1, problem.design.n_items)
    drawn = solve_lower(root, (1 - _CORRELATION) * whitened + noise, transpose=True)[:, 0]
    delta = drawn + _CORRELATION * state.delta
    shift = (along * (state.delta - delta)).sum(0)
    return state._replace(
        alpha=state.alpha + jnp.where(used, shift[:, None], 0), delta=delta
    ), shift


def _rescale(rng: Rng, state: State, problem: Problem, gram: Array, pull: Array) -> State:
    delta, variance, effects = state.delta, state.delta_variance, problem.terms.effects
    assert delta is not None and variance is not None and effects is not None
    squares, pull = (gram * delta[:, None] * delta).sum(2), (pull * delta).sum(1)
    u = rng.uniform(3, len(delta))
    grids = lay_grid(u[0], 0.02 * 25 ** u[1] * effects.prior.free)

    def one(column: Count, c: Array) -> Array:
        grid, own = grids[:, column], jnp.arange(len(c))[:, None] == column
        rise = jnp.expm1(grid)
        slope = pull[column] - (squares[column] * c).sum(0)
        density = rise * (slope - squares[column, column] * rise / 2)
        density += log_prior_ratio(effects.prior, variance[column], grid)
        return jnp.where(own, jnp.exp(choose_point(u[2, column], grid, density)), c)

    c = jax.lax.fori_loop(0, len(delta), one, jnp.ones_like(variance))
    return state._replace(delta=delta * c[:, None], delta_variance=variance * c * c)


def _draw_variances_and_levels(rng: Rng, state: State, problem: Problem) -> State:
    design, effects, variance = problem.design, problem.terms.effects, state.delta_variance
    assert effects is not None and state.delta is not None and variance is not None
    delta = state.delta.swapaxes(0, 1)
    sizes = design.items_by_group.sum(jnp.ones((design.n_items, 1, 1)))
    level = design.items_by_group.sum(delta) / sizes
    delta -= take(level, design.item_group)
    freedom = jnp.full((len(variance), 1), design.n_items - design.n_groups)
    variance = draw_variance(
        rng, effects.prior, variance, freedom, (delta**2).sum(0), below_one=design.n_items < 3
    )
    fresh = rng.normal(*level.shape[:2]) * jnp.sqrt(variance / sizes)
    of_lists = take(effects.v, design.list_ranker)
    shift = contract("lp,lpc->lc", of_lists, take(fresh - level, design.list_group))
    return state._replace(
        delta=(delta + take(fresh, design.item_group)).swapaxes(0, 1),
        delta_variance=variance,
        latent=state.latent + take(settle(shift), design.in_list),
    )
