"""`read_rankings`."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxrank._errors import InputError, check_choice, check_switch, quote
from jaxrank._files import PathLike
from jaxrank.rankings.rankings import Rankings, data_of, keeping_warnings
from jaxrank.rankings.validation import UnrankedError, check_unranked
from jaxrank.readers import ballots, best_worst, pairs, preflib, records, surveys, wide, words
from jaxrank.readers.build import Options
from jaxrank.readers.columns import ranked_columns
from jaxrank.readers.grid import Grid, read_grid
from jaxrank.readers.inference import infer_layout
from jaxrank.readers.source import Notes, decode, reading

LAYOUTS = (*wide.DESCRIPTIONS, "long", "pairs", "best-worst", "preflib", "blt", "abif")
_OF_MATCHES = ("ties", "context", "advantage")
_ROLES = {
    "long": {"ranker", "item", "rank", "group", "counts", "higher_is_better", "context"},
    "best-worst": {"ranker", "item", "group", "question"},
    "pairs": {"ranker", "winner", "loser", "left", "right", "counts", "independent", *_OF_MATCHES},
    "survey": {"ranker", "counts", "question", "higher_is_better"},
    "wide": {"ranker", "item", "group", "counts", "header", "higher_is_better"},
    "preflib": set(),
    "blt": set(),
    "abif": set(),
}


@keeping_warnings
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
    higher_is_better: bool = False,
    ties: str | None = None,
    context: Any = None,
    advantage: bool = False,
) -> Rankings:
    """Read a table (CSV, TSV, xlsx, JSON or Parquet), or ballots in PrefLib, BLT or ABIF.

    The result's repr says what was understood.

    Args:
        path: The file, or "-" for standard input.
        layout: "ranks", "ranks-by-item", "orderings", "orderings-by-place", "long", "pairs",
            "best-worst", "preflib", "blt" or "abif". Needed only where the file does not decide it.
        unranked: "below" or "unknown", for items that a list leaves out.
        question: The name or number of a survey's ranking question, if it has several.
        sheet: The name of a workbook's sheet, if it has several.
        encoding: Of a text file that is neither UTF-8 nor UTF-16.
        header: Whether a first row of numbers is a header.
        independent: Treat each pair as a fresh judgement.
        ranker, item, rank, group, counts, winner, loser, left, right: The column with that role,
            if its header is not a usual one.
        higher_is_better: The numbers are scores, of which the highest is best.
        ties: "margin" keeps drawn matches, which are otherwise set aside.
        context: Columns of context, as `Rankings.from_matches` and `from_long` take them.
        advantage: Fit the advantage of a match's left side.
    """
    if layout is not None:
        check_choice("layout", layout, LAYOUTS)
    check_unranked(unranked)
    if ties is not None:
        check_choice("ties", ties, ("margin",))
    named = {"ranker": ranker, "item": item, "rank": rank, "group": group, "counts": counts}
    named |= {"winner": winner, "loser": loser, "left": left, "right": right}
    columns = {role: name for role, name in named.items() if name is not None}
    scores = check_switch("higher_is_better", higher_is_better)
    options = Options(layout, unranked, question, header, independent, columns, scores)
    options = replace(
        options, ties=ties, context=context or None, advantage=check_switch("advantage", advantage)
    )
    with reading(path) as (content, notes):

        def read(options: Options, notes: Notes) -> Rankings:
            return _read(content, Path(path).suffix.lower(), sheet, encoding, options, notes)

        try:
            rankings = read(options, notes)
        except UnrankedError:
            _blame_the_labels(read(replace(options, unranked="unknown"), Notes()).items)
            raise
        data = data_of(rankings)
        texts = (own for own in (data.items, data.rankers) if own.dtype.kind not in "iu")
        for sentence in filter(None, (words.lookalikes(own.tolist()) for own in texts)):
            notes.flag(sentence)
    return Rankings(replace(data, notes=(*notes.lines, *data.notes)))


def _blame_the_labels(items: list[str]) -> None:
    """A list may only seem to leave an item out."""
    cure = "If the lists do leave items out, say what that means with unranked=."
    if sentence := words.lookalikes(items):
        raise InputError(f"{sentence} {cure}")
    known = set(items)
    for label in items:
        parts = [part.strip() for part in re.split(r"[,;>|/&+]", str(label))]
        if len(parts) > 1 and known.issuperset(parts):
            raise InputError(
                f"{quote(label)} was read as one item, but holds several. Part them as the rest of "
                f"the file does. {cure}"
            )


def _read(
    content: bytes,
    suffix: str,
    sheet: str | None,
    encoding: str | None,
    options: Options,
    notes: Notes,
) -> Rankings:
    layout = options.layout or _ballot_format(content, suffix)
    if layout not in ("preflib", "blt", "abif"):
        grid = read_grid(
            content, sheet, encoding, notes, lambda head: _of_records(head, options)[1] == "pairs"
        )
        return _read_table(grid, options, notes)
    _check_used(options, layout)
    text = decode(content, encoding, notes)
    if layout == "preflib":
        return preflib.read_preflib(text, options.unranked, notes)
    return (ballots.read_blt if layout == "blt" else ballots.read_abif)(text, options, notes)


def _ballot_format(content: bytes, suffix: str) -> str | None:
    if suffix in preflib.SUFFIXES or preflib.looks_like_preflib(content):
        return "preflib"
    # Their marks are ASCII, which is enough to know them in any encoding.
    ends = (content[:10_000] + content[-4000:]).replace(b"\0", b"").decode("ascii", "ignore")
    if suffix == ".blt" or ballots.looks_like_blt(ends):
        return "blt"
    return "abif" if suffix == ".abif" or ballots.looks_like_abif(ends) else None


_RECORDS = {
    "best-worst": (best_worst.is_best_worst, best_worst.read_best_worst),
    "pairs": (pairs.is_pairs, pairs.read_pairs),
    "long": (records.is_long, records.read_long),
}


def _of_records(grid: Grid, options: Options) -> tuple[Grid, str | None]:
    """The grid with its ranks marked, and the layout if it is given or has a row per record."""
    if options.layout not in _RECORDS:
        grid = replace(grid, ranked=ranked_columns(grid))
    fitting = (layout for layout, (fits, _) in _RECORDS.items() if fits(grid, options))
    return grid, options.layout or next(fitting, None)


def _read_table(grid: Grid, options: Options, notes: Notes) -> Rankings:
    if options.higher_is_better:
        grid = replace(grid, cells=np.vstack([grid.cells[:1], words.plain_numbers(grid.cells[1:])]))
    if grid.times is None:
        grid, layout = _of_records(grid, options)
    else:  # only pairs have their lines counted
        layout = "pairs"
    if layout in _RECORDS:
        _check_used(options, layout)
        return _RECORDS[layout][1](grid, options, notes)
    if layout in (None, "ranks", "orderings") and (survey := surveys.find_survey(grid)):
        _check_used(options, "survey")
        return surveys.read_survey(grid, survey, options, notes)
    _check_used(options, "wide")
    table = wide.without_intruders(wide.split(grid, options, notes), options, notes)
    layout = layout or infer_layout(table, options.higher_is_better)
    return wide.read_wide(table, layout, options, notes)


def _check_used(options: Options, kind: str) -> None:
    given = {
        "question": options.question is not None,
        "header": options.header is not None,
        "independent": options.independent,
        "higher_is_better": options.higher_is_better,
        **{name: bool(getattr(options, name)) for name in _OF_MATCHES},
    }
    for name in sorted(
        {*options.columns, *(k for k, is_given in given.items() if is_given)} - _ROLES[kind]
    ):
        raise InputError(
            f"{name}= has no use in a {kind} file, which this was taken for. Leave it out, or "
            "pass layout=."
        )
