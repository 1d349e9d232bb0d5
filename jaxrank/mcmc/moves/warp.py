"""Stretch z piecewise linearly. An increasing map keeps every order.

Cells of one random list are the knots, and segment k is stretched by s_k. The move bends the group
of items that the list belongs to, in the cluster of its ranker. The cluster's other groups are
scaled as one more segment.

Given: each cell's segment and its relative place in it, the weights, labels, variances and terms.
Integrated out, and left stale: alpha, beta and the groups' offsets.
Target: z is linear in s, so s has the density Π s_k^(counts_k − 1) · exp(−sᵀ q s / 2). `counts`
holds the free cells in each segment, and q = within + marginal.gram is the quadratic form of the
segments' parts of z. Offsets add pull·s to its logarithm, where `pull` is the same form between
each part and the offsets.
Proposal: a normal from Newton's step at s = 1, tested by Metropolis–Hastings against the same
proposal from the new s back to 1.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxrank.mcmc.marginal import Marginal
from jaxrank.model.cells import ItemMeans, item_means, latent_means, offsets, ranker_precision
from jaxrank.model.problem import Problem
from jaxrank.model.shapes import Items, ItemSegments, SegmentPairs, Segments
from jaxrank.model.state import State
from jaxrank.numerics.arrays import divide, one_hot, take, take_per_chain, total
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.linalg import cholesky, half_log_det, solve_lower
from jaxrank.numerics.random import Rng


def warp(rng: Rng, now: tuple[State, ItemMeans], problem: Problem) -> tuple[State, ItemMeans]:
    assert problem.knots is not None
    (state, items), knots = now, problem.knots
    design, latent = problem.design, state.latent
    if problem.shifted:
        items = latent_means(state, problem)
    choice = rng.index(len(knots.lists))
    chosen_list = take(knots.lists, choice)
    at = jnp.sort(take_per_chain(latent, take(knots.cells.T, choice).T), axis=0)
    infinity = jnp.full_like(at[:1], jnp.inf)
    # A segment's part of z is clip(z − origin, least, most), and z is at[0] plus all its parts.
    origin = jnp.concatenate([at[:1], at])
    least = jnp.concatenate([-infinity, jnp.zeros_like(at)])
    most = jnp.concatenate([0 * at[:1], at[1:] - at[:-1], infinity])

    def parts(z: Array) -> Array:
        return jnp.clip(z[..., None, :] - origin, least, most)

    member, focus = jnp.ones((design.n_rankers, 1), bool), jnp.ones((1, 1), bool)
    if state.cluster is not None:
        cluster = take_per_chain(state.cluster, take(design.list_ranker, chosen_list))
        member, focus = state.cluster == cluster, one_hot(cluster, problem.slots)
    weight = member * ranker_precision(state, problem)
    mean, precision = (jnp.where(focus, v, 0).sum(1) for v in (items.mean, items.precision))
    bent = jnp.ones((1, 1), bool)
    if design.n_groups > 1:
        bent = design.item_group[:, None] == take(design.list_group, chosen_list)

    def item_sums(function: Callable[..., Array], share: Array, *arrays: Array) -> Array:
        if not problem.weighted and not problem.mixture:
            return design.by_item.sum_of(function, *arrays)
        return design.by_item.sum_of(
            lambda ranker, *rows: take(share, ranker)[..., None, :] * function(*rows),
            design.ranker,
            *arrays,
        )

    deviation = latent - take(mean, design.item)
    columns = divide(item_sums(parts, weight, latent), precision[:, None]) * bent[:, None]
    slopes = item_sums(lambda z, e: parts(z) * e[..., None, :], weight, latent, deviation)
    above = item_sums(lambda z: (z[..., None, :] > at).astype(float), member, latent)
    cells = design.item_precision(member[:, None].astype(float))[:, 0] * jnp.ones_like(mean)
    above = total(above * bent[:, None])
    counts = jnp.concatenate([(cells * bent).sum(0, keepdims=True) - 1, above])
    counts -= jnp.concatenate([above, 0 * above[:1]])
    within = _within_items(columns, precision, most, total(slopes * bent[:, None]))

    marginal = Marginal(problem, precision[:, None], state.variance, flat=True)
    if design.n_groups > 1:
        columns = jnp.concatenate([columns, (mean * ~bent)[:, None]], axis=1)
        squares = item_sums(lambda e: e[..., None, :] ** 2, weight, deviation)[:, 0]
        within = jnp.pad(within, ((0, 1), (0, 1), (0, 0)))
        within += jnp.diag(jnp.arange(len(within)) == len(within) - 1)[..., None] * (
            squares * ~bent
        ).sum(0)
        levels = (marginal.group_precision() > 0).sum(0) - 1
        counts = jnp.concatenate([counts, (cells * ~bent).sum(0) - levels])
    if problem.shifted:
        offset = settle(offsets(state, problem))
        level = divide(item_sums(lambda o: o[..., None, :], weight, offset), precision[:, None])
        offset -= take(level[:, 0], design.item)
        pull = item_sums(lambda z, o: parts(z) * o[..., None, :], weight, latent, offset)
        pull = total(pull * bent[:, None])
        if design.n_groups > 1:
            rest = item_sums(lambda e, o: (e * o)[..., None, :], weight, deviation, offset)
            pull = jnp.concatenate([pull, total(rest * ~bent[:, None])])
        gram = marginal.gram(jnp.concatenate([columns, level], axis=1)[:, :, None])[:, :, 0]
        stretch = _draw_stretch(rng, within + gram[:-1, :-1], counts, pull + gram[-1, :-1])
    else:
        stretch = _draw_stretch(rng, within + marginal.gram(columns[:, :, None])[:, :, 0], counts)

    # Adding the parts in one order keeps the map increasing under rounding too.
    moved = at[0]
    for k in range(len(origin)):
        moved += stretch[k] * jnp.clip(latent - origin[k], least[k], most[k])
    if design.n_groups > 1:
        moved = jnp.where(take(bent, design.item), moved, latent * stretch[-1])
    if state.cluster is not None:
        moved = jnp.where(take(member, design.ranker), moved, latent)
    state = state._replace(latent=moved)
    if problem.shifted:
        return state, item_means(state, problem)
    mean = (columns * stretch).sum(1) + at[0] * bent
    spread = (stretch[:, None] * within * stretch).sum((0, 1))
    items = items._replace(
        mean=jnp.where(focus, mean[:, None], items.mean),
        spread=jnp.where(focus, spread, items.spread),
    )
    return state, items


def _within_items(
    columns: ItemSegments, precision: Items, most: Segments, row_sums: Segments
) -> SegmentPairs:
    """The parts' weighted products about their item means, without a pass for each pair.

    Wherever part k is not zero, every lower part is at its most. That gives the products off the
    diagonal, and the diagonal follows from the rows' sums.
    """
    n = columns.shape[1]
    room = jnp.where(jnp.isfinite(most), most, 0) - columns
    lower = total((precision[:, None] * columns)[:, :, None] * room[:, None])
    lower = jnp.where(jnp.tri(n, k=-1, dtype=bool)[..., None], lower, 0)
    off_diagonal = lower + lower.swapaxes(0, 1)
    return off_diagonal + jnp.eye(n)[..., None] * (row_sums - off_diagonal.sum(1))


def _draw_stretch(
    rng: Rng, q: SegmentPairs, counts: Segments, pull: Segments | float = 0.0
) -> Segments:
    n = len(counts)
    # Most steps are full Newton steps. Short ones free a chain that is far from the mode.
    u = rng.uniform(2)
    keep = jnp.where(u[0] < 0.85, -0.3, 0.9)
    spread = jnp.sqrt(1 - keep**2)

    def newton(s: Segments) -> tuple[SegmentPairs, Segments]:
        curvature = q + jnp.eye(n)[..., None] * (jnp.maximum(counts, 1) / s**2)
        root = cholesky(curvature)
        gradient = (counts - 1) / s - (q * s).sum(1) + pull
        return root, (1 - keep) * solve_lower(root, gradient[:, None])[:, 0]

    noise = rng.normal(n)
    root, drift = newton(jnp.ones_like(counts))
    step = solve_lower(root, (drift + spread * noise)[:, None], transpose=True)[:, 0]
    valid = (step > -1).all(0)
    step = jnp.where(valid, step, 0)
    back_root, back_drift = newton(1 + step)
    back_noise = ((back_root * -step[:, None]).sum(0) - back_drift) / spread
    log_ratio = ((counts - 1) * jnp.log1p(step) - step * ((q * (1 + step / 2)).sum(1) - pull)).sum(
        0
    )
    proposals = half_log_det(back_root) - half_log_det(root) + (noise**2 - back_noise**2).sum(0) / 2
    return jnp.where(valid & (jnp.log(u[1]) < log_ratio + proposals), 1 + step, 1)
