"""Search a mixture's posterior on the tally for its best optimum, from many starts at once."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import block_diag, helmert
from scipy.special import logsumexp

from jaxrank.likelihood import short
from jaxrank.likelihood.mixture import Mixture, make_mixture, with_slope
from jaxrank.likelihood.tally import Tally
from jaxrank.model.problem import Problem
from jaxrank.numerics.programs import run
from jaxrank.numerics.segments import as_index, as_real
from jaxrank.rankings.lists import Lists

_STARTS, _STEPS = 16, 200
_NUDGE = 0.01
# With fewer rankers, labels and scores hardly hold each other back. The rest bound the cost.
_LEAST_RANKERS, _MOST_ITEMS, _MOST_KINDS, _MOST_WORK = 1000, 30, 5000, 12_000


class Summed(NamedTuple):
    """What the sampler needs to work on the tally."""

    mixture: Mixture
    kind: Array  # [ranker]
    optimum: Array  # [item + 1, cluster]
    origin: Array  # [kind]: the log probabilities there
    axes: Array  # [item + 1, cluster, direction]: a root of the covariance of Laplace's normal


def summed_out(lists: Lists, problem: Problem, least: int = _LEAST_RANKERS) -> Summed | None:
    """For a given number of camps among many short lists; None where Z serves better."""
    if not problem.tuned or not problem.mixture or problem.process or lists.n_rankers < least:
        return None
    if problem.shifted or problem.design.n_groups > 1 or lists.n_items > _MOST_ITEMS:
        return None
    tally = Tally(lists)
    if len(tally.count) > _MOST_KINDS or tally.short is None:
        return None
    mixture = make_mixture(tally, problem.basis, problem.prior if problem.weighted else None)
    if tally.short.work * len(mixture.root_weights) * problem.slots > _MOST_WORK:
        return None
    variance, rng = problem.prior.tau_squared, np.random.default_rng(0)
    starts = as_real(rng.normal(size=(lists.n_items + 1, problem.slots, _STARTS)) / 2)
    points, values, joint = map(np.asarray, run(_climb, mixture, starts, variance))
    best = np.nanargmax(values)
    point, origin = points[..., best], logsumexp(joint[..., best], axis=1)
    point = np.vstack([point[:-1] - point[:-1].mean(0), point[-1] - point[-1].mean()])
    # A kind's probability is off by at most its number of lists times the error of one.
    of_list = origin / tally.lists_by_kind.sum(1).clip(1)
    spread = np.ptp(point[:-1], axis=0).max() * mixture.root_weights.max()
    if spread > short.WIDEST or of_list.min() < np.log(10 * short.LEAST_TRUSTED):
        return None
    axes = _laplace_axes(mixture, point, variance, as_real(origin))
    return Summed(mixture, as_index(tally.kind), *map(as_real, (point, origin, axes)))


def _climb(mixture: Mixture, points: Array, variance: Array) -> tuple[Array, Array, Array]:
    """L-BFGS for every start. A step that does not rise is shortened and tried again."""
    import optax  # slow to import, and seldom needed

    method, origin = optax.scale_by_lbfgs(memory_size=20), jnp.zeros_like(mixture.rankers)

    def step(now: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], None]:
        point, value, slope, _joint, memory, length = now
        direction, grown = jax.vmap(method.update, -1, -1)(-slope, memory, point)
        trial = point - length * direction / jnp.maximum(abs(direction).max((0, 1)), 1)
        new = (trial, *with_slope(mixture, trial, variance, origin))
        rises = new[1] > value
        # Where the density is not concave, the memory can point downhill. It is then wiped.
        wipe = (length < 0.02) & ~rises | jnp.isinf(value)
        memory = _where(wipe, blank, _where(rises, grown, memory))
        return (*_where(rises, new, now[:4]), memory, jnp.where(rises, 1, 0.25 * length)), None

    # The first step starts from nowhere, so that the density is compiled once.
    blank = jax.vmap(method.init, -1, -1)(points)
    value, slope, joint = jax.eval_shape(with_slope, mixture, points, variance, origin)
    first = points, jnp.full(value.shape, -jnp.inf), jnp.zeros(slope.shape), jnp.zeros(joint.shape)
    points, value, _, joint, *_ = jax.lax.scan(
        step, (*first, blank, jnp.ones(value.shape)), length=_STEPS
    )[0]
    return points, value, joint


def _where(chosen: Array, these: Any, those: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(chosen, a, b), these, those)


def _laplace_axes(mixture: Mixture, point: np.ndarray, variance: Any, origin: Any) -> np.ndarray:
    """From differences of the gradient, along the directions that keep the point centred."""
    n, k = len(point) - 1, point.shape[1]
    free = block_diag(np.kron(helmert(n).T, np.eye(k)), helmert(k).T)
    nudges = _NUDGE * np.hstack([free, -free]).reshape(n + 1, k, -1)
    slopes = np.asarray(run(with_slope, mixture, point[..., None] + nudges, variance, origin)[1])
    up, down = np.split(free.T @ slopes.reshape(len(free), -1), 2, axis=1)
    curvature = (down - up) / (2 * _NUDGE)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return (free @ vectors / np.sqrt(abs(values).clip(1))).reshape(n + 1, k, -1)
