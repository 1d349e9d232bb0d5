"""The posterior of plentiful matches on the host, for laplace.py."""

import math

import numpy as np
import scipy

from jaxrank.likelihood.laplace import HostPosterior
from jaxrank.likelihood.match_rows import MatchRows, make_rows
from jaxrank.model.laws import result_limits
from jaxrank.model.problem import Problem
from jaxrank.model.setup import Setup


def _gaps(of_cells: "scipy.sparse.csr_array") -> "scipy.sparse.csr_array":
    """[match, number]: the first side's row less the second's."""
    return of_cells[::2] - of_cells[1::2]


class MatchPosterior(HostPosterior):
    """Also given the weights."""

    def __init__(self, setup: Setup, problem: Problem) -> None:
        super().__init__(setup, problem)
        self.margin = self.lists.drawn is not None
        self.start[-1] = 0.5 * self.margin
        # Part by part, since `means` of a million matches would take half a gigabyte to build.
        parts = [self.item_matrix, *self.term_matrices]
        self.gaps = scipy.sparse.hstack([_gaps(part) for part in parts], "csr")
        self.drawn = False if self.lists.drawn is None else self.lists.drawn
        self.weight = np.ones(self.lists.n_rankers)

    def rows(self, optimum: np.ndarray) -> MatchRows:
        of_means = self.term_matrices[: len(self.term_matrices) - self.margin]
        gaps = [_gaps(matrix) for matrix in of_means]
        room = len(self.problem.design.list_size)
        return make_rows(self.lists, gaps, self.log_probabilities(optimum), room, self.batch)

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
        probabilities, counts = self.problem.law.log_between(*ends), self.lists.repeats
        law = self.problem.law
        low, high = (np.exp(law.difference_log_density(end) - probabilities) for end in ends)
        lows = low * (low + law.difference_slope(ends[0]))
        highs = high * (high - np.where(self.drawn, law.difference_slope(ends[1]), 0))
        root, both = np.sqrt(self.weight[self.lists.ranker]), -low * high
        gradient = self.gaps.T @ (counts * root * (low - high))
        bend = counts * root**2 * (lows + highs + 2 * both)
        curvature = (self.gaps.T @ (scipy.sparse.diags_array(bend) @ self.gaps)).toarray()
        if self.margin:
            side = np.where(self.drawn, -1, 1)  # the lower end's move with the margin
            gradient[-1] = counts @ (high - side * low)
            mixed = -counts * root * (side * (lows + both) + highs + both)
            curvature[-1] = curvature[:, -1] = self.gaps.T @ mixed
            curvature[-1, -1] = counts @ (lows + highs + 2 * side * both)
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
