"""With teams: multiply each part of the players' scores, and its standard deviation, by a factor.

In a large side a member's own latent value tells far more than the result does, so given those
values a variance hardly moves. This move has none of them.
Given: the sides' Z up to a level for each list, and each part over its standard deviation.
Integrated out: the lists' levels, which then keep their noise.
Target, in the factors c: a normal from the sides, times each log variance's prior, over Π c.
Proposal: an over-relaxed step in that normal, so that only the rest needs a test.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrank.model.cells import cell_means
from jaxrank.model.parameters import VariancePrior
from jaxrank.model.problem import Problem
from jaxrank.model.state import State
from jaxrank.moves.members import Levels
from jaxrank.moves.variances import log_prior_ratio
from jaxrank.numerics.arrays import total
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.linalg import cholesky, solve_lower
from jaxrank.numerics.random import Rng, over_relaxed

_CORRELATION = -0.8  # of the proposal with the present value


class Part(NamedTuple):
    """Numbers about 0, of which each member's mean has one."""

    numbers: Array
    of_member: Array  # which of them it takes
    variance: Array
    prior: VariancePrior
    times: Callable[[State, Array], State]  # multiplies them and their standard deviation


def part_of_scores(state: State, of_members: Problem) -> Part:
    def times(state: State, c: Array) -> State:
        variance = jnp.stack([state.variance[0] * c**2, state.variance[1]])
        return state._replace(alpha=state.alpha * c, variance=variance)

    prior = of_members.prior
    of_alpha = VariancePrior(prior.tau_squared[0], prior.nu[0], prior.free[0])
    return Part(state.alpha[:, 0], of_members.design.item, state.variance[0], of_alpha, times)


def stretch_parts(rng: Rng, state: State, problem: Problem, parts: Sequence[Part]) -> State:
    sides = problem.sides
    assert sides is not None
    levels = Levels.of(state, problem)
    shares = [sides.average_of(part.numbers, part.of_member) * part.prior.free for part in parts]
    of_lists = [levels.level(share) for share in shares]
    within = settle([share - level for share, level in zip(shares, of_lists, strict=True)])
    weighted = [problem.design.only_real("cell", levels.precision * one) for one in within]
    residual = settle(state.latent - cell_means(state, problem))
    linear = jnp.stack([total(one * residual) for one in weighted])
    precision = jnp.array([[total(one * other) for other in within] for one in weighted])

    # A part that is fixed, or all 0 as at the start, stays as it is.
    eye = jnp.eye(len(parts))[..., None]
    moves = (precision * eye).sum(1) > 0
    root = cholesky(precision + eye * ~moves)
    mean = solve_lower(root, linear[:, None])  # whitened, and from the present value
    whitened = mean + over_relaxed(_CORRELATION, -mean, rng.normal(len(parts), 1))
    c = 1 + moves * solve_lower(root, whitened, transpose=True)[:, 0]

    log_ratio = sum(
        log_prior_ratio(part.prior, part.variance, log_c) - log_c
        for part, log_c in zip(parts, jnp.log(abs(c)), strict=True)
    )
    accept = (c > 0).all(0) & (jnp.log(rng.uniform()) < log_ratio)
    c = settle(jnp.where(accept, c, 1))
    for part, level, factor in zip(parts, of_lists, c, strict=True):
        state = part.times(state, factor)
        state = state._replace(latent=state.latent + (factor - 1) * level)
    return state
