"""The moves of the drift, with its variance and timescale.

Given: z up to a level for each time, the weights, beta and the other terms.
Integrated out: alpha and the series, which are then drawn together, given the rest. Their
standardised noise is independent of all else, and takes an over-relaxed step.
Target, in log σ_α², log σ² and log ℓ: their priors, times the normal density of the nodes' mean
residuals. That is `_Filtered.log_density`.
Proposal: a normal about a step of Fisher's scoring, tested against its reverse. The information
follows the ridges on which the three lie. Differences stand in for the gradient, which is as valid.
Last, a random hat function of time is added to all series and all cells, which changes no list. Its
height is drawn from the normal that the series' prior gives it.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrank.model.cells import cell_means, cell_variances
from jaxrank.model.problem import Problem
from jaxrank.model.state import State
from jaxrank.numerics.arrays import take, total
from jaxrank.numerics.chain import Round, chain_noise, draw_chain, in_rounds, product, reduce_chain
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.linalg import cholesky, half_log_det, solve_lower
from jaxrank.numerics.random import Rng, over_relaxed
from jaxrank.terms.drift_information import information

if TYPE_CHECKING:
    from jaxrank.terms.drift import Drift

_CORRELATION = -0.85  # of that noise with its last value
_STEPS = 2
_NUDGE, _LONGEST_STEP = 0.5, 3.0  # in standard deviations


class _Filtered(NamedTuple):
    """What the nodes' residuals tell, with the series integrated out."""

    rounds: list[Round]
    precision: Array  # [item]: of alpha
    linear: Array
    log_density: Array  # with alpha integrated out too


def _filtered(logs: Array, data_precision: Array, linear: Array, drift: "Drift") -> _Filtered:
    """`logs` are those of σ_α², σ² and ℓ. A node's residual has the precision `data_precision`."""
    coupling, diagonal = settle(
        [own * jnp.exp(-logs[1]) for own in drift.parameters.precision(logs[2])]
    )
    rounds = reduce_chain(coupling, diagonal, data_precision, linear, drift.parameters.depth)

    def of_nodes(function: Callable[[Round], Array]) -> Array:
        return settle(jnp.concatenate([function(own) for own in rounds]))

    precision = drift.by_item.sum(
        of_nodes(lambda own: own.diagonal * own.data_precision / own.precision)
    )
    of_alpha = drift.by_item.sum(of_nodes(lambda own: own.diagonal * own.linear / own.precision))
    value = total(
        of_nodes(lambda own: own.linear**2 / own.precision - jnp.log(own.precision) - logs[1])
    )
    gaps = drift.parameters.gaps[:, None] * jnp.exp(-logs[2])
    value -= total(drift.parameters.gap_counts[:, None] * jnp.log(-jnp.expm1(-2 * gaps)))
    precision += jnp.exp(-logs[0])
    value += total(of_alpha**2 / precision - jnp.log(precision) - logs[0])
    return _Filtered(rounds, precision, of_alpha, value / 2)


class _Point(NamedTuple):
    logs: Array
    value: Array
    root: Array  # of the information
    gradient: Array  # whitened by it


def _free(problem: Problem, drift: "Drift") -> Array:
    return jnp.stack(
        [problem.prior.free[0, 0], drift.parameters.prior.free, drift.parameters.spread > 0]
    )[:, None]


def _point(
    logs: Array, data_precision: Array, linear: Array, problem: Problem, drift: "Drift"
) -> _Point:
    prior, eye, free = problem.prior, jnp.eye(3)[..., None], _free(problem, drift)
    nu = jnp.stack([prior.nu[0, 0], drift.parameters.prior.nu])[:, None]
    scale = nu * jnp.stack([prior.tau_squared[0, 0], drift.parameters.prior.tau_squared])[:, None]
    of_timescale = jnp.ones_like(logs[2]) / jnp.maximum(drift.parameters.spread, 1e-6) ** 2
    of_prior = jnp.vstack([(scale * jnp.exp(-logs[:2]) + nu) / 4, of_timescale])
    whole = information(drift.waves, logs, total(data_precision)) + eye * of_prior
    root = cholesky(jnp.where(free[:, None] & free, whole, eye))

    def at(logs: Array) -> tuple[Array, Array]:
        """The log density, and its slope in log σ_α²."""
        found, pulled = _filtered(logs, data_precision, linear, drift), scale * jnp.exp(-logs[:2])
        value = (
            found.log_density - ((nu * logs[:2] + pulled).sum(0) + of_timescale * logs[2] ** 2) / 2
        )
        squares = (found.linear**2 / found.precision + 1) / found.precision
        return value, (total(squares * jnp.exp(-logs[0]) - 1) + pulled[0] - nu[0]) / 2

    # Along the coordinates, the differences' errors would swamp the slope along a ridge.
    axes = solve_lower(root, eye * free * jnp.arange(3).clip(max=1)[:, None], transpose=True)
    values, of_alpha = jax.lax.map(at, logs + _NUDGE * axes.swapaxes(0, 1))
    slopes = (values[1:] - values[0]) / _NUDGE + _NUDGE / 2
    gradient = jnp.where(free, jnp.vstack([of_alpha[0] / root[0, 0], slopes]), 0)
    gradient *= jnp.minimum(1, _LONGEST_STEP * jax.lax.rsqrt((gradient**2).sum(0) + 1e-9))
    return _Point(logs, values[0], root, gradient)


def _draw_settings(rng: Rng, logs: Array, point: Callable[[Array], _Point], free: Array) -> Array:
    def step(here: _Point, given: tuple[Array, ...]) -> tuple[_Point, None]:
        keep, noise, log_u = given
        spread = jnp.sqrt(1 - keep**2)
        ahead = (1 - keep) * here.gradient + spread * noise
        there = point(here.logs + solve_lower(here.root, ahead[:, None], transpose=True)[:, 0])
        back = (there.root * (here.logs - there.logs)[:, None]).sum(0) - (1 - keep) * there.gradient
        proposals = half_log_det(there.root) - half_log_det(here.root)
        proposals += (noise**2 - (back / spread) ** 2).sum(0) / 2
        accept = (log_u < there.value - here.value + proposals) | (keep == 1)
        return jax.tree.map(lambda new, old: jnp.where(accept, new, old), there, here), None

    # Most steps are full ones, and short ones serve where the information is far off. The first
    # goes nowhere: it finds the present point inside the loop, which compiles the filter once.
    (kind, u), noise = rng.uniform(2, 1 + _STEPS), rng.normal(1 + _STEPS, 3) * free
    keep = jnp.where(jnp.arange(1 + _STEPS)[:, None] > 0, jnp.where(kind < 0.85, 0, 0.8), 1)
    start = _Point(logs, logs[0], jnp.eye(3)[..., None] + 0 * logs, 0 * logs)
    return jax.lax.scan(step, start, (keep, noise, jnp.log(u)))[0].logs


def _given(alpha: Array, found: _Filtered, drift: "Drift") -> list[Array]:
    """What a node has gathered is all from its own item, so alpha comes off it as a whole."""
    return [
        own.linear - own.data_precision * take(alpha, drift.item[nodes.start :: nodes.step])
        for own, nodes in zip(
            found.rounds, in_rounds(len(drift.item), drift.parameters.depth), strict=True
        )
    ]


def update_series(rng: Rng, state: State, problem: Problem, drift: "Drift") -> State:
    d, alpha = state.terms["drift"], state.alpha[:, 0]
    precision = 1 / cell_variances(state, problem, slice(None))
    ones = jnp.ones_like(state.latent[:, :1])
    data_precision = drift.cells.sum(settle(precision * ones)) * jnp.ones_like(d)
    linear = drift.cells.sum(settle(precision * (state.latent - cell_means(state, problem))))
    data_precision, linear = settle(
        (data_precision, linear + data_precision * (d + take(alpha, drift.item)))
    )
    point = functools.partial(
        _point, data_precision=data_precision, linear=linear, problem=problem, drift=drift
    )
    variances = jnp.stack([state.variance[0], state.terms["drift_variance"]])
    before = jnp.vstack([jnp.log(variances), state.terms["log_timescale"]])
    logs = _draw_settings(rng, before, point, _free(problem, drift))
    variances *= jnp.exp(logs[:2] - before[:2])

    last = _filtered(before, data_precision, linear, drift)
    of_alpha = (alpha * last.precision - last.linear) * jax.lax.rsqrt(last.precision)
    of_series = chain_noise(last.rounds, _given(alpha, last, drift), d)
    of_alpha, of_series = (
        over_relaxed(_CORRELATION, own, rng.normal(len(own))) for own in (of_alpha, of_series)
    )
    found = _filtered(logs, data_precision, linear, drift)
    alpha = (found.linear + of_alpha * jnp.sqrt(found.precision)) / found.precision
    d = draw_chain(found.rounds, _given(alpha, found, drift), settle(of_series))
    state = state._replace(
        alpha=alpha[:, None], variance=jnp.vstack([variances[:1], state.variance[1:]])
    )
    return state.with_terms(drift=d, drift_variance=variances[1], log_timescale=logs[2])


def shift_times(rng: Rng, state: State, problem: Problem, drift: "Drift") -> State:
    d, (centre, width) = state.terms["drift"], rng.uniform(2)
    hat = jnp.maximum(
        1 - abs(drift.place - centre) / 1.5 * 2.0 ** (width * drift.parameters.depth), 0
    )
    coupling, diagonal, hat = settle(
        (*drift.parameters.precision(state.terms["log_timescale"]), hat)
    )
    precision = product(coupling, diagonal, hat, hat) + 1e-30
    sd = jnp.sqrt(state.terms["drift_variance"] / precision)
    mean = -product(coupling, diagonal, hat, d) / precision
    shift = settle(hat * (mean + sd * over_relaxed(-0.5, -mean / sd, rng.normal())))
    return state._replace(latent=state.latent + take(shift, drift.of_cell)).with_terms(
        drift=d + shift
    )
