"""Take each list's mean out of its cells, for the moves of rankers, and put a fresh one back.

A list orders differences alone, so given its ranker's weight and cluster, its mean is
N(the mean of its cells' means, 1 / (weight · size)) whatever the rest of z is.
"""

import jax
from jax import Array

from jaxrank.model.cells import means_by_cluster, ranker_precision, scores
from jaxrank.model.problem import Problem
from jaxrank.model.shapes import Cells, ListMeans, ListMeansByCluster, Rankers
from jaxrank.model.state import State
from jaxrank.moves.rescale import Products
from jaxrank.numerics.arrays import contract, take
from jaxrank.numerics.random import Rng


def restore_lists(
    rng: Rng, state: State, problem: Problem, centred: Cells, r: Rankers, means: ListMeans | float
) -> State:
    """Scale each ranker's centred cells by r, and draw each list's mean about `means`."""
    design = problem.design
    precision = take(ranker_precision(state, problem), design.list_ranker)
    sd = jax.lax.rsqrt(precision * design.list_size[:, None])
    levels = means + sd * rng.normal(len(design.list_size))
    return state._replace(latent=centred * take(r, design.ranker) + take(levels, design.in_list))


def free_dimensions(problem: Problem) -> Array:
    return (problem.design.ranker_cells - problem.design.ranker_lists)[:, None]


def products_by_cluster(
    centred: Cells, state: State, problem: Problem
) -> tuple[Products, ListMeansByCluster]:
    """The products [cluster, ranker, chain], and the mean of each list's cell means."""
    design = problem.design
    zz = design.ranker_sums(centred**2)[None]
    if design.balanced and problem.mixture and not problem.shifted:
        mu = scores(state, problem)
        group_means = design.group_means(mu)
        mu = mu - take(group_means, design.item_group)
        with_mu = contract("mnc,nkc->kmc", design.dense(centred), mu)
        products = Products(zz, zz - with_mu, zz - 2 * with_mu + (mu**2).sum(0)[:, None])
        return products, take(group_means, design.list_group).swapaxes(0, 1)
    of_cells = means_by_cluster(state, problem)
    list_means = design.list_means(of_cells)
    residual = centred[:, None] - (of_cells - take(list_means, design.in_list))
    ze, ee = (design.ranker_sums(residual * v).swapaxes(0, 1) for v in (centred[:, None], residual))
    return Products(zz, ze, ee), list_means.swapaxes(0, 1)
