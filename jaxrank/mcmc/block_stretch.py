"""Move all unanimously placed blocks apart or together, by one factor.

Where rankers agree, the data hardly bound the scores' scale, but the scale move must stretch the
noise along and so takes tiny steps. Here each block's mean score, β and the sampled standard
deviations are multiplied by c. Cells follow their block, so that residuals and differences
within a block stay as they are, and only the prior and the order between blocks decide.
"""

import jax
import jax.numpy as jnp

from jaxrank.mcmc.block_shift import over_blocks
from jaxrank.mcmc.state import State, cluster_sizes, in_own_cluster, scores
from jaxrank.mcmc.variances import log_prior_gain, score_squares
from jaxrank.model.problem import Problem
from jaxrank.numerics.arrays import take, total
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.random import Rng


def stretch_blocks(rng: Rng, state: State, problem: Problem) -> State:
    assert problem.blocks is not None
    design, blocks, prior = problem.design, problem.blocks, problem.prior
    mu, used = scores(state, problem), cluster_sizes(state, problem) > 0
    size = blocks.size[:, None, None]
    means = take(over_blocks(blocks, mu, jnp.add, 0), blocks.head) / size
    # The differences within blocks, which stay. Each resists about like a degree of freedom.
    kept = (1 - 1 / size).sum() * used.sum(0)
    u = rng.uniform(2)
    log_c = (2 * u[0] - 1) * jnp.minimum(3 * jax.lax.rsqrt(kept + prior.nu.sum()), 1)
    c = jnp.exp(log_c)

    sizes, squares = score_squares(state, problem)
    free = prior.free & (sizes > 0)
    shift = in_own_cluster((c - 1) * means, design.item, design.ranker, state, problem)
    changed = {
        "latent": settle(state.latent + shift),
        "alpha": state.alpha * c - (c - 1) * (mu - means),
        "beta": state.beta * c,
        "variance": jnp.where(free, state.variance * c * c, state.variance),
    }
    moved = state._replace(**changed)
    obeys = total((moved.latent < design.floor(moved.latent)).astype(float)) == 0

    gain = (squares / state.variance - score_squares(moved, problem)[1] / moved.variance) / 2
    gain += jnp.where(free, log_prior_gain(problem, state.variance, log_c) - sizes * log_c, 0)
    log_jacobian = (sizes.sum(0) - kept) * log_c
    accept = obeys & (jnp.log(u[1]) < gain.sum(0) + log_jacobian)
    return state._replace(
        **{name: jnp.where(accept, new, getattr(state, name)) for name, new in changed.items()}
    )
