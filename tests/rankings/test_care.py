"""The constructors are as careful as the reader."""

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest

from jaxrank import DataWarning, InputError, Rankings
from jaxrank.rankings.covariates import prepare_covariates
from tests.helpers import said

pytestmark = pytest.mark.filterwarnings("error::jaxrank.DataWarning")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([[1, 2, 0], [2, 1, 3]], "Item 2 of ranker 0 has the rank 0"),
        ([[1, 2, -1], [2, 1, 3]], "the rank -1"),
        ([[0.93, 0.5], [0.7, 0.8]], "from_scores"),
        ([[5, 4, 4, 5, 5], [3, 3, 5, 4, 4]], "look like ratings"),
        (pd.DataFrame([[71, 1, 2, 3], [72, 3, 1, 2]], columns=["id", *"abc"]), "Without 'id'"),
    ],
)
def test_numbers_that_are_no_ranks(table, message):
    with pytest.warns(DataWarning, match=message):
        Rankings.from_ranks(table)


def test_long_tables_and_orderings_are_checked_too():
    with pytest.warns(DataWarning, match="Item 'b' of ranker 'x' has the rank 0.3"):
        Rankings.from_long({"ranker": ["x", "x"], "item": ["a", "b"], "rank": [1, 0.3]})
    with pytest.warns(DataWarning, match="-1 only ever ends a list"):
        Rankings.from_orderings([[1, 2, -1], [2, 3, 1]], unranked="below")


def test_ranks_from_zero_and_masked_cells():
    with pytest.warns(DataWarning, match="If the ranks count from 0, add 1"):
        assert said(Rankings.from_ranks([[1, 0, 2], [0, 1, 2]])) == ["1 > 0 > 2", "0 > 1 > 2"]
    masked = np.ma.masked_equal([[2, 1, 0], [1, 2, 3]], 0)
    assert said(Rankings.from_ranks(masked, unranked="unknown")) == ["1 > 0", "0 > 1 > 2"]
    assert said(Rankings.from_orderings(masked, unranked="unknown")) == ["2 > 1", "1 > 2 > 3"]


def test_scores():
    table = pd.DataFrame({"a": [0.2], "b": [-3], "c": [0.2], "d": [np.nan]})
    assert said(Rankings.from_scores(table, unranked="below")) == ["a = c > b > d"]
    assert said(Rankings.from_scores(table, higher_is_better=False, unranked="unknown")) == [
        "b > a = c"
    ]
    with pytest.raises(InputError, match="has the score 'high'"):
        Rankings.from_scores([["high", 2]])


@pytest.mark.parametrize("make", [polars.DataFrame, pyarrow.table])
def test_other_libraries_tables_keep_their_names(make):
    ranks = Rankings.from_ranks(
        make({"who": ["x", "y"], "a": [2, 1], "b": [1, None]}), unranked="below"
    )
    assert (ranks.rankers, said(ranks)) == (["x", "y"], ["b > a", "a > b"])
    assert said(Rankings.from_pairs(make({"ranker": [1], "winner": ["b"], "loser": ["a"]}))) == [
        "b > a"
    ]
    for table, items in (
        ({"name": ["b", "a"], "x": [9, 1]}, ["a", "b"]),
        ({"x": [9, 7], "n": [1, 0]}, [0, 1]),
    ):
        assert np.sign(prepare_covariates(make(table), pd.Index(items)).values).tolist() == [
            [-1],
            [1],
        ]
    with pytest.warns(DataWarning, match="joined by position"):
        prepare_covariates(make({"x": [9, 7]}), pd.Index([0, 1]))


def test_row_numbers_that_pass_for_labels_are_warned_of():
    with pytest.warns(DataWarning, match="by position.*index the table by 'item'"):
        prepare_covariates(pd.DataFrame({"item": [1, 0], "x": [9, 7]}), pd.Index([0, 1]))


def test_a_zero_in_every_row_may_mean_unranked():
    rows = np.array([[1, 2, 0, 3], [0, 1, 2, 3], [2, 0, 3, 1]])
    long = pd.DataFrame(rows).stack().rename_axis(["ranker", "item"]).rename("rank").reset_index()
    for build in (
        lambda: Rankings.from_ranks(rows, unranked="unknown"),
        lambda: Rankings.from_ranks(rows, groups=dict(enumerate("xxyy"))),
        lambda: Rankings.from_long(long),
    ):
        with pytest.warns(DataWarning, match="rank 0, .* If 0 means unranked"):
            build()
