"""The data and priors of the terms beyond the paper's: context, ranker effects, tastes, margin.

A *view* is a (ranker, item) pair that occurs. Ranker effects and tastes are the same in its cells.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxrank.model.specification import Specification
from jaxrank.numerics.segments import Segments, as_index, as_real, make_segments
from jaxrank.rankings.context import Standardised, centred, explained_by
from jaxrank.rankings.lists import Lists


class VariancePrior(NamedTuple):
    tau_squared: Array
    nu: Array  # finite
    free: Any  # whether the variance is sampled


def variance_prior(tau: Any, nu: Any) -> VariancePrior:
    free = np.isfinite(nu)
    return VariancePrior(as_real(np.square(tau)), as_real(np.where(free, nu, 2)), free)


class Views(NamedTuple):
    item: Array
    ranker: Array
    size: Array  # [view, 1]: its cells
    of_cell: Array | None  # None where the views are the cells themselves
    cells: Segments | None
    by_item: Segments
    # Only for tastes.
    by_ranker: Segments | None
    by_size: Segments | None
    sizes: Array | None  # the distinct ones


class Shear(NamedTuple):
    """u as within + by_item + by_view. The last two are what the scores and tastes could absorb."""

    within: Array  # [cell, context]
    by_item: Array
    by_view: Array | None
    squares: Array  # [context, context, ranker or 1]: of `within`


class Context(NamedTuple):
    u: Array  # [cell, context]. A constant for each list makes no difference, and may be added.
    scale: Array  # [context, 1]: the user's units in one of ours
    variance: Array
    shear: Shear | None  # only for the latent sweep


class Effects(NamedTuple):
    v: Array  # [ranker, ranker covariate]
    of_views: Array  # [view, ranker covariate]
    prior: VariancePrior


class Matches(NamedTuple):
    """Where all lists are pairs. Their first cells are stored together, and then their second."""

    drawn: Any  # [list, 1], or None without a margin
    times: Array  # [list]
    margin_variance: Array


class Terms(NamedTuple):
    context: Context | None = None
    views: Views | None = None
    effects: Effects | None = None
    tastes: VariancePrior | None = None
    matches: Matches | None = None


def make_terms(
    lists: Lists,
    place: np.ndarray,
    context: Standardised,
    v: np.ndarray,
    specification: Specification,
    latent: bool,
) -> Terms:
    """`place` says where each of the lists' cells is stored, and `latent` that there is a Z."""
    prior, order, terms = specification.prior, np.argsort(place), Terms()
    if len(context.used):
        u, shear = context.values, None
        if latent:
            u, shear = _sheared(lists, u, order, specification)
        scale, variance = as_real(context.scale[:, None]), as_real(prior.tau_context**2)
        terms = terms._replace(context=Context(as_real(u[order]), scale, variance, shear))
    if v.shape[1] or specification.tastes:
        views = _views(lists, place, specification.tastes)
        terms = terms._replace(views=views)
    if v.shape[1]:
        of_delta = variance_prior(prior.tau_delta, prior.nu_delta)
        terms = terms._replace(effects=Effects(as_real(v), as_real(v[views.ranker]), of_delta))
    if specification.tastes:
        terms = terms._replace(tastes=variance_prior(prior.tau_taste, prior.nu_taste))
    if lists.drawn is not None or not latent:
        drawn = None if lists.drawn is None else lists.drawn[:, None]
        matches = Matches(drawn, as_real(lists.repeats), as_real(prior.tau_margin**2))
        terms = terms._replace(matches=matches)
    return terms


def _views(lists: Lists, place: np.ndarray, tastes: bool) -> Views:
    (ranker, item, of_cell), order = lists.views, np.argsort(place)
    size, every = np.bincount(of_cell), np.arange(len(item))
    sizes, of_size = np.unique(size, return_inverse=True)
    if apart := tastes or size.max() > 1:
        cells = make_segments(of_cell, place, len(item))
    else:
        ranker, item = lists.cell_ranker[order], lists.item[order]
    return Views(
        as_index(item),
        as_index(ranker),
        as_real(size[:, None]),
        as_index(of_cell[order]) if apart else None,
        cells if apart else None,
        make_segments(item, every, lists.n_items),
        make_segments(ranker, every, lists.n_rankers) if tastes else None,
        make_segments(of_size, every, len(sizes)) if tastes else None,
        as_real(sizes) if tastes else None,
    )


def _sheared(
    lists: Lists, u: np.ndarray, order: np.ndarray, specification: Specification
) -> tuple[np.ndarray, Shear]:
    prior, by_view = specification.prior, None
    by_item = explained_by(lists, lists.item, lists.n_items, u, prior.tau_alpha**-2)
    absorbed = by_item[lists.item]
    if specification.tastes:
        of_cell, rest = lists.views[2], u - centred(lists, absorbed)
        by_view = explained_by(lists, of_cell, len(lists.views[0]), rest, prior.tau_taste**-2)
        absorbed = absorbed + by_view[of_cell]
    within = u - centred(lists, absorbed)
    owner, n = (lists.cell_ranker, lists.n_rankers) if specification.weighted else (0 * order, 1)
    squares = [[np.bincount(owner, a * b, n) for a in within.T] for b in within.T]
    by_view = None if by_view is None else as_real(by_view)
    return within + absorbed, Shear(
        as_real(within[order]), as_real(by_item), by_view, as_real(squares)
    )
