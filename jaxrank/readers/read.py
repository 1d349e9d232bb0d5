"""`read_rankings`."""

from dataclasses import replace
from pathlib import Path

from jaxrank._errors import InputError, check_choice
from jaxrank._files import PathLike
from jaxrank.rankings.rankings import Rankings, data_of
from jaxrank.rankings.validation import check_unranked
from jaxrank.readers import preflib, records, surveys, wide, words
from jaxrank.readers.build import Options
from jaxrank.readers.grid import Grid, read_grid
from jaxrank.readers.inference import infer_layout
from jaxrank.readers.source import Notes, decode, reading

LAYOUTS = (*wide.DESCRIPTIONS, "long", "pairs", "preflib")
_ROLES = {
    "long": {"ranker", "item", "rank", "group", "counts"},
    "pairs": {"ranker", "winner", "loser", "left", "right", "counts", "independent"},
    "survey": {"ranker", "counts", "question"},
    "wide": {"ranker", "item", "group", "counts", "header"},
    "preflib": set(),
}


def read_rankings(
    path: PathLike,
    *,
    layout: str | None = None,
    unranked: str | None = None,
    question: str | int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    independent: bool = False,
    ranker: str | None = None,
    item: str | None = None,
    rank: str | None = None,
    group: str | None = None,
    counts: str | None = None,
    winner: str | None = None,
    loser: str | None = None,
    left: str | None = None,
    right: str | None = None,
) -> Rankings:
    """Read a CSV, TSV, xlsx or PrefLib file. The result's repr says what was understood.

    Args:
        path: The file.
        layout: "ranks", "ranks-by-item", "orderings", "orderings-by-place", "long", "pairs" or
            "preflib". Needed only where the headers and values do not decide it.
        unranked: "below" or "unknown", for items that a list leaves out.
        question: The name or number of a survey's ranking question, if it has several.
        sheet: The name of a workbook's sheet, if it has several.
        encoding: Of a text file that is neither UTF-8 nor UTF-16.
        header: Whether a first row of numbers is a header.
        independent: Treat each pair as a fresh judgement.
        ranker, item, rank, group, counts, winner, loser, left, right: The column with that role,
            if its header is not a usual one.
    """
    if layout is not None:
        check_choice("layout", layout, LAYOUTS)
    check_unranked(unranked)
    named = {"ranker": ranker, "item": item, "rank": rank, "group": group, "counts": counts}
    named |= {"winner": winner, "loser": loser, "left": left, "right": right}
    columns = {role: name for role, name in named.items() if name is not None}
    options = Options(layout, unranked, question, header, independent, columns)
    with reading(path) as (content, notes):
        is_preflib = Path(path).suffix.lower() in preflib.SUFFIXES or preflib.looks_like_preflib(
            content
        )
        if layout == "preflib" or (layout is None and is_preflib):
            _check_used(options, "preflib")
            rankings = preflib.read_preflib(decode(content, encoding, notes), unranked, notes)
        else:
            rankings = _read_table(read_grid(content, sheet, encoding, notes), options, notes)
        for sentence in filter(None, map(words.lookalikes, (rankings.items, rankings.rankers))):
            notes.flag(sentence)
    data = data_of(rankings)
    return Rankings(replace(data, notes=(*notes.lines, *data.notes)))


def _read_table(grid: Grid, options: Options, notes: Notes) -> Rankings:
    layout = options.layout or records.record_layout(grid, options)
    if layout in ("long", "pairs"):
        _check_used(options, layout)
        return (records.read_long if layout == "long" else records.read_pairs)(grid, options, notes)
    if layout in (None, "ranks", "orderings") and (survey := surveys.find_survey(grid)):
        _check_used(options, "survey")
        return surveys.read_survey(grid, survey, options, notes)
    _check_used(options, "wide")
    table = wide.split(grid, options, notes)
    return wide.read_wide(table, layout or infer_layout(table), options, notes)


def _check_used(options: Options, kind: str) -> None:
    given = {
        "question": options.question is not None,
        "header": options.header is not None,
        "independent": options.independent,
    }
    for name in sorted(
        {*options.columns, *(k for k, is_given in given.items() if is_given)} - _ROLES[kind]
    ):
        raise InputError(
            f"{name}= has no use in a {kind} file, which this was taken for. Leave it out, or "
            "pass layout=."
        )
