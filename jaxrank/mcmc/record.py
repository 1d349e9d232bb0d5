"""What a draw keeps of a state: the variables that model/variables.py declares."""

import jax.numpy as jnp
from jax import Array

from jaxrank.mcmc.moves.weights import weight_level
from jaxrank.model.cells import cluster_sizes, scores
from jaxrank.model.problem import Problem
from jaxrank.model.state import State
from jaxrank.numerics.arrays import contract


def record(state: State, problem: Problem) -> dict[str, Array]:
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
    if state.context is not None and problem.terms.context is not None:
        draw["context"] = state.context / problem.terms.context.scale
    if state.margin is not None:
        draw["margin"] = state.margin
    if state.delta is not None and state.delta_variance is not None:
        draw["delta"] = (state.delta - state.delta.mean(1, keepdims=True)).swapaxes(0, 1)
        draw["sigma_delta"] = jnp.sqrt(state.delta_variance)
    if state.taste is not None and state.taste_variance is not None:
        draw |= {"taste": state.taste, "sigma_taste": jnp.sqrt(state.taste_variance)}
    if problem.weighted:
        draw["weight_level"] = weight_level(state, problem).astype(jnp.int8)
    if state.concentration is not None:
        draw["concentration"] = state.concentration
    if state.cluster is not None:
        draw |= {
            "cluster": state.cluster.astype(jnp.int8),
            "cluster_score": mu,
            "cluster_beta": beta,
            "n_clusters": (sizes > 0).sum(0, dtype=jnp.int32),
        }
    return draw
