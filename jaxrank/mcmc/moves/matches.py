"""The margin, the means' scale and the weights with z out of the way; then every match's z afresh.

Given z, the margin is pinned between the widest draw and the closest win.
Given: the means up to a factor c.
Integrated out: z and the weights. The weights are then drawn given the rest, and z given all.
Target, in log c and the log of the margin's factor: Σ over rankers of log Σ over weights of
prior · Π chances, plus scaling.py's ratio, plus `against` for the margin's prior.
Proposal: a few normal steps. With weights, one more multiplies c by the root of a ratio of two of
them, so that all can change level together.
z: a match's difference is a normal cut to its result. Its sum is independent of all else, so the
sum's standardised noise takes an autoregressive step.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxrank.likelihood.matches import log_chances
from jaxrank.mcmc.moves.scaling import against, scale_ratio, scaled
from jaxrank.model.cells import cell_means, match_gaps
from jaxrank.model.problem import Problem
from jaxrank.model.state import State
from jaxrank.numerics.arrays import contract, log_total, take, total
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.random import Rng
from jaxrank.numerics.truncated_normal import truncated_normal

_STEPS = 3
_CORRELATION = -0.9  # of a sum's noise with its last value


def root_weights(state: State, problem: Problem) -> Array:
    """[list, chain], or a lone 1 without weights."""
    if state.weight is None:
        return jnp.ones(())
    return settle(take(jnp.sqrt(state.weight), problem.design.list_ranker))


def fits_by_weight(gaps: Array, margin: Array | float, origin: Array, problem: Problem) -> Array:
    """[level, ranker, chain]: log P(weight, the ranker's results), less the rows' `origin`."""
    matches, prior = problem.terms.matches, problem.prior
    assert matches is not None
    drawn = None if matches.drawn is None else matches.drawn[:, None]
    chances = log_chances(gaps[:, None] * jnp.sqrt(prior.weights)[:, None], margin, drawn)[0]
    chances = settle((chances - origin[:, None]) * matches.times[:, None, None])
    by_ranker = problem.design.lists_by_ranker.sum(chances)
    return by_ranker.swapaxes(0, 1) + prior.weight_log_prior[:, None, None]


def _proposals(rng: Rng, problem: Problem, steps: int) -> Array:
    """[step, 2, chain]: changes in log c and in the log of the margin."""
    matches, found = problem.terms.matches, []
    assert matches is not None
    if steps:
        noise = rng.normal(steps, 2)
        log_c = noise[:, 0] * 3 * jax.lax.rsqrt(matches.times.sum() + 10)
        of_margin = noise[:, 1] * 1.5 * jax.lax.rsqrt(matches.drawn.sum() + 2.0)
        found.append(jnp.stack([log_c, log_c / 2 + of_margin], axis=1))
    if problem.weighted:
        levels = jnp.log(take(problem.prior.weights, rng.index(len(problem.prior.weights), 2)))
        found.append(jnp.stack([(levels[0] - levels[1]) / 2, 0 * levels[0]])[None])
    return jnp.concatenate(found)


def rescale_matches(rng: Rng, state: State, problem: Problem, steps: int = 0) -> State:
    matches, gaps = problem.terms.matches, match_gaps(state, problem)
    assert matches is not None
    margin = jnp.zeros_like(gaps[0]) if state.margin is None else state.margin
    origin = settle(log_chances(gaps * root_weights(state, problem), margin, matches.drawn)[0])

    def log_density(logs: Array) -> tuple[Array, Array | None]:
        own, wider = gaps * jnp.exp(logs[0]), margin * jnp.exp(logs[1])
        value = scale_ratio(state, problem, logs[0])
        value += against(int(problem.margin), margin**2, matches.margin_variance, logs[1])
        if problem.weighted:
            fits = fits_by_weight(own, wider, origin, problem)
            return value + total(log_total(fits)), fits
        chances = settle(log_chances(own, wider, matches.drawn)[0] - origin)
        return value + contract("r,rc->c", matches.times, chances), None

    def step(now: tuple, proposal: tuple[Array, Array]) -> tuple[tuple, None]:
        trial = (now[0] + proposal[0], *log_density(now[0] + proposal[0]))
        accept = proposal[1] < trial[1] - now[1]
        return jax.tree.map(lambda new, old: jnp.where(accept, new, old), trial, now), None

    proposals = _proposals(rng, problem, steps)
    here = jnp.zeros_like(proposals[0])
    now = (here, *log_density(here)) if problem.weighted else (here, here[0], None)
    logs, _, fits = jax.lax.scan(step, now, (proposals, jnp.log(rng.uniform(len(proposals)))))[0]
    state = scaled(state, problem, jnp.exp(logs[0]))
    if fits is not None:
        state = state._replace(weight=take(problem.prior.weights, rng.categorical(fits)))
    return state._replace(margin=margin * jnp.exp(logs[1])) if problem.margin else state


def update_matches(rng: Rng, state: State, problem: Problem) -> State:
    matches, n = problem.terms.matches, problem.design.n_cells // 2
    assert matches is not None
    residual = state.latent - cell_means(state, problem)
    noise = (residual[:n] + residual[n:]) * root_weights(state, problem) / math.sqrt(2)
    noise = settle(_CORRELATION * noise + (1 - _CORRELATION**2) ** 0.5 * rng.normal(n))

    state = rescale_matches(rng, state, problem, _STEPS)
    assert state.margin is not None
    means, root = settle(cell_means(state, problem)), root_weights(state, problem)
    gap = (means[:n] - means[n:]) * root
    lower = (jnp.where(matches.drawn, -state.margin, state.margin) - gap) / math.sqrt(2)
    upper = (jnp.where(matches.drawn, state.margin, jnp.inf) - gap) / math.sqrt(2)
    apart = settle(truncated_normal(*settle((rng.uniform(n), lower, upper))))
    halves = [(noise + sign * apart) / (math.sqrt(2) * root) for sign in (1, -1)]
    return state._replace(latent=means + jnp.concatenate(halves))
