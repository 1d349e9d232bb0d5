"""Z given everything else, one colour of cells at a time."""

import jax
import jax.numpy as jnp

from jaxrank.mcmc.state import State, cell_means
from jaxrank.model.problem import Problem
from jaxrank.numerics.arrays import take
from jaxrank.numerics.random import Rng
from jaxrank.numerics.truncated_normal import reflect, truncated_normal


def update_latent(rng: Rng, state: State, problem: Problem) -> State:
    latent, means, start = state.latent, cell_means(state, problem), 0
    for colour in problem.design.colours:
        size = len(colour.below.single)
        cells = slice(start, start + size)
        root = jnp.ones(())
        if state.weight is not None:
            root = take(jnp.sqrt(state.weight), problem.design.ranker[cells])
        mean, floor, ceiling = (
            means[cells],
            colour.below.highest(latent),
            colour.above.lowest(latent),
        )
        lower, upper = (floor - mean) * root, (ceiling - mean) * root
        u, jitter = rng.uniform_pair(size)
        if problem.tuned:
            standard = reflect(u, jitter, (latent[cells] - mean) * root, lower, upper)
        else:
            standard = truncated_normal(*jax.lax.optimization_barrier((u, lower, upper)))
        moved = jnp.clip(mean + standard / root, floor, ceiling)
        latent = jax.lax.dynamic_update_slice_in_dim(latent, moved, start, 0)
        start += size
    return state._replace(latent=latent)
