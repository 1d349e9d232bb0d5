"""All camps' scores and shares at once, by Hamiltonian Monte Carlo on the tally.

Among thousands of rankers, labels and scores hold each other back. This sampler has no z at all.

Given: the variances. The shares are first drawn given the labels, as Dirichlet(sizes + 4).
Integrated out: z, the labels, the weights, beta, and each camp's mean alpha. All but z are drawn
afresh at the end, from their conditionals.
Target: `log_density` of likelihood/mixture.py, in the centred scores and the log shares.
Proposal: leapfrog steps of a random length along `axes`, accepted by the change in energy.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxrank.likelihood.mixture import log_joint, with_slope
from jaxrank.mcmc.moves.on_matches import part_scores
from jaxrank.model.cells import cluster_sizes, scores
from jaxrank.model.problem import Problem
from jaxrank.model.specification import DIRICHLET
from jaxrank.model.state import State
from jaxrank.numerics.arrays import contract, take
from jaxrank.numerics.random import Rng, choose

LEAPFROGS, _SHORTEST, _LONGEST = 7, 0.18, 0.55


def update_on_tally(rng: Rng, state: State, problem: Problem) -> State:
    summed, sizes = problem.summed, cluster_sizes(state, problem)
    mass, succeeded = rng.gamma(sizes + DIRICHLET)
    # An empty camp's scores are stale, since the variances were drawn without them.
    sd = jnp.sqrt(state.variance)
    state = state._replace(
        alpha=jnp.where(sizes > 0, state.alpha, sd[0] * rng.normal(*state.alpha.shape[:2])),
        beta=jnp.where(sizes > 0, state.beta, sd[1] * rng.normal(*state.beta.shape[:2])),
    )
    point = jnp.concatenate([scores(state, problem), jnp.log(jnp.where(succeeded, mass, 1))[None]])
    momentum = rng.normal(summed.axes.shape[-1])
    length = _SHORTEST * (_LONGEST / _SHORTEST) ** rng.uniform()

    # Each turn ends one leapfrog step and begins the next, so the density is compiled once.
    def leap(
        now: tuple[Array, Array], share: Array
    ) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        point, momentum = now
        value, slope, joint = with_slope(summed.mixture, point, state.variance, summed.origin)
        kick = length / 2 * contract("nkd,nkc->dc", summed.axes, slope)
        arrived = momentum + share * kick
        momentum = arrived + kick
        onward = point + length * contract("nkd,dc->nkc", summed.axes, momentum)
        return (onward, momentum), (point, value - (arrived**2).sum(0) / 2, joint)

    ends_a_step = (jnp.arange(LEAPFROGS + 1) > 0).astype(float)
    points, log_density, joints = jax.lax.scan(leap, (point, momentum), ends_a_step)[1]
    accept = jnp.log(rng.uniform()) < log_density[-1] - log_density[0]
    point, joint = (jnp.where(accept, path[-1], path[0]) for path in (points, joints))
    moved = _complete(rng, state, problem, point, joint)
    return jax.tree.map(lambda new, old: jnp.where(succeeded.all(0), new, old), moved, state)


def _complete(rng: Rng, state: State, problem: Problem, point: Array, joint: Array) -> State:
    """Draw what the density has integrated out."""
    centred = point[:-1] - point[:-1].mean(0)
    state = part_scores(rng, state._replace(alpha=centred), problem)
    chances = jax.nn.softmax(joint, 1).swapaxes(0, 1)
    of_rankers = jnp.stack([take(option, problem.summed.kind) for option in chances])
    option = choose(rng.uniform(problem.design.n_rankers), of_rankers)
    weight = take(problem.prior.weights, option // problem.slots) if problem.weighted else None
    return state._replace(weight=weight, cluster=option % problem.slots)


def start_at_optimum(rng: Rng, problem: Problem) -> State:
    """About the best optimum that the search found, and as widely as Laplace's normal."""
    summed, prior = problem.summed, problem.prior
    noise = contract("nkd,dc->nkc", summed.axes, rng.normal(summed.axes.shape[-1]))
    point = summed.optimum[..., None] + noise
    variance = prior.tau_squared * jnp.where(prior.free, jnp.exp(2 * rng.uniform(2) - 1), 1)
    empty = State(point[:0, 0], point[:-1], point[:0], variance, None, None, None)
    return _complete(rng, empty, problem, point, log_joint(summed.mixture, point))
