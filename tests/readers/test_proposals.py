"""A refusal's proposals: the first is right where the values decide, and none is nonsense."""

import os
import warnings
from collections import Counter

import numpy as np
import pytest

from jaxrank import InputError, read_rankings
from tests.helpers import said
from tests.readers.cluttered import LAYOUTS, with_clutter

ROUNDS = int(os.environ.get("JAXRANK_FUZZ_ROUNDS", 40))


def by_first_proposal(path, **options):
    with warnings.catch_warnings(action="ignore"):
        try:
            return read_rankings(path, **options)
        except InputError as refusal:
            assert refusal.proposals, str(refusal)
            return read_rankings(path, **options | refusal.proposals[0])


def refusal_of(path, text, **options):
    path.write_text(text.replace("¶", "\n"), encoding="utf-8")
    with pytest.raises(InputError) as refusal, warnings.catch_warnings(action="ignore"):
        read_rankings(path, **options)
    return refusal.value


@pytest.mark.parametrize("layout", LAYOUTS)
def test_nonsense_titles_and_extra_columns(layout, tmp_path):
    for seed in range(ROUNDS // 5):
        rng = np.random.default_rng(seed)
        table = layout(rng)
        frame, clean_titles = with_clutter(rng, table)
        frame.to_csv(tmp_path / "t.csv", index=False)
        rankings = by_first_proposal(tmp_path / "t.csv", higher_is_better=table.higher_is_better)
        pairs = rankings.to_pairs()[["winner", "loser"]].replace(clean_titles)
        assert Counter(map(tuple, pairs.to_numpy())) == table.beats, (seed, clean_titles)


def test_every_proposal_is_printed_and_reads_the_file(tmp_path):
    refusal = refusal_of(tmp_path / "t.csv", "x,y,z¶P,Q,S¶Q,R,N¶R,P,S¶P,R,S¶Q,P,N")
    printed = [line for line in str(refusal).splitlines() if line.startswith("    layout=")]
    readings = [read_rankings(tmp_path / "t.csv", **one) for one in refusal.proposals]
    assert len(printed) == len(refusal.proposals) == 2
    assert {str(rankings).splitlines()[1].strip() for rankings in readings} == {"P > Q", "Q > P"}


@pytest.mark.parametrize(
    "text",
    [
        "city,founded,capital¶Oslo,1040,true¶Bergen,1070,false¶Turku,1229,false",
        "a,b,set1,set2¶P,Q,6:3,3:6¶Q,R,6:1,6:2¶R,P,4:6,6:4¶P,R,6:4,2:6",
    ],
)
def test_nothing_is_proposed_where_nothing_fits(text, tmp_path):
    assert refusal_of(tmp_path / "t.csv", text).proposals == []


def test_an_error_without_options_has_no_proposals():
    assert InputError("No.").proposals == []


@pytest.mark.parametrize(
    "text",
    [
        "wann,wer,wen¶04.03.2023,P,Q¶05.03.2023,Q,R¶06.03.2023,R,P¶18.03.2023,P,R",
        "2023-03-04,P,Q,2,1¶2023-03-05,Q,R,0,3¶2023-03-06,R,P,1,2¶2023-03-07,P,R,4,0",
        "one,two,pick¶P,Q,P¶Q,R,R¶R,P,P¶P,R,P",
    ],
)
def test_a_log_of_matches_is_never_read_as_orderings(text, tmp_path):
    refusal = refusal_of(tmp_path / "t.csv", text, unranked="unknown")
    assert refusal.proposals[0]["layout"] == "pairs"
    assert "P > Q" in said(by_first_proposal(tmp_path / "t.csv"))
