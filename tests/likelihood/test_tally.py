import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

from jaxrank import Rankings
from jaxrank.likelihood.tally import Tally
from tests.mcmc.joint import DESIGNS

ORDERS = Rankings.from_orderings(list(itertools.permutations(range(5))))._data.lists


def by_fine_grid(scores, order):
    """Nested trapezoids in float64, worst item first."""
    t, below = np.linspace(-15, 15, 60_001), 1
    for item in order[::-1]:
        below = integrate.cumulative_trapezoid(
            stats.norm.pdf(t, scores[item]) * below, t, initial=0
        )
    return math.log(below[-1])


def test_equal_lists_and_equal_rankers_are_counted():
    tally = Tally(Rankings.from_orderings([["a", "b"], ["b", "a"]], counts=[3, 2])._data.lists)
    assert (tally.count.tolist(), tally.kind.tolist()) == ([3, 2], [0, 0, 0, 1, 1])
    pairs = Tally(DESIGNS["independent"]._data.lists)  # ab ab ba bc | ac cb | ab
    assert pairs.lists_by_kind.toarray().tolist() == [
        [2, 1, 1, 0, 0],
        [0, 0, 0, 1, 1],
        [1, 0, 0, 0, 0],
    ]


@pytest.mark.parametrize("spread", [0.1, 2, 4, 6, 9])
def test_every_order_is_right_however_improbable(spread):
    scores = spread * np.array([0.5, -0.5, 0.1, 0.3, -0.35])
    values = Tally(ORDERS).by_kind(scores[None])[0]
    exact = np.array([by_fine_grid(scores, order) for order in ORDERS.item.reshape(-1, 5)])
    np.testing.assert_allclose(values, exact, atol=0.03)
    np.testing.assert_allclose(values[exact > -6], exact[exact > -6], atol=2e-3)


def test_ties_sum_the_orders_that_they_allow():
    scores, table = np.array([0.4, -1, 0.2, 1, 0]), np.array([[1, 2, 2, 2, 3], [1, 1, 2, 3, 3]])
    of_orders, orders = np.exp(Tally(ORDERS).by_kind(scores[None])[0]), ORDERS.item.reshape(-1, 5)
    tied = Tally(Rankings.from_ranks(table)._data.lists).by_kind(scores[None])[0]
    allowed = [(np.diff(ranks[orders]) >= 0).all(1) for ranks in table]
    np.testing.assert_allclose(np.exp(tied), allowed @ of_orders, rtol=1e-4)


@pytest.mark.portable
def test_the_gradient_matches_differences():
    tally, scores = Tally(DESIGNS["partial"]._data.lists), np.linspace(-1, 1, 5)
    steps = 0.02 * np.eye(5)
    differences = [(tally.total(scores + h)[0] - tally.total(scores - h)[0]) / 0.04 for h in steps]
    assert tally.quick.other is not None
    np.testing.assert_allclose(tally.total(scores)[1], differences, atol=2e-3)
