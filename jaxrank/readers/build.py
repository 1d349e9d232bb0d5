"""From blocks of cells, once their meaning is known, to `Rankings`."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, count, name_some, quote
from jaxrank.rankings.judgements import Judgements
from jaxrank.rankings.lists import check_cells, ranges
from jaxrank.rankings.rankings import Rankings, repeated
from jaxrank.rankings.validation import label_index, unique_labels
from jaxrank.readers import words
from jaxrank.readers.source import Notes


@dataclass(frozen=True)
class Options:
    """The keywords of `read_rankings` that concern a table."""

    layout: str | None
    unranked: str | None
    question: str | int | None
    header: bool | None
    independent: bool
    columns: dict[str, str]  # the columns that the user named, by role


@dataclass(frozen=True)
class Answers:
    """A block of cells with a row per ranker."""

    cells: np.ndarray
    titles: list[str]
    rankers: pd.Index
    where: Callable[[int, int], str]  # words a cell's place in the file
    counts: np.ndarray | None = None


def numbered(n: int) -> pd.Index:
    return pd.RangeIndex(1, n + 1)


def labels_in(cells: np.ndarray, lines: np.ndarray, noun: str) -> np.ndarray:
    for row in np.flatnonzero(cells == "")[:1]:
        raise InputError(f"Line {lines[row]} has no {noun}. Fill it in, or remove the line.")
    return cells


def counts_in(cells: np.ndarray, lines: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(cells)
    whole = r"(\d{1,30}|\d{1,3}([, ]\d{3}){1,9})(\.0{1,2})?|\d(\.\d{1,9})?[eE]\+?\d\d?"
    values = [
        float(re.sub("[, ]", "", t)) if re.fullmatch(whole, t, re.ASCII) else -1 for t in distinct
    ]
    counts = np.array(values, float)[codes]
    for row in np.flatnonzero((counts < 0) | (counts % 1 > 0))[:1]:
        raise InputError(
            f"Line {lines[row]} has the count {quote(cells[row])}. A count must be a whole "
            "number, 0 or more."
        )
    return counts


def checked_ranks(cells: np.ndarray, where: Callable[..., str]) -> np.ndarray:
    ranks = words.rank_values(cells)
    for at in np.argwhere(np.isinf(ranks))[:1]:
        raise InputError(
            f"{where(*at)} has {quote(cells[tuple(at)])}, which is not a rank. Use a number (1 is "
            "best), or leave it blank for an unranked item."
        )
    for at in np.argwhere(ranks <= 0)[:1]:
        raise InputError(
            f"{where(*at)} has the rank {cells[tuple(at)]}, which could mean the best or unranked. "
            "Count ranks from 1, and leave unranked items blank."
        )
    return ranks


def _answered(answers: Answers, given: np.ndarray, notes: Notes) -> Answers:
    if given.all():
        return answers
    if not given.any():
        raise InputError("Every answer is empty. Check the file, or the question chosen.")
    notes.flag(
        f"Skipped {count(int((~given).sum()), 'empty answer')} "
        f"({name_some(answers.rankers[~given], 3)})."
    )
    counts = None if answers.counts is None else answers.counts[given]
    return replace(answers, rankers=answers.rankers[given], counts=counts)


def from_ranks(
    answers: Answers, options: Options, notes: Notes, groups: Sequence[str] | None = None
) -> Rankings:
    ranks = checked_ranks(answers.cells, answers.where)
    items = unique_labels((title or None for title in answers.titles), "item")
    given = ~np.isnan(ranks).all(1)
    if (ranks > len(items)).any():
        at = np.argwhere(ranks > len(items))[0]
        notes.flag(
            f"{answers.where(*at)} has the rank {answers.cells[tuple(at)]}, among {len(items)} "
            "items. "
            "Check that every column holds ranks, where 1 is best, and not scores or ids."
        )
    answers = _answered(answers, given, notes)
    return Rankings.from_ranks(
        pd.DataFrame(ranks[given], answers.rankers, items),
        unranked=options.unranked,
        groups=None if groups is None else dict(zip(items, groups, strict=True)),
        counts=answers.counts,
    )


def empty_places(cells: np.ndarray) -> np.ndarray:
    """Blank or 0; among item numbers, "NA" and the like too. Among names those are labels."""
    codes, distinct = pd.factorize(cells.ravel())
    blank = np.array([text.casefold() in words.BLANKS for text in distinct])
    if not all(re.fullmatch(r"\d+(\.0)?", text) for text in distinct[~blank]):
        blank = np.isin(distinct, ["", "-", "--"])
    return (blank | np.isin(distinct, ["0", "0.0"]))[codes].reshape(cells.shape)


def from_places(answers: Answers, options: Options, notes: Notes) -> Rankings:
    """Each row lists items, best first unless the titles number the places otherwise."""
    place = words.places(answers.titles)
    order = np.arange(len(answers.titles)) if place is None else np.argsort(place)
    cells = answers.cells[:, order]
    empty, zero = empty_places(cells), cells == "0"
    skipped = empty & (np.cumsum(~empty[:, ::-1], axis=1)[:, ::-1] > 0)
    if (skipped & zero).any() and zero.sum(1).max() == 1:
        if not zero.any(1).all():
            row, column = np.argwhere(skipped & zero)[0]
            raise InputError(
                f"{answers.where(row, order[column])} has 0 before another item, so it could be an "
                "item or an empty place. Number the items from 1, and leave empty places blank."
            )
        notes.flag("Every list has one 0, so it was read as an item, not as an empty place.")
        empty, skipped = empty & ~zero, skipped & ~zero
    if skipped.any():
        notes.flag(f"Closed up the empty places inside {count(int(skipped.any(1).sum()), 'list')}.")
    given = np.asarray(~empty.all(1))
    ranker, rank = np.nonzero(~empty[given])
    item, items = pd.factorize(cells[~empty])
    if all(re.fullmatch(r"\d+(\.0)?", text) for text in items):  # pandas writes 3.0 beside blanks
        merged, items = pd.factorize(np.array([text.removesuffix(".0") for text in items], object))
        item = merged[item]
    return _from_cells(
        _answered(answers, given, notes), items.tolist(), ranker, item, rank, options
    )


def _from_cells(
    answers: Answers,
    items: list[str],
    ranker: np.ndarray,
    item: np.ndarray,
    rank: np.ndarray,
    options: Options,
) -> Rankings:
    if all(re.fullmatch(r"\d{1,18}", label, re.ASCII) for label in items):
        order = np.argsort([int(label) for label in items], kind="stable")
        items, item = [items[at] for at in order], np.argsort(order)[item]
    rankers = unique_labels(
        answers.rankers, "ranker", " For several lists from one ranker, use a long table."
    )
    judged = Judgements(label_index(items), rankers, ranker, np.zeros_like(item), item, rank)
    return Rankings(repeated(judged.data(None, options.unranked), answers.counts))


def expand(
    parsed: Sequence[Sequence[tuple[int, int]]], codes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rankers, items and ranks, where ranker j gave the (item, rank) pairs parsed[codes[j]]."""
    size = np.array([len(cells) for cells in parsed], int)
    check_cells(float(size[codes].sum()))
    table = np.array([cell for cells in parsed for cell in cells], int).reshape(-1, 2)
    item, rank = table[ranges((np.cumsum(size) - size)[codes], size[codes])].T
    return np.repeat(np.arange(len(codes)), size[codes]), item, rank


def from_sentences(answers: Answers, options: Options, notes: Notes) -> Rankings:
    """One column of whole orderings, such as "A;B;C;" or "A > B = C"."""
    codes, distinct = pd.factorize(answers.cells[:, 0])
    arrows = sum(">" in text for text in distinct) >= sum(";" in text for text in distinct)
    if arrows and (
        backwards := [at for at, text in enumerate(distinct) if "<" in text or ">=" in text]
    ):
        raise InputError(
            f"{answers.where(int(np.argmax(codes == backwards[0])), 0)} has '<' or '>='. Write "
            "orderings best first, with '>' and '=' alone."
        )
    items: dict[str, int] = {}
    parsed = [
        [
            (items.setdefault(label.strip(), len(items)), place)
            for place, tie in enumerate(text.split(">" if arrows else ";"))
            for label in (tie.split("=") if arrows else [tie])
            if label.strip()
        ]
        for text in distinct
    ]
    given = np.array([bool(cells) for cells in parsed], bool)[codes]
    return _from_cells(
        _answered(answers, given, notes),
        list(items),
        *expand(parsed, codes[given]),
        options=options,
    )
