"""The start, the sweep and the recorded draw, for a block of chains. Keys are [2, chain]."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxrank.mcmc.block_shift import shift_blocks
from jaxrank.mcmc.block_stretch import stretch_blocks
from jaxrank.mcmc.concentration import update_concentration
from jaxrank.mcmc.gaussian import alpha_noise, item_means, update_scores
from jaxrank.mcmc.labels import lists_are_centred, update_labels
from jaxrank.mcmc.latent import update_latent
from jaxrank.mcmc.rankers import restore_lists, update_rankers, update_weights, weight_level
from jaxrank.mcmc.split_merge import split_or_merge
from jaxrank.mcmc.state import State, cluster_sizes, divide, scores, shares
from jaxrank.mcmc.variances import update_collapsed_variances, update_variances
from jaxrank.mcmc.warp import warp
from jaxrank.model.problem import Problem
from jaxrank.model.timetable import NEVER
from jaxrank.numerics.arrays import contract, take
from jaxrank.numerics.random import Rng

T = TypeVar("T")

# Sweeps between a mixture's moves, and the rankers that a label scan visits.
RANKER_PERIOD, REGROUP_PERIOD, VISITS = 2, 5, 8


def start(key: Array, problem: Problem) -> State:
    """Dispersed: each chain has its own scale, variances, weights, partition and noise in α."""
    rng, design, prior = Rng(key), problem.design, problem.prior
    spread = jnp.exp(2 * rng.uniform(5) - 1)
    weight = cluster = concentration = None
    if problem.weighted:
        weight = take(prior.weights, rng.index(len(prior.weights), design.n_rankers))
    if problem.mixture:
        clusters = take(problem.start_clusters, rng.index(len(problem.start_clusters)))
        cluster = rng.index(clusters, design.n_rankers)
        drawn = spread[3] * prior.a_gamma / prior.b_gamma
        concentration = jnp.where(prior.concentration > 0, prior.concentration, drawn)
    state = State(
        latent=design.normal_score[:, None] * 2 * spread[2],
        alpha=rng.normal(design.n_items, problem.slots) * spread[4] / 4,
        beta=jnp.zeros((problem.n_covariates, problem.slots, key.shape[-1])),
        variance=prior.tau_squared * jnp.where(prior.free, spread[:2] ** 2, 1),
        weight=weight,
        cluster=cluster,
        concentration=concentration,
    )
    share = shares(state, problem)
    means = divide(design.item_sums(share, state.latent), design.item_precision(share))
    return state._replace(alpha=state.alpha + means)


def sweep(
    key: Array, number: Array, state: State, problem: Problem, *, batched: bool = False
) -> State:
    """One transition. `number` counts the sweeps, and times the moves that take turns.

    `batched` says that `number` may be under a `vmap`.
    """
    rng = Rng(key, *_stock(problem))
    if problem.tuned:
        return _tuned_sweep(rng, number, state, problem, batched)
    state = update_latent(rng, state, problem)
    if problem.weighted:
        state = update_weights(rng, state, problem)
    if problem.mixture:
        state, _ = update_labels(rng, state, problem, jnp.int32(0), problem.design.n_rankers)
        state = update_concentration(rng, state, problem)
    state = update_scores(rng, state, problem, item_means(state, problem))
    return update_variances(rng, state, problem)


def _stock(problem: Problem) -> tuple[int, int, int]:
    """The uniforms and normals that a sweep draws ahead, and the most of them for one call.

    These are about what its moves will ask for. A wrong guess costs only time.
    """
    design, most = problem.design, 64

    def small(*calls: int) -> int:
        return sum(size for size in calls if size <= most)

    m, slots, scores = design.n_rankers, problem.slots, design.n_items + problem.n_covariates
    by_ranker = [m] * (3 * problem.weighted + 2 * problem.mixture)
    gammas = [10, *[5 * slots] * (1 + problem.mixture), 15 * problem.mixture]
    uniforms = small(12, *gammas, *by_ranker, (slots + 6) * problem.mixture)
    normals = small(*gammas, *by_ranker, (scores + design.n_groups) * slots)
    return uniforms, normals + 8 * (problem.knots is not None), most


def _tuned_sweep(rng: Rng, number: Array, state: State, problem: Problem, batched: bool) -> State:
    timetable = problem.timetable

    def every(period: int, move: Callable[[T, Array], T], value: T, phase: int = 0) -> T:
        if period <= 1:
            return value if period == NEVER else move(value, number)
        # Nothing here is negative, and the signs that % and // mind would cost kernels to compile.
        cycle = jnp.asarray(period, number.dtype)
        turn, due = jax.lax.div(number, cycle), jax.lax.rem(number, cycle) == phase % period
        if batched:  # a cond would run the move every time
            return jax.lax.fori_loop(0, due.astype(int), lambda _, now: move(now, turn), value)
        with jax.named_scope(f"every_{period}"):  # the count of a GPU's kernels reads this
            return jax.lax.cond(due, lambda now: move(now, turn), lambda now: now, value)

    def blocks(state: State, turn: Array) -> State:
        return shift_blocks(rng, state, problem, turn)

    def regroup_and_concentration(state: State, turn: Array) -> State:
        return update_concentration(rng, regroup(rng, state, problem, turn), problem)

    # 1. The latent values, and blocks of them.
    state = update_latent(rng, state, problem)
    state = every(timetable.block_shift, blocks, state, phase=1)
    state = every(timetable.block_stretch, lambda s, _: stretch_blocks(rng, s, problem), state)

    # 2. Weights and labels, given the scores.
    if problem.mixture:
        state = every(RANKER_PERIOD, lambda s, _: update_rankers(rng, s, problem), state)
    elif problem.weighted:
        state = update_rankers(rng, state, problem)

    # 3. With the scores integrated out: new clusters, the warp and the variances.
    if problem.mixture:
        state = every(REGROUP_PERIOD, regroup_and_concentration, state, phase=2)
    items = item_means(state, problem)
    carried = None if problem.mixture else alpha_noise(state, problem, items)
    if (knots := problem.knots) is not None:
        state, items = every(
            timetable.warp, lambda now, _: warp(rng, now[0], problem, now[1], knots), (state, items)
        )

    def variances(variance: Array, _: Array) -> Array:
        return update_collapsed_variances(
            rng, state._replace(variance=variance), problem, items
        ).variance

    variance = every(timetable.variances, variances, state.variance, phase=3)
    state = state._replace(variance=variance)

    # 4. The scale, the groups' offsets and the scores; then the variances given the scores.
    state = update_scores(rng, state, problem, items, carried)
    return update_variances(rng, state, problem)


def regroup(rng: Rng, state: State, problem: Problem, turn: Array) -> State:
    """A split or merge, and a few rankers' collapsed labels."""
    design, centred = problem.design, lists_are_centred(problem)
    if centred:
        state = state._replace(latent=design.centre(state.latent))
    if design.n_rankers > 1:
        state = split_or_merge(rng, state, problem)
    state, r = update_labels(rng, state, problem, turn * VISITS % design.n_rankers, VISITS)
    if centred:
        return restore_lists(rng, state, problem, state.latent, r, 0.0)
    return state._replace(latent=state.latent * take(r, design.ranker))


def record(state: State, problem: Problem) -> dict[str, Array]:
    """What a draw keeps. Z is not among it."""
    mu = scores(state, problem)
    mu -= mu.mean(0)
    beta = contract("ab,bkc->akc", problem.basis.rotation, state.beta)
    sizes = cluster_sizes(state, problem)
    share = sizes / problem.design.n_rankers
    draw = {
        "score": (mu * share).sum(1),
        "beta": (beta * share).sum(1),
        "sigma_alpha": jnp.sqrt(state.variance[0]),
        "sigma_beta": jnp.sqrt(state.variance[1]),
    }
    if problem.weighted:
        draw["weight_level"] = weight_level(state, problem).astype(jnp.int8)
    if state.cluster is not None and state.concentration is not None:
        draw |= {
            "cluster": state.cluster.astype(jnp.int8),
            "cluster_score": mu,
            "cluster_beta": beta,
            "n_clusters": (sizes > 0).sum(0, dtype=jnp.int32),
            "concentration": state.concentration,
        }
    return draw
