"""The recipes for other packages' data give the order that those packages mean."""

import re

import pandas as pd
import pytest

import jaxrank
from tests.helpers import ROOT, said

PAGE = (ROOT / "docs/other-packages.md").read_text(encoding="utf-8")
BEST_FIRST = ["c > a > b", "b > c"]
PLAYERS = {"game": 1, "player": [*"abc"], "team": [0, 0, 1], "weight": [1, 0.5, 1]}
# By package: for each of its recipes, the data as its source lays them out, and their meaning.
DATA = {
    "BayesRankAnalysis": [({"x": [2, 1, 3], "y": [None, 2, 1]}, [*"abc"], BEST_FIRST)],
    "PlackettLuce": [({"a": [2, 0], "b": [3, 1], "c": [1, 2]}, None, BEST_FIRST)],
    "BayesMallows": [
        ({"a": [2, None], "b": [3, 1], "c": [1, None]}, None, ["c > a > b", "b > a = c"]),
        ({"assessor": [1], "bottom_item": [2], "top_item": [5]}, None, ["5 > 2"]),
    ],
    "choix": [({}, None, ["2 > 0 > 1", "1 > 2"])],
    "TrueSkill": [
        ({"left": [[*"ab"]], "right": [[*"cd"]], "winner": ["right"]}, None, ["c & d > a & b"]),
        (PLAYERS | {"rank": [1, 1, 0]}, None, ["c > a & b"]),
    ],
    "OpenSkill": [(PLAYERS | {"rank": [2, 2, 1]}, None, ["c > a & b"])],
    "Evalica": [
        (
            {"xs": [*"ppp"], "ys": [*"qqq"], "winners": [1, 2, 0]},
            None,
            ["p > q", "q > p", "p draws with q"],
        )
    ],
}


@pytest.mark.parametrize("package", DATA)
def test_a_recipe_reads_its_packages_data(package):
    section = PAGE.partition(f"\n## {package} ")[2].partition("\n## ")[0]
    recipes = re.findall(r"`rankings = (.*?)` \|", section)
    for recipe, (columns, index, meaning) in zip(recipes, DATA[package], strict=True):
        names = {"R": jaxrank.Rankings, "table": pd.DataFrame(columns, index)}
        rankings = eval(recipe, names | {"lists": [(2, 0, 1), (1, 2)], "n": 3})
        assert said(rankings) == meaning
        assert package != "choix" or rankings.items == [0, 1, 2]
