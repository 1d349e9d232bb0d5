import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import jaxrank
from jaxrank import DataWarning, InputError, Rankings, aggregate
from jaxrank.rankings.graphs import win_counts
from tests.helpers import DATA
from tests.mcmc.joint import DESIGNS


@pytest.mark.parametrize(("method", "column"), [("borda", "Borda"), ("mc3", "MC3")])
def test_published_nfl_order(method, column):
    published = pd.read_csv(DATA / "nfl_published_ranks.csv", index_col=0)[column]
    assert (
        jaxrank.metrics.kendall_distance(aggregate(jaxrank.datasets.nfl()[0], method), published)
        < 0.008
    )


def test_borda_on_ties_and_partial_orders():
    assert aggregate(Rankings.from_orderings([["a", ["b", "c"]]]))["score"].tolist() == [
        1,
        0.25,
        0.25,
    ]
    zigzag = pd.DataFrame({"ranker": 1, "winner": list("ccd"), "loser": list("abb")})
    assert aggregate(Rankings.from_pairs(zigzag))["score"].to_dict() == pytest.approx(
        {"c": 5 / 6, "d": 4 / 6, "a": 2 / 6, "b": 1 / 6}
    )


@pytest.mark.parametrize(
    ("method", "up", "down"), [("mc1", 1, 1), ("mc2", 1, 0), ("mc3", 0.75, 0.25)]
)
def test_markov_chains_on_two_items(method, up, down):
    up, down = (0.85 * rate / 2 + 0.15 / 2 for rate in (up, down))
    score = aggregate(Rankings.from_orderings([["a", "b"], ["b", "a"]], counts=[3, 1]), method)[
        "score"
    ]
    assert score["a"] == pytest.approx(up / (up + down))


@pytest.mark.parametrize("seed", range(5))
def test_cross_entropy_finds_the_optimum_on_seven_items(seed):
    rankings = jaxrank.simulate.scenario(1, items=7, rankers=5, noise=10, seed=seed).rankings
    wins = win_counts(rankings._data.lists)

    def cost(order):
        return np.tril(wins[np.ix_(order, order)]).sum()

    found = [rankings.items.index(item) for item in aggregate(rankings, "cemc").index]
    assert cost(found) == min(map(cost, itertools.permutations(range(7))))


def test_plackett_luce_matches_published_values(public):
    salad = aggregate(jaxrank.read_rankings(public / "salad/salad_ranks.csv"), "plackett_luce")[
        "score"
    ]
    np.testing.assert_allclose(
        (salad - salad["A"])[list("BCD")], [2.7299, 1.5615, 1.0268], atol=2e-4
    )
    races = pd.read_csv(public / "nascar/nascar_orderings.csv").to_numpy()
    nascar = aggregate(
        Rankings.from_orderings([race[race <= 83] for race in races], unranked="unknown"),
        "plackett_luce",
    )["score"]
    named = (nascar - nascar[1]).rename(
        pd.read_csv(public / "nascar/drivers.csv", index_col=0)["driver"]
    )
    published = {
        "PJ Jones": 4.15,
        "Scott Pruett": 3.62,
        "Mark Martin": 2.08,
        "Dave Marcis": 0.03,
        "Joe Varde": -0.15,
        "Dick Trickle": -0.31,
    }
    assert named[list(published)].to_dict() == pytest.approx(published, abs=0.006)


@pytest.mark.parametrize(
    ("method", "gap"), [("plackett_luce", np.log(3)), ("thurstone", 2**0.5 * norm.ppf(0.75))]
)
def test_maximum_likelihood_and_its_remedy(method, gap):
    score = aggregate(Rankings.from_orderings([["a", "b"], ["b", "a"]], counts=[3, 1]), method)[
        "score"
    ]
    assert score["a"] - score["b"] == pytest.approx(gap, abs=2e-3)
    with pytest.warns(DataWarning, match="does not exist: 'a'"):
        table = aggregate(Rankings.from_orderings([list("abc"), list("acb"), list("abc")]), method)
    assert table.index.tolist() == list("abc") and table["score"].max() < 10


def test_plackett_luce_refuses_general_partial_orders():
    with pytest.raises(InputError, match="Use thurstone"):
        aggregate(DESIGNS["partial"], "plackett_luce")
