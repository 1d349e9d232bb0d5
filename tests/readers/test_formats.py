"""Files that other programs write, stray rows, and logs with a row for each side."""

import json
import warnings

import pandas as pd
import pytest

from jaxrank import DataWarning, InputError, Rankings, read_rankings
from jaxrank.cli.main import main
from tests.helpers import said


@pytest.fixture
def read(tmp_path):
    def read(text, suffix=".csv", **options):
        path = tmp_path / f"data{suffix}"
        path.write_text(text.replace("¶", "\n") + "\n", encoding="utf-8")
        with warnings.catch_warnings(record=True, action="always") as caught:
            rankings = read_rankings(path, **options)
        return rankings, " ".join(str(one.message) for one in caught)

    return read


def beaten(rankings):
    return sorted(map("".join, rankings.to_pairs()[["winner", "loser"]].to_numpy()))


PGN = r"""% a line for other programs
[Event "Club \"Open\""]
[Date "2023.03.??"]
[White "P"] [Black "Q"]
[Result "0-1"]

1. f3 {not a tag: [White "X"]} e5 ; nor [Black "Y"]
2. g4 Qh4# 0-1

[Date "2023.04.01"]
[White "Q"]
[Black "R"]
[Result "1/2-1/2"]

1/2-1/2

[Date "2023.04.02"]
[White "R"]
[Black "P"]
[Result "*"]

*
"""


def test_pgn_gives_its_tags_and_not_its_comments(read):
    rankings, warned = read(PGN, ".pgn", ties="margin", time="Date")
    assert sorted(said(rankings)) == ["Q > P", "Q draws with R"]
    assert "from 2023-03-01 to 2023-04-01" in str(rankings)
    assert "without an outcome" in warned and "its first day" in warned


MAYOR = ",".join(['"Mayor (Number of positions=1, Number of ranks=2)"'] * 6)
DOMINION = (
    f"General,5.10,,,,,,,,¶,,{MAYOR},Measure A (Vote For=1),Measure A (Vote For=1)¶"
    ",,P(1),Q(1),R(1),P(2),Q(2),R(2),Yes,No¶CvrNumber,TabulatorNum,,,,,,,,¶"
    "1,5,0,1,0,1,0,0,1,0¶2,5,1,0,1,0,1,0,0,1¶3,6,,,,,,,1,0¶4,6,0,0,1,0,0,1,0,1"
)


def test_dominion_cast_vote_records(read):
    rankings, warned = read(DOMINION, unranked="below")
    assert said(rankings) == ["Q > P > R", "P = R > Q", "R > P = Q"]
    assert rankings.rankers == ["1", "2", "4"]
    assert "as a tie" in warned and "named twice" in warned


def test_condorcet_directives_are_obeyed(read):
    head = "#/Candidates: P; Q ; R¶#/Implicit Ranking: true¶# a remark¶"
    rankings, warned = read(head + "tag || Q > P * 2¶R = P > Nobody ^3", ".cvotes")
    assert said(rankings) == ["Q > P > R", "Q > P > R", "P = R > Q"]
    assert all(word in warned for word in ("'Nobody'", "weights", "tags"))
    with pytest.raises(InputError, match="Line 5 has a weight"):
        read(head + "#/Weight Allowed: true¶P > Q ^3", ".cvotes")


GAMES = [{"winner": "P", "loser": "Q"}, {"winner": "Q", "loser": "R"}]


@pytest.mark.parametrize(
    "held", [{"meta": {"n": 2}, "data": {"games": GAMES}}, [{"game": game} for game in GAMES]]
)
def test_records_inside_a_wrapper(read, held):
    assert beaten(read(json.dumps(held), ".json", independent=True)[0]) == ["PQ", "QR"]


def test_one_of_several_lists_in_json_is_chosen(read):
    text = json.dumps({"games": GAMES, "players": [{"name": "P"}]})
    with pytest.raises(InputError) as refusal:
        read(text, ".json")
    assert beaten(read(text, ".json", independent=True, **refusal.value.proposals[0])[0]) == [
        "PQ",
        "QR",
    ]


def test_a_flag_each_for_best_and_worst(read):
    text = "id,set,item,best,worst¶a,1,P,0,1¶a,1,Q,1,0¶a,1,R,0,0¶a,2,P,1,0¶a,2,Q,0,0¶a,2,R,0,1"
    assert said(read(text)[0]) == ["Q > R > P", "P > Q > R"]


def test_a_regatta_counts_its_discards_and_knows_its_codes(read):
    text = "item,R1,R2,R3¶P,1.0,(3.0),1.0¶Q,2.0,1.0,(4.0 DNC)¶R,(4.0 OCS),2.0,2.0"
    rankings, _ = read(text, unranked="unknown")
    assert said(rankings) == ["P > Q > R", "Q > R > P", "P > R"]


LOG = "date,home,away,result¶2023-03-04,P,Q,H¶2023-03-05,Q,R,A¶{}¶2023-03-07,P,R,H¶2023-03-08,Q,P,A"


@pytest.mark.parametrize(
    "stray",
    [
        "The match on the 6th was cancelled,,,",
        "2023-03-06,R,P,abgesagt",
        "2023-03-06,R,,",
        ",R,P,H",
        "TBD,R,P,A",
        "date,home,away,result",
    ],
)
def test_one_stray_row_is_counted_and_set_aside(read, stray):
    rankings, warned = read(LOG.format(stray), time="date")
    assert beaten(rankings) == ["PQ", "PQ", "PR", "RQ"]
    assert "Set aside 1 " in warned and "line 4" in warned


def test_a_misspelt_winner_is_no_stray(read):
    rows = "Ash,Birch,Ash¶Birch,Cedar,Cedar¶Cedar,Ash,Ash¶Ash,Cedar,Cedar¶Birch,Ash,Brich"
    with pytest.raises(InputError, match="Line 6 has the outcome 'Brich'"):
        read("left,right,winner¶" + rows)


def test_a_remark_among_blt_ballots(read):
    text = '2 1 # candidates, seats¶2 1 2 0¶Box two follows¶1 2 1 0¶0¶"P" "Q"¶"Title"'
    rankings, warned = read(text, ".blt")
    assert said(rankings) == ["P > Q", "P > Q", "Q > P"] and "line 3" in warned


def test_pairs_without_a_header(read):
    stated = {"header": False, "left": "#1", "right": "#2", "scores": ("#3", "#4")}
    assert beaten(read("P,Q,2,1¶Q,R,0,3", **stated)[0]) == ["PQ", "RQ"]
    with pytest.raises(InputError, match="header=False"):
        read("P,Q,2,1¶Q,R,0,3¶R,P,1,0", **stated | {"header": None})


def from_both_sides():
    games = [("P", "Q", "W"), ("Q", "R", "W"), ("R", "P", "L"), ("P", "R", "W")]
    rows = []
    for day, (home, away, result) in enumerate(games, 1):
        rows.append((f"2023-03-0{day}", away, home, "WL"[result == "W"], "@"))
        rows.append((f"2023-03-0{day}", home, away, result, ""))
    return pd.DataFrame(rows, columns=["date", "team", "opponent", "result", "where"])


def test_a_match_with_a_row_for_each_side_counts_once_and_at_home(read):
    sides = {"left": "team", "right": "opponent", "winner": "result", "advantage": True}
    log = from_both_sides()
    rankings, warned = read(log.to_csv(index=False), **sides)
    at_home, unwarned = read(log[1::2].to_csv(index=False), **sides)
    pd.testing.assert_frame_equal(rankings.to_pairs(), at_home.to_pairs())
    assert "4 matches twice" in warned and "twice" not in unwarned


def test_without_a_key_both_rows_count_with_a_warning(read):
    log = from_both_sides().drop(columns=["date", "where"])
    rankings, warned = read(log.to_csv(index=False), left="team", right="opponent", ties="margin")
    assert "8 matches" in str(rankings) and "twice" in warned
    with pytest.warns(DataWarning, match="twice"):
        Rankings.from_matches(log, left="team", right="opponent", winner="result")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Personen,1st,2nd,3rd¶9,P,Q,R¶2,Q,P,R¶14,R,P,Q", "Personen"),
        ("P,Q,R,9¶Q,P,R,2¶R,P,Q,14", "#4"),
        ("9,P > Q > R¶2,Q > P > R¶14,R > P > Q", "#1"),
    ],
)
def test_counts_under_an_unknown_title_or_none(read, text, name):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert refusal.value.proposals[0]["counts"] == name
    assert len(read(text, **refusal.value.proposals[0])[0].rankers) == 25


@pytest.mark.parametrize(
    ("cells", "suffix", "warning"),
    [
        (["none"] * 3, ".gmt", ""),
        ([f"http://example.org/{n}" for n in range(3)], ".txt", "descriptions"),
        (["04.03.2023", "05.03.2023", "05.03.2023"], ".txt", "dates"),
    ],
)
def test_descriptions_and_dates_are_no_places(read, cells, suffix, warning):
    text = "a\t{}\tP\tQ\tR¶b\t{}\tQ\tP\tR¶c\t{}\tR\tP\tQ".format(*cells)
    rankings, warned = read(text, suffix)
    assert sorted(rankings.items) == ["P", "Q", "R"] and warning in warned


def test_a_place_that_never_changes_is_pointed_out(read):
    _, warned = read("a\tnone\tP\tQ\tR¶b\tnone\tQ\tP\tR¶c\tnone\tR\tP\tQ", ".txt")
    assert "'none'" in warned and 'ignore=["#2"]' in warned


@pytest.mark.parametrize(
    ("twin", "shown"),
    [
        ("Green\u00a0Tea", "no-break space U+00A0"),
        ("Gre\u200den Tea", "extra zero width joiner U+200D"),
        ("Green T\u0435a", "cyrillic small letter ie U+0435"),
        ("Green  Tea", "extra space U+0020"),
    ],
)
def test_an_unseen_difference_is_named(read, twin, shown):
    assert shown in read(f"1st,2nd¶Green Tea,Milk¶Milk,{twin}", unranked="below")[1]


def test_check_shows_the_first_time_in_words(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("day,winner,loser\n04/03/23,P,Q\n04/03/23,Q,R\n")
    flags = ["--time", "day", "--time-format", "%d/%m/%y"]
    assert main(["check", str(tmp_path / "t.csv"), *flags]) == 0
    printed = capsys.readouterr().out
    assert "Saturday 4 March 2023" in printed and "There is 1 time" in printed
