import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxrank import InputError, aggregate, metrics, simulate

pytestmark = pytest.mark.portable


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=2, max_size=12))
def test_metrics_against_all_pairs(rows):
    signs = np.array([np.sign(np.subtract(p, q)) for p, q in itertools.combinations(rows, 2)])
    assert metrics.kendall_distance(*np.transpose(rows)) == pytest.approx(
        abs(np.diff(signs)).mean() / 2
    )
    assert metrics.rand_index(*np.transpose(rows)) == pytest.approx(
        ((signs[:, 0] == 0) == (signs[:, 1] == 0)).mean()
    )


def test_series_are_matched_by_label():
    ranks = pd.Series({"a": 1, "b": 2, "c": 3})
    assert metrics.kendall_distance(ranks, ranks[::-1]) == 0
    assert (
        metrics.interval_coverage(pd.DataFrame({"rank_lower": 2, "rank_upper": ranks}), ranks[::-1])
        == 2 / 3
    )
    with pytest.raises(InputError, match="'c'"):
        metrics.kendall_distance(ranks, ranks[:2])


@pytest.mark.parametrize(("number", "published"), [(1, 0.124), (2, 0.117), (3, 0.186)])
def test_scenarios_give_the_published_error_of_borda(number, published):
    truths = [simulate.scenario(number, noise=5, seed=seed) for seed in range(100)]
    errors = [metrics.kendall_distance(aggregate(truth.rankings), truth.ranks) for truth in truths]
    assert abs(np.mean(errors) - published) < 4.5 * np.std(errors) * (2 / 100) ** 0.5


def test_designs():
    two = simulate.mixture("II")
    assert (
        two.covariates.shape,
        set(two.rankings._data.lists.size),
        len(two.rankings._data.lists.size),
    ) == (
        (108, 11),
        {12},
        69 * 9,
    )
    np.testing.assert_allclose(two.scores, two.cluster_scores[two.cluster].mean(axis=1))
    assert simulate.scenario(1, rankers=4, noise=[5, 40]).noise.tolist() == [5, 5, 40, 40]
