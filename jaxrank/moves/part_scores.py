"""alpha and beta, for the samplers that move the centred scores alone.

Given: the variances, and the scores centred in each group of items, which `state.alpha` holds.
Target: beta's normal conditional, and each group's mean alpha from its prior.
"""

import jax
import jax.numpy as jnp

from jaxrank.model.cells import beta_given_scores
from jaxrank.model.problem import Problem
from jaxrank.model.state import State
from jaxrank.numerics.arrays import contract, take
from jaxrank.numerics.random import Rng


def part_scores(rng: Rng, state: State, problem: Problem) -> State:
    design = problem.design
    mean, precision = beta_given_scores(problem.basis, state.alpha, state.variance)
    beta = mean + rng.normal(*mean.shape[:2]) * jax.lax.rsqrt(precision)
    sd = jnp.sqrt(state.variance[0] / design.group_sizes())
    level = take(rng.normal(design.n_groups, problem.slots) * sd, design.item_group)
    alpha = state.alpha - contract("ln,lkc->nkc", problem.basis.centred, beta) + level
    return state._replace(alpha=alpha, beta=beta)
