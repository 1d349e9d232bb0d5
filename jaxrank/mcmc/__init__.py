"""The sampler as pure functions of one chain, for your own `jit`, `vmap` and `scan`.

>>> import jax, jaxrank
>>> problem = jaxrank.mcmc.make_problem(*jaxrank.datasets.nfl(), model="barcw")
>>> state = jax.jit(jaxrank.mcmc.init)(jax.random.key(0), problem)
>>> jaxrank.mcmc.draw(state, problem)["score"].shape
(24,)

A problem and a state are opaque pytrees: read a state with `draw`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrank.mcmc.record import record
from jaxrank.mcmc.samplers import sampler_problem
from jaxrank.model.prior import Prior
from jaxrank.model.problem import Problem
from jaxrank.model.setup import Setup
from jaxrank.model.specification import MAX_CLUSTERS, Specification
from jaxrank.model.state import State
from jaxrank.numerics.compiler import varying_like
from jaxrank.numerics.programs import usual_promotion
from jaxrank.rankings.rankings import Rankings, data_of
from jaxrank.terms import recorded
from jaxrank.terms.prepare import prepare

__all__ = ["draw", "init", "make_problem", "step"]


class _Chain(NamedTuple):
    state: State
    sweeps: Array


def make_problem(
    rankings: Rankings,
    covariates: Any = None,
    *,
    model: str = "barc",
    prior: Prior = Prior(),
    moves: str = "all",
    max_clusters: int = MAX_CLUSTERS,
    clusters: int | None = None,
    ranker_covariates: Any = None,
    tastes: bool = False,
    sampler: str = "auto",
    missing: str | None = None,
    drift: bool | None = None,
    period: str | float | None = None,
    noise: str = "normal",
) -> Problem:
    """The data and the prior as a pytree of arrays.

    Args:
        rankings, covariates, model, prior, moves, max_clusters, clusters: As in `jaxrank.fit`.
        ranker_covariates, tastes, sampler, missing, drift, period, noise: As in `jaxrank.fit`.

    Returns:
        The problem, for the other functions here.
    """
    specification = Specification(
        model, prior, moves, max_clusters, clusters, tastes, sampler, missing, drift, period, noise
    )
    data = data_of(rankings)
    x, v, _ = prepare(data, covariates, ranker_covariates, specification)
    return jax.device_put(sampler_problem(Setup.of(data, x, v, specification)))


@usual_promotion()
def init(key: Array, problem: Problem) -> _Chain:
    """Start a chain.

    Args:
        key: A JAX random key.
        problem: The result of `make_problem`.

    Returns:
        A dispersed state.
    """
    key = varying_like(problem, key)
    chain = _Chain(problem.sampler.start(_words(key), problem), jnp.zeros((), jnp.int32))
    return varying_like(key, chain)


@usual_promotion()
def step(key: Array, state: _Chain, problem: Problem) -> _Chain:
    """Advance a chain by one sweep.

    Args:
        key: A JAX random key, fresh for each call.
        state: From `init` or `step`.
        problem: The result of `make_problem`.

    Returns:
        The next state.
    """
    key, state = varying_like((key, state, problem), (key, state))
    moved = problem.sampler.sweep(_words(key), state.sweeps, state.state, problem, batched=True)
    return varying_like(key, _Chain(moved, state.sweeps + 1))


@usual_promotion()
def draw(state: _Chain, problem: Problem) -> dict[str, Array]:
    """Read a state.

    Args:
        state: From `init` or `step`.
        problem: The result of `make_problem`.

    Returns:
        A dict of the variables of `Fit.posterior`, in the order of the rankings' labels. A mixture
        also has `cluster_score` [camp, item], whose row k − 1 is that of `cluster` k. The rows of
        camps that have no ranker mean nothing.
    """
    every = record(state.state, problem)
    values = {one.key: every[one.key] for one in recorded(problem) if one.shown and not one.detail}
    if state.state.weight is not None:
        values["weight"] = state.state.weight
    if state.state.cluster is not None:
        values["cluster"] = state.state.cluster + 1
        values["cluster_score"] = every["cluster_score"].swapaxes(0, 1)
    return {name: value[..., 0] for name, value in values.items()}


def _words(key: Array) -> Array:
    return jax.random.bits(key, (2, 1), jnp.uint32)
