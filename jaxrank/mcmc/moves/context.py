"""The effects of context, together with what the scores and tastes would absorb of them.

Context that hardly varies within an item trades off against its score. So a step s in λ takes
by_item·s from alpha in every cluster, and by_view·s from the tastes. The cells' means then change
by within·s alone.
Given: z, the weights, labels, variances, beta and delta.
Target: s is normal. Its precision and its `pull`, the precision times the mean, each have a part
from the cells, from alpha's prior, from the tastes' and from λ's. The draw is over-relaxed.
"""

from typing import Any

import jax.numpy as jnp

from jaxrank.model.cells import cell_means, cell_variances, cluster_sizes
from jaxrank.model.problem import Problem
from jaxrank.model.state import State
from jaxrank.numerics.arrays import contract
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.linalg import cholesky, solve_lower
from jaxrank.numerics.random import Rng

_CORRELATION = -0.7  # of the draw with the last


def update_context(rng: Rng, state: State, problem: Problem) -> State:
    context = problem.terms.context
    assert context is not None and context.shear is not None and state.context is not None
    shear, used = context.shear, cluster_sizes(state, problem) > 0
    residual = state.latent - cell_means(state, problem)
    residual = settle(residual / cell_variances(state, problem, slice(None)))
    pull = contract("nk,nc->kc", shear.within, residual) - state.context / context.variance
    precision = shear.squares
    if state.weight is not None:
        precision = contract("abm,mc->abc", precision, state.weight)
    precision += jnp.eye(len(pull))[..., None] / context.variance
    absorbing: list[tuple[Any, ...]] = [
        (shear.by_item, jnp.where(used, state.alpha, 0).sum(1), used.sum(0), state.variance[0])
    ]
    if shear.by_view is not None:
        absorbing.append((shear.by_view, state.taste, 1, state.taste_variance))
    for direction, values, copies, variance in absorbing:
        pull += contract("nk,nc->kc", direction, values) / variance
        precision += contract("na,nb->ab", direction, direction)[..., None] * copies / variance
    root, noise = cholesky(precision), (1 - _CORRELATION**2) ** 0.5 * rng.normal(len(pull), 1)
    whitened = (1 - _CORRELATION) * solve_lower(root, pull[:, None]) + noise
    step = solve_lower(root, whitened, transpose=True)[:, 0]
    taken = jnp.where(used, contract("nk,kc->nc", shear.by_item, step)[:, None], 0)
    taste = state.taste
    if taste is not None and shear.by_view is not None:
        taste = taste - contract("nk,kc->nc", shear.by_view, step)
    return state._replace(context=state.context + step, alpha=state.alpha - taken, taste=taste)
