"""The peak of the posterior of plentiful matches, and Laplace's normal about it.

A point holds the scores, centred in each group of items, then λ and then any margin. β and the
groups' levels are integrated out. The peak only guides the sampler, which is exact without it.
"""

import math
from typing import NamedTuple

import numpy as np
from jax import Array
from scipy.sparse import csr_array, diags_array, hstack
from scipy.special import softmax

from jaxrank._errors import warn
from jaxrank.likelihood.match_rows import MatchRows, make_rows
from jaxrank.likelihood.matches import limits, log_between
from jaxrank.model.problem import Problem
from jaxrank.model.specification import Specification
from jaxrank.numerics.segments import as_real
from jaxrank.rankings.graphs import unanimous_blocks
from jaxrank.rankings.lists import Lists

# Matches for each item, and items. With fewer or more, the latent sweep costs less a draw.
PLENTIFUL, MOST_ITEMS = 25, 2000
_NEWTON_STEPS, _CHEAP_ROWS, _FEW_MATCHES = 40, 3000, 100_000
_FLOAT32_COUNTS = 3e6  # from this norm of the counts on, rounding moves the log density by 0.3


class Peak(NamedTuple):
    point: Array  # [coordinate]
    axes: Array  # [coordinate, direction]: a root of the covariance
    whiten: Array  # [direction, coordinate]: its inverse
    pull: Array  # [coordinate]: the likelihood's gradient there, which the prior's balances
    # [ranker]: weights times these add up to about 1, and the scores shrink with the root of that.
    shares: Array
    steps: Array  # only its length matters: the leapfrog steps
    rows: MatchRows


def suits_the_tally(lists: Lists, n_effects: int, specification: Specification) -> bool:
    if specification.moves != "all" or specification.mixture or specification.tastes or n_effects:
        return False
    n, matches = lists.n_items, lists.repeats.sum()
    if not lists.paired or n > MOST_ITEMS or matches < PLENTIFUL * n:
        return False
    if lists.drawn is not None or matches > _FEW_MATCHES:
        return True
    # Where much of the order is unanimous, no normal is near, and Z has block moves for the case.
    return len(np.unique(unanimous_blocks(lists)[0])) <= max(n / 3, 1)


class _Posterior:
    """On the host, given the variances and the weights, which `settle` moves to typical values."""

    def __init__(self, lists: Lists, problem: Problem) -> None:
        self.lists, self.problem, rows = lists, problem, np.arange(len(lists.size))
        n, context = lists.n_items, problem.terms.context
        sides = csr_array(
            (np.tile([1.0, -1], len(rows)), (lists.cell_list, lists.item)), (len(rows), n)
        )
        u = (
            np.zeros((len(rows), 0))
            if context is None
            else np.asarray(context.u[: len(rows)] - context.u[len(rows) :])
        )
        self.context = u
        self.gaps = hstack(
            [sides, csr_array(u), csr_array((len(rows), int(problem.margin)))], "csr"
        )
        self.drawn = False if lists.drawn is None else lists.drawn
        self.variance = np.array(problem.prior.tau_squared[:, 0], float)
        self.weight = np.ones(lists.n_rankers)
        group = np.asarray(problem.design.item_group)
        self.centring = np.eye(self.gaps.shape[1])
        self.centring[:n, :n] -= (group[:, None] == group) / np.bincount(group)[group]

    def prior_precision(self) -> np.ndarray:
        terms, n, x = (
            self.problem.terms,
            self.lists.n_items,
            np.array(self.problem.basis.centred, float),
        )
        assert terms.matches is not None
        precision = np.eye(len(self.centring)) / (terms.context.variance if terms.context else 1)
        precision[:n, :n] = (np.eye(n) - x.T @ self._to_beta()) / self.variance[0]
        if self.problem.margin:
            precision[-1, -1] = 1 / terms.matches.margin_variance
        return precision

    def _to_beta(self) -> np.ndarray:
        x = np.array(self.problem.basis.centred, float)
        return x / ((x**2).sum(1) + self.variance[0] / self.variance[1])[:, None]

    def intervals(self, point: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gap = self.gaps @ point * np.sqrt(weight[self.lists.ranker])
        return limits(gap, point[-1] * self.problem.margin, self.drawn)

    def log_chances(self, point: np.ndarray) -> np.ndarray:
        return log_between(*self.intervals(point, self.weight))

    def value(self, point: np.ndarray, prior: np.ndarray) -> float:
        if self.problem.margin and point[-1] <= 0:
            return -math.inf
        return float(self.lists.repeats @ self.log_chances(point) - point @ prior @ point / 2)

    def derivatives(self, point: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and minus the Hessian."""
        ends = self.intervals(point, self.weight)
        chances, times = log_between(*ends), self.lists.repeats
        low, high = (np.exp(-end * end / 2 - chances) / math.sqrt(2 * math.pi) for end in ends)
        lows, highs = low * (low - ends[0]), high * (high + np.where(self.drawn, ends[1], 0))
        root, both = np.sqrt(self.weight[self.lists.ranker] / 2), -low * high
        slope = self.gaps.T @ (times * root * (low - high))
        bend = times * root**2 * (lows + highs + 2 * both)
        curvature = (self.gaps.T @ (diags_array(bend) @ self.gaps)).toarray()
        if self.problem.margin:
            side = np.where(self.drawn, -1, 1)  # the lower end's move with the margin
            slope[-1] = times @ (high - side * low) / math.sqrt(2)
            mixed = times * root * (side * (lows + both) + highs + both) / -math.sqrt(2)
            curvature[-1] = curvature[:, -1] = self.gaps.T @ mixed
            curvature[-1, -1] = times @ (lows + highs + 2 * side * both) / 2
        centring = self.centring
        return centring @ (slope - prior @ point), centring @ (curvature + prior) @ centring

    def settle(self, point: np.ndarray, curvature: np.ndarray) -> None:
        prior, lists, n = self.problem.prior, self.lists, self.lists.n_items
        beta = self._to_beta() @ point[:n]
        alpha = point[:n] - np.asarray(self.problem.basis.centred).T @ beta
        doubt = (1 / (np.diag(curvature)[:n] + 1 / self.variance[0])).sum()
        squares, nu = np.array([alpha @ alpha + doubt, beta @ beta]), prior.nu[:, 0]
        typical = (nu * prior.tau_squared[:, 0] + squares) / (nu + np.array([n - 1, len(beta)]))
        self.variance = np.where(prior.free[:, 0], typical, self.variance)
        if self.problem.weighted:
            each = (log_between(*self.intervals(point, 0 * self.weight + w)) for w in prior.weights)
            fits = [np.bincount(lists.ranker, lists.repeats * own, lists.n_rankers) for own in each]
            self.weight = prior.weights @ softmax(
                np.array(fits) + prior.weight_log_prior[:, None], 0
            )


def find_peak(lists: Lists, problem: Problem) -> Peak:
    """By Newton's method. Given variances and weights, the log density is concave."""
    posterior, times = _Posterior(lists, problem), lists.repeats
    point = np.zeros(len(posterior.centring))
    point[-1] = 0.5 * problem.margin
    levels = np.eye(len(point)) - posterior.centring
    for turn in range(_NEWTON_STEPS):
        prior = posterior.prior_precision()
        slope, curvature = posterior.derivatives(point, prior)
        step = np.linalg.solve(curvature + levels, slope)
        if turn > 2 and step @ slope < 0.05:
            break
        before = posterior.value(point, prior)
        lengths = (
            h for h in 0.5 ** np.arange(30) if posterior.value(point + h * step, prior) >= before
        )
        point = point + next(lengths, 0) * step
        if turn:  # from scores of 0, the weights and variances would learn nothing
            posterior.settle(point, curvature)
    values, vectors = (own[..., problem.design.n_groups :] for own in np.linalg.eigh(curvature))
    if problem.real == np.float32 and np.linalg.norm(times) > _FLOAT32_COUNTS:
        warn(
            "Counts this large are rounded in float32, which can distort the intervals. Enable "
            "float64, as with JAX_ENABLE_X64=1."
        )
    matches = np.bincount(lists.ranker, times, lists.n_rankers)
    return Peak(
        point=as_real(point),
        axes=as_real(vectors / np.sqrt(values)),
        whiten=as_real((vectors * np.sqrt(values)).T),
        pull=as_real(prior @ point),
        shares=as_real(matches / (matches @ posterior.weight)),
        steps=as_real(np.ones(_leapfrogs(lists, values))),
        rows=make_rows(lists, posterior.context, posterior.log_chances(point)),
    )


def _leapfrogs(lists: Lists, precision: np.ndarray) -> int:
    """A direction's squared skewness is about 1 / its precision.

    The error in energy grows with their sum, and falls with the fourth power of the steps.
    """
    skew = (1 / precision.clip(1)).sum()
    skew += 0 if lists.drawn is None else 1 / lists.repeats[lists.drawn].sum()
    return int(np.clip(math.ceil(1.1 * skew**0.25), 3 if len(lists.size) < _CHEAP_ROWS else 1, 8))
