"""The scores, context and margin of plentiful matches at once, by Hamiltonian Monte Carlo.

This sampler has no z, and its cost follows the distinct matches.
Given: the variances and the weights.
Integrated out: z, beta and each group's mean alpha. The last two are drawn afresh at the end.
Target: Σ times · log_chances, plus the normal priors of the centred scores, λ and the margin.
Proposal: in the coordinates y that make Laplace's normal standard, that normal's part of the motion
is a rotation, and is done exactly (Shahbaba et al. 2014). Kicks between the rotations add the rest
of the force. With much data there is little rest, and a quarter turn is nearly an independent draw.
Acceptance: by the change in energy.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrank.likelihood.match_rows import fit_at
from jaxrank.likelihood.mixture import beta_given_scores
from jaxrank.mcmc.moves.matches import fits_by_weight
from jaxrank.model.cells import match_gaps, scores
from jaxrank.model.problem import Problem
from jaxrank.model.state import State
from jaxrank.numerics.arrays import contract, take, total
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.random import Rng

_WIDEST_TURN = 1.9  # radians


class _Place(NamedTuple):
    y: Array
    point: Array
    fit: Array
    log_density: Array
    kick: Array


def _at(point: Array, state: State, problem: Problem) -> State:
    """The state with the point's scores as its alpha."""
    n, k = problem.design.n_items, problem.sizes["context_covariate"]
    return state._replace(
        alpha=point[:n, None],
        beta=jnp.zeros_like(state.beta),
        context=point[n : n + k] if k else None,
        margin=point[-1] if problem.margin else None,
    )


def _point(state: State, problem: Problem) -> Array:
    mu = scores(state, problem)[:, 0]
    mu -= take(_group_means(mu, problem), problem.design.item_group)
    return jnp.vstack([part for part in (mu, state.context, state.margin) if part is not None])


def _group_means(values: Array, problem: Problem) -> Array:
    groups = problem.design.items_by_group
    return groups.sum(values) / groups.sum(jnp.ones_like(values[:, :1]))


def with_fit(state: State, problem: Problem) -> State:
    """The state keeps its fit for the next move, unless new weights would outdate it."""
    return (
        state
        if problem.weighted
        else state._replace(fit=fit_at(problem.summed.rows, _point(state, problem), None))
    )


def _prior_pull(point: Array, state: State, problem: Problem) -> Array:
    """The prior's precision times the point."""
    terms, state = problem.terms, _at(point, state, problem)
    beta = beta_given_scores(problem.basis, state.alpha, state.variance)[0]
    alpha = state.alpha - contract("ln,lkc->nkc", problem.basis.centred, beta)
    pulls = [alpha[:, 0] / state.variance[0]]
    if terms.context is not None and state.context is not None:
        pulls.append(state.context / terms.context.variance)
    if terms.matches is not None and problem.margin:
        pulls.append(point[-1:] / terms.matches.margin_variance)
    return jnp.concatenate(pulls)


def _stretch(state: State, problem: Problem) -> Array | float:
    """Heavier weights shrink the peak and its width, apart from the margin's."""
    if state.weight is None:
        return 1.0
    factor = jax.lax.rsqrt(contract("m,mc->c", problem.summed.shares, state.weight))
    size = len(problem.summed.point)
    return jnp.where(jnp.arange(size)[:, None] < size - problem.margin, factor, 1)


def update_on_matches(rng: Rng, state: State, problem: Problem) -> State:
    peak, stretch = problem.summed, _stretch(state, problem)
    point = _point(state, problem)
    y = contract("dn,nc->dc", peak.whiten, point / stretch - peak.point[:, None])
    momentum, u = rng.normal(len(y)), rng.uniform(2)
    angle = _WIDEST_TURN * u[0] ** 0.25 / len(peak.steps)
    cos, sin = settle((jnp.cos(angle), jnp.sin(angle)))

    def place(y: Array, point: Array, fit: Array) -> _Place:
        pull = _prior_pull(point, state, problem)
        force = contract("nd,nc->dc", peak.axes, (fit[1:] - pull) * stretch) + y
        # A kick of tan(angle / 2), and not angle / 2, is exact even if the peak is misplaced.
        return _Place(y, point, fit, fit[0] - total(pull * point) / 2, sin / (1 + cos) * force)

    def leap(now: tuple[_Place, Array], _: Array) -> tuple[tuple[_Place, Array], None]:
        momentum = now[1] + now[0].kick
        y, momentum = cos * now[0].y + sin * momentum, cos * momentum - sin * now[0].y
        point = (peak.point[:, None] + contract("nd,dc->nc", peak.axes, y)) * stretch
        there = place(y, point, fit_at(peak.rows, point, state.weight))
        return (there, momentum + there.kick), None

    here = place(
        y, point, fit_at(peak.rows, point, state.weight) if state.fit is None else state.fit
    )
    there, arrived = jax.lax.scan(leap, (here, momentum), peak.steps)[0]
    accept = (
        jnp.log(u[1]) < there.log_density - here.log_density + total(momentum**2 - arrived**2) / 2
    )
    if problem.margin:
        accept &= there.point[-1] > 0
    if state.fit is not None:
        state = state._replace(fit=jnp.where(accept, there.fit, here.fit))
    return part_scores(rng, _at(jnp.where(accept, there.point, point), state, problem), problem)


def part_scores(rng: Rng, state: State, problem: Problem) -> State:
    """Draw beta and alpha given their sum, which `state.alpha` holds, centred in each group."""
    design = problem.design
    mean, precision = beta_given_scores(problem.basis, state.alpha, state.variance)
    beta = mean + rng.normal(*mean.shape[:2]) * jax.lax.rsqrt(precision)
    sizes = design.items_by_group.sum(jnp.ones((design.n_items, 1, 1)))
    level = take(
        rng.normal(design.n_groups, problem.slots) * jnp.sqrt(state.variance[0] / sizes),
        design.item_group,
    )
    alpha = state.alpha - contract("ln,lkc->nkc", problem.basis.centred, beta) + level
    return state._replace(alpha=alpha, beta=beta)


def start_at_peak(rng: Rng, problem: Problem) -> State:
    """A draw from Laplace's normal, and dispersed variances.

    The likelihood would double the time to compile. A `fit` of −∞ lets the first proposal pass.
    """
    peak, prior = problem.summed, problem.prior
    y = rng.normal(peak.axes.shape[1])
    point = peak.point[:, None] + contract("nd,dc->nc", peak.axes, y)
    point = jnp.vstack([point[:-1], abs(point[-1:])]) if problem.margin else point
    variance = prior.tau_squared * jnp.where(prior.free, jnp.exp(2 * rng.uniform(2) - 1), 1)
    beta = jnp.zeros((problem.n_covariates, 1, point.shape[-1]))
    state = _at(point, State(point[:0], point[:0, None], beta, variance, None, None, None), problem)
    if problem.weighted:
        margin = point[-1] if problem.margin else 0.0
        fits = fits_by_weight(match_gaps(state, problem), margin, jnp.zeros((1, 1)), problem)
        state = state._replace(weight=take(prior.weights, rng.categorical(fits)))
        return state
    slope = peak.pull[:, None] - contract("dn,dc->nc", peak.whiten, y)
    return state._replace(fit=jnp.vstack([jnp.full_like(y[:1], -jnp.inf), slope]))
