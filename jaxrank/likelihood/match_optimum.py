"""The optimum of the posterior of plentiful matches, and Laplace's normal about it.

A point holds the scores, centred in each group of items, then λ and then any margin. β and the
groups' levels are integrated out. It only guides the sampler, which is exact without it.
"""

import math
from typing import NamedTuple

import numpy as np
from jax import Array
from scipy.sparse import csr_array, diags_array, hstack
from scipy.special import softmax

from jaxrank._errors import warn
from jaxrank.likelihood.match_rows import MatchRows, make_rows
from jaxrank.model.laws import result_limits
from jaxrank.model.problem import Problem
from jaxrank.numerics.buckets import padded
from jaxrank.numerics.segments import as_real
from jaxrank.rankings.lists import Lists

_NEWTON_STEPS, _CHEAP_ROWS = 40, 3000
_FLOAT32_COUNTS = 3e6  # from this norm of the counts on, rounding moves the log density by 0.3


class Laplace(NamedTuple):
    optimum: Array  # [coordinate]
    axes: Array  # [coordinate, direction]: a root of the covariance
    whiten: Array  # [direction, coordinate]: its inverse
    gradient: Array  # [coordinate]: the likelihood's gradient there, which the prior's balances
    # [ranker]: weights times these add up to about 1, and the scores shrink with the root of that.
    shares: Array
    rows: MatchRows


class _Posterior:
    """On the host, given the variances and the weights, which `make_typical` updates."""

    def __init__(
        self,
        lists: Lists,
        problem: Problem,
        u: np.ndarray,
        context_variance: float | None,
        margin_variance: float | None,
    ) -> None:
        self.lists, self.problem, rows, n = (
            lists,
            problem,
            np.arange(len(lists.size)),
            lists.n_items,
        )
        self.margin = margin_variance is not None
        self.of_terms = np.array([context_variance] * u.shape[1] + [margin_variance] * self.margin)
        sides = csr_array(
            (np.tile([1.0, -1], len(rows)), (lists.cell_list, lists.item)), (len(rows), n)
        )
        self.gaps = hstack([sides, csr_array(u), csr_array((len(rows), int(self.margin)))], "csr")
        self.drawn = False if lists.drawn is None else lists.drawn
        self.variance = np.array(problem.prior.tau_squared[:, 0], float)
        self.weight = np.ones(lists.n_rankers)
        group = np.asarray(problem.design.item_group)
        self.centring = np.eye(self.gaps.shape[1])
        self.centring[:n, :n] -= (group[:, None] == group) / np.bincount(group)[group]

    def prior_precision(self) -> np.ndarray:
        n, x = self.lists.n_items, np.array(self.problem.basis.centred, float)
        precision = np.diag(np.append(np.ones(n), 1 / self.of_terms))
        precision[:n, :n] = (np.eye(n) - x.T @ self._to_beta()) / self.variance[0]
        return precision

    def _to_beta(self) -> np.ndarray:
        x = np.array(self.problem.basis.centred, float)
        return x / ((x**2).sum(1) + self.variance[0] / self.variance[1])[:, None]

    def intervals(self, point: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gap = self.gaps @ point * np.sqrt(weight[self.lists.ranker])
        return result_limits(gap, point[-1] * self.margin, self.drawn)

    def log_probabilities(self, point: np.ndarray) -> np.ndarray:
        return self.problem.law.log_between(*self.intervals(point, self.weight))

    def value(self, point: np.ndarray, prior: np.ndarray) -> float:
        if self.margin and point[-1] <= 0:
            return -math.inf
        return float(self.lists.repeats @ self.log_probabilities(point) - point @ prior @ point / 2)

    def derivatives(self, point: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and minus the Hessian."""
        ends = self.intervals(point, self.weight)
        probabilities, times = self.problem.law.log_between(*ends), self.lists.repeats
        law = self.problem.law
        low, high = (np.exp(law.difference_log_density(end) - probabilities) for end in ends)
        lows = low * (low + law.difference_slope(ends[0]))
        highs = high * (high - np.where(self.drawn, law.difference_slope(ends[1]), 0))
        root, both = np.sqrt(self.weight[self.lists.ranker]), -low * high
        gradient = self.gaps.T @ (times * root * (low - high))
        bend = times * root**2 * (lows + highs + 2 * both)
        curvature = (self.gaps.T @ (diags_array(bend) @ self.gaps)).toarray()
        if self.margin:
            side = np.where(self.drawn, -1, 1)  # the lower end's move with the margin
            gradient[-1] = times @ (high - side * low)
            mixed = -times * root * (side * (lows + both) + highs + both)
            curvature[-1] = curvature[:, -1] = self.gaps.T @ mixed
            curvature[-1, -1] = times @ (lows + highs + 2 * side * both)
        centring = self.centring
        return centring @ (gradient - prior @ point), centring @ (curvature + prior) @ centring

    def make_typical(self, point: np.ndarray, curvature: np.ndarray) -> None:
        prior, lists, n = self.problem.prior, self.lists, self.lists.n_items
        beta = self._to_beta() @ point[:n]
        alpha = point[:n] - np.asarray(self.problem.basis.centred).T @ beta
        unknown = (1 / (np.diag(curvature)[:n] + 1 / self.variance[0])).sum()
        squares, nu = np.array([alpha @ alpha + unknown, beta @ beta]), prior.nu[:, 0]
        typical = (nu * prior.tau_squared[:, 0] + squares) / (nu + np.array([n - 1, len(beta)]))
        self.variance = np.where(prior.free[:, 0], typical, self.variance)
        if self.problem.weighted:
            each = (
                self.problem.law.log_between(*self.intervals(point, 0 * self.weight + w))
                for w in prior.weights
            )
            joint = [
                np.bincount(lists.ranker, lists.repeats * own, lists.n_rankers) for own in each
            ]
            self.weight = prior.weights @ softmax(
                np.array(joint) + prior.weight_log_prior[:, None], 0
            )


def find_optimum(
    lists: Lists,
    problem: Problem,
    u: np.ndarray,
    context_variance: float | None,
    margin_variance: float | None,
) -> tuple[Laplace, int]:
    """By Newton's method. Given variances and weights, the log density is concave.

    `u` is each match's first context less its second. The number is that of the leapfrog steps.
    """
    posterior = _Posterior(lists, problem, u, context_variance, margin_variance)
    times = lists.repeats
    point = np.zeros(len(posterior.centring))
    point[-1] = 0.5 * posterior.margin
    levels = np.eye(len(point)) - posterior.centring
    for turn in range(_NEWTON_STEPS):
        prior = posterior.prior_precision()
        gradient, curvature = posterior.derivatives(point, prior)
        step = np.linalg.solve(curvature + levels, gradient)
        if turn > 2 and step @ gradient < 0.05:
            break
        before = posterior.value(point, prior)
        lengths = (
            h for h in 0.5 ** np.arange(30) if posterior.value(point + h * step, prior) >= before
        )
        point = point + next(lengths, 0) * step
        if turn:  # from scores of 0, the weights and variances would learn nothing
            posterior.make_typical(point, curvature)
    values, vectors = (own[..., problem.design.n_groups :] for own in np.linalg.eigh(curvature))
    if problem.real == np.float32 and np.linalg.norm(times) > _FLOAT32_COUNTS:
        warn(
            "Counts this large are rounded in float32, which can distort the intervals. Enable "
            "float64, as with JAX_ENABLE_X64=1."
        )
    matches = np.bincount(lists.ranker, times, lists.n_rankers)
    laplace = Laplace(
        optimum=as_real(point),
        axes=as_real(vectors / np.sqrt(values)),
        whiten=as_real((vectors * np.sqrt(values)).T),
        gradient=as_real(prior @ point),
        shares=as_real(padded(matches / (matches @ posterior.weight), problem.design.n_rankers)),
        rows=make_rows(lists, u, posterior.log_probabilities(point), len(problem.design.list_size)),
    )
    return laplace, _leapfrogs(lists, values)


def _leapfrogs(lists: Lists, precision: np.ndarray) -> int:
    """A direction's squared skewness is about 1 / its precision.

    The error in energy grows with their sum, and falls with the fourth power of the steps.
    """
    skew = (1 / precision.clip(1)).sum()
    skew += 0 if lists.drawn is None else 1 / lists.repeats[lists.drawn].sum()
    return int(np.clip(math.ceil(1.1 * skew**0.25), 3 if len(lists.size) < _CHEAP_ROWS else 1, 8))
