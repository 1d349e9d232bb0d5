"""From blocks of cells, once their meaning is known, to `Rankings`."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, count, name_some, quote
from jaxrank.rankings import shape
from jaxrank.rankings.judgements import Judgements
from jaxrank.rankings.lists import check_cells, ranges
from jaxrank.rankings.rankings import Rankings, repeated
from jaxrank.rankings.tables import wide_data
from jaxrank.rankings.validation import label_index, unique_labels
from jaxrank.readers import words
from jaxrank.readers.source import Notes

LAST = 1e300  # the rank of those who did not finish
SCORES_CURE = "pass higher_is_better=True"
_UNANSWERED = -99  # Qualtrics' code for a question that was seen and left


@dataclass(frozen=True)
class Options:
    """The keywords of `read_rankings` that concern a table."""

    layout: str | None
    unranked: str | None
    question: str | int | None
    header: bool | None
    independent: bool
    columns: dict[str, str]  # the columns that the user named, by role
    higher_is_better: bool = False
    ties: str | None = None
    context: Any = None
    advantage: bool = False

    @property
    def of_matches(self) -> bool:
        """Whether pairs are to keep their draws or their sides."""
        return self.ties is not None or self.advantage or self.context is not None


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


def checked_ranks(
    cells: np.ndarray, where: Callable[..., str], options: Options, notes: Notes
) -> np.ndarray:
    """Numbers of which the lowest is best, with `LAST` for those who did not finish."""
    ranks = words.rank_values(cells)
    odd = np.isinf(ranks)
    if odd.any():
        plain = np.array([text.casefold().rstrip(".") for text in cells[odd]], object)
        retired, absent = (
            pd.Series(plain).isin(kind).to_numpy() for kind in (words.RETIRED, words.ABSENT)
        )
        last = -LAST if options.higher_is_better else LAST
        ranks[odd] = np.select([retired, absent], [last, np.nan], np.inf)
        for marked, fate in ((retired, "Ranked last, and tied:"), (absent, "Left without a rank:")):
            if marked.any():
                kinds = name_some(pd.unique(cells[odd][marked]))
                notes.flag(f"{fate} {count(int(marked.sum()), 'result')} marked {kinds}.")
    for at in np.argwhere(np.isinf(ranks))[:1]:
        number = "a number" if options.higher_is_better else "a number (1 is best)"
        raise InputError(
            f"{where(*at)} has {quote(cells[tuple(at)])}, which is not a "
            f"{'score' if options.higher_is_better else 'rank'}. Use {number}, or leave it blank "
            "for an unranked item."
        )
    if options.higher_is_better:
        return -ranks
    if (unanswered := ranks == _UNANSWERED).any() and not (ranks[~unanswered] <= 0).any():
        notes.flag(f"Read {count(int(unanswered.sum()), 'cell')} of {_UNANSWERED} as blank.")
        ranks[unanswered] = np.nan
    for at in np.argwhere(ranks <= 0)[:1]:
        raise InputError(
            f"{where(*at)} has the rank {cells[tuple(at)]}, which could mean the best or unranked. "
            f"Count ranks from 1, and leave unranked items blank. For scores, {SCORES_CURE}."
        )
    return ranks


def heed(doubt: str | None, ranks: np.ndarray, title: str, options: Options, notes: Notes) -> None:
    """Numbers that may be times or gapped ranks get a warning, and plain scores a refusal."""
    if doubt is None:
        return
    plainly_scores = words.has_role(title, "score") or np.nanmax(ranks) <= 1
    if plainly_scores and options.layout is None:
        raise InputError(
            f"The numbers look like scores, not ranks. If higher is better, {SCORES_CURE}. "
            "If lower is better, insist with layout=."
        )
    notes.flag(doubt)


def answered(answers: Answers, given: np.ndarray, notes: Notes) -> Answers:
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
    ranks = checked_ranks(answers.cells, answers.where, options, notes)
    items = unique_labels((title or None for title in answers.titles), "item")
    given = ~np.isnan(ranks).all(1)
    if not options.higher_is_better and given.any():
        finished = np.where(ranks == LAST, np.nan, ranks)
        finished = finished if groups is None else shape.beyond_groups(finished)
        heed(
            shape.doubt(finished, len(items), answers.where, SCORES_CURE),
            finished,
            "",
            options,
            notes,
        )
    answers = answered(answers, given, notes)
    table = pd.DataFrame(ranks[given], _rankers(answers), items)
    by_item = None if groups is None else dict(zip(items, groups, strict=True))
    return Rankings(repeated(wide_data(table, options.unranked, by_item), answers.counts))


def _rankers(answers: Answers) -> pd.Index:
    return unique_labels(
        answers.rankers, "ranker", " For several lists from one ranker, use a long table."
    )


def from_cells(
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
    rankers = _rankers(answers)
    judged = Judgements(label_index(items), rankers, ranker, np.zeros_like(item), item, rank)
    return Rankings(repeated(judged.data(None, options.unranked), answers.counts))


class Parsed(NamedTuple):
    """Distinct lists, one after another."""

    size: np.ndarray
    item: np.ndarray
    rank: np.ndarray


def flattened(lists: Sequence[Sequence[tuple[int, int]]]) -> Parsed:
    """From each list's (item, rank) pairs."""
    item, rank = np.array([cell for cells in lists for cell in cells], int).reshape(-1, 2).T
    return Parsed(np.array([len(cells) for cells in lists], int), item, rank)


def expand(parsed: Parsed, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rankers, items and ranks, where ranker j gave the list codes[j]."""
    size = parsed.size[codes]
    check_cells(float(size.sum()))
    cells = ranges((np.cumsum(parsed.size) - parsed.size)[codes], size)
    return np.repeat(np.arange(len(codes)), size), parsed.item[cells], parsed.rank[cells]
