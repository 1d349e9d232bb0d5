"""The posterior of plentiful matches on the host, for laplace.py."""

import math

import numpy as np
import scipy

from jaxrank.likelihood.laplace import HostPosterior
from jaxrank.model.laws import result_limits
from jaxrank.model.problem import Problem
from jaxrank.rankings.lists import Lists


class MatchPosterior(HostPosterior):
    """Also given the weights. `u` is each match's first context less its second."""

    def __init__(
        self, lists: Lists, problem: Problem, u: np.ndarray, term_variances: list[float]
    ) -> None:
        super().__init__(lists, problem, term_variances)
        self.margin, rows = len(term_variances) > u.shape[1], len(lists.size)
        self.start[-1] = 0.5 * self.margin
        sides = scipy.sparse.csr_array(
            (np.tile([1.0, -1], rows), (lists.cell_list, lists.item)), (rows, lists.n_items)
        )
        self.gaps = scipy.sparse.hstack(
            [sides, scipy.sparse.csr_array(u), scipy.sparse.csr_array((rows, int(self.margin)))],
            "csr",
        )
        self.drawn = False if lists.drawn is None else lists.drawn
        self.weight = np.ones(lists.n_rankers)

    def intervals(self, point: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gap = self.gaps @ point * np.sqrt(weight[self.lists.ranker])
        return result_limits(gap, point[-1] * self.margin, self.drawn)

    def log_probabilities(self, point: np.ndarray) -> np.ndarray:
        return self.problem.law.log_between(*self.intervals(point, self.weight))

    def log_likelihood(self, point: np.ndarray) -> float:
        if self.margin and point[-1] <= 0:
            return -math.inf
        return float(self.lists.repeats @ self.log_probabilities(point))

    def derivatives(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ends = self.intervals(point, self.weight)
        probabilities, times = self.problem.law.log_between(*ends), self.lists.repeats
        law = self.problem.law
        low, high = (np.exp(law.difference_log_density(end) - probabilities) for end in ends)
        lows = low * (low + law.difference_slope(ends[0]))
        highs = high * (high - np.where(self.drawn, law.difference_slope(ends[1]), 0))
        root, both = np.sqrt(self.weight[self.lists.ranker]), -low * high
        gradient = self.gaps.T @ (times * root * (low - high))
        bend = times * root**2 * (lows + highs + 2 * both)
        curvature = (self.gaps.T @ (scipy.sparse.diags_array(bend) @ self.gaps)).toarray()
        if self.margin:
            side = np.where(self.drawn, -1, 1)  # the lower end's move with the margin
            gradient[-1] = times @ (high - side * low)
            mixed = -times * root * (side * (lows + both) + highs + both)
            curvature[-1] = curvature[:, -1] = self.gaps.T @ mixed
            curvature[-1, -1] = times @ (lows + highs + 2 * side * both)
        return gradient, curvature

    def make_typical(self, point: np.ndarray, curvature: np.ndarray) -> None:
        super().make_typical(point, curvature)
        prior, lists = self.problem.prior, self.lists
        if self.problem.weighted:
            each = (
                self.problem.law.log_between(*self.intervals(point, 0 * self.weight + w))
                for w in prior.weights
            )
            joint = [
                np.bincount(lists.ranker, lists.repeats * own, lists.n_rankers) for own in each
            ]
            self.weight = prior.weights @ scipy.special.softmax(
                np.array(joint) + prior.weight_log_prior[:, None], 0
            )
