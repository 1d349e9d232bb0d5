"""Exports of Qualtrics, SurveyMonkey, Google and Microsoft Forms, and orderings in one cell."""

import itertools
import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, count, name_some, quote
from jaxrank.rankings.rankings import Rankings
from jaxrank.readers import build, words
from jaxrank.readers.build import Answers, Options
from jaxrank.readers.grid import Grid
from jaxrank.readers.records import find_column
from jaxrank.readers.source import Notes

_SAMPLE = 2000  # rows that decide what a question is


@dataclass(frozen=True)
class _Question:
    name: str
    columns: list[int]
    titles: list[str]  # of the columns: items or places


@dataclass(frozen=True)
class Survey:
    tool: str
    header_rows: int
    questions: list[_Question]


def find_survey(grid: Grid) -> Survey | None:
    header, second = grid.header, grid.cells[min(1, len(grid.cells) - 1)].tolist()
    groups: dict[str, list[tuple[int, str]]] = defaultdict(list)
    imported = len(grid.cells) > 2 and any('"ImportId"' in cell for cell in grid.cells[2])
    if imported or (header[0].casefold(), second[0].casefold()) == ("startdate", "start date"):
        for column, title in enumerate(header):
            if match := re.fullmatch(r"(.+)_\d+", title):
                groups[match[1]].append((column, second[column]))
        return Survey("a Qualtrics export", 2 + imported, _questions(groups, cut_prefix=True))
    if not second[0] and (words.is_survey_id(header[0]) or "Response" in second) and "" in header:
        name = ""
        for column, title in enumerate(header):
            name = title or name
            groups[name].append((column, second[column]))
        return Survey("a SurveyMonkey export", 2, _questions(groups))
    for column, title in enumerate(header):
        if match := re.fullmatch(r"([^\[]*?)\s*\[(.+)\]", title, re.DOTALL):
            groups[match[1]].append((column, match[2].strip()))
    if questions := _questions(groups):
        return Survey("a Google Forms export", 1, questions)
    forms = any(title.casefold() == "completion time" for title in header)
    questions = [
        _Question(title, [column], [title])
        for column, title in enumerate(header)
        if _holds_orderings(grid.cells[min(1, len(grid.cells) - 1) : _SAMPLE, column], forms)
    ]
    if not questions and not forms:
        return None
    headless = any(re.search("[>;]", question.name) for question in questions) and not forms
    return Survey(
        "a Microsoft Forms export" if forms else "orderings, each in one cell",
        int(not headless),
        questions,
    )


def _questions(
    groups: dict[str, list[tuple[int, str]]], cut_prefix: bool = False
) -> list[_Question]:
    questions = []
    for name, members in groups.items():
        titles = [title for _, title in members]
        shared = _shared_start(titles).rfind(" - ") if cut_prefix else -1
        titles = [title[shared + 3 :] if shared >= 0 else title for title in titles]
        if len(members) > 1:
            questions.append(_Question(name, [column for column, _ in members], titles))
    return questions


def _shared_start(titles: list[str]) -> str:
    letters = zip(*titles, strict=False)
    return "".join(same[0] for same in itertools.takewhile(lambda own: len(set(own)) == 1, letters))


def _holds_orderings(cells: np.ndarray, forms: bool) -> bool:
    given = [cell for cell in cells if cell]
    if forms:  # a ranking has every option; a multiple choice, written alike, does not
        options = {frozenset(filter(None, cell.split(";"))) for cell in given}
        return len(options) == 1 and len(options.pop()) > 1
    return (
        sum(bool(re.search(r"\S\s*[>;=]\s*\S", cell)) and "://" not in cell for cell in given)
        > len(given) / 3
    )


def _kind(question: _Question, body: np.ndarray) -> str | None:
    """What a question's cells hold: "sentences", "places", "ranks", other "numbers", or None."""
    if len(question.columns) == 1:
        return "sentences"
    cells = body[(body[:, question.columns] != "").any(1)][:_SAMPLE, question.columns]
    ranks = words.rank_values(cells)
    if not len(cells):
        return None
    if np.isinf(ranks).sum() > np.isfinite(ranks).sum():
        numbered = words.places(question.titles) is not None or all(
            t.isdigit() for t in question.titles
        )
        return "places" if numbered else None
    if words.places(question.titles) is not None:
        return "places"
    # Ratings are numbers too, but they repeat and skip values.
    distinct = words.untied(ranks)
    return (
        "ranks"
        if distinct >= 0.8 or (words.well_formed(ranks).mean() >= 0.9 and distinct >= 0.3)
        else "numbers"
    )


def _choose(
    kinds: list[tuple[_Question, str | None]], wanted: str | int | None
) -> tuple[_Question, str | None]:
    rankings = [entry for entry in kinds if entry[1] not in (None, "numbers")]
    offered = rankings + [entry for entry in kinds if entry[1] == "numbers"]
    listing = "; ".join(
        f"{n}. {quote(question.name)}{' (ratings?)' if kind == 'numbers' else ''}"
        for n, (question, kind) in enumerate(offered, 1)
    )
    if not offered:
        raise InputError(
            "No question in this export is a ranking. Export the answers as values, not as "
            "summaries."
        )
    if wanted is None:
        if len(rankings) == 1:
            return rankings[0]
        raise InputError(
            f"There are {len(rankings)} ranking questions. Pick one by name or number with "
            f"question=: {listing}."
        )
    text = str(wanted).strip().casefold()
    found = (
        [entry for entry in offered if entry[0].name.casefold() == text]
        or [entry for n, entry in enumerate(offered, 1) if str(n) == text]
        or [entry for entry in offered if text in entry[0].name.casefold() and not text.isdigit()]
    )
    if len(found) != 1:
        raise InputError(
            f"question={quote(wanted)} matches {len(found)} questions. Pick one by name or "
            f"number: {listing}."
        )
    return found[0]


def read_survey(grid: Grid, survey: Survey, options: Options, notes: Notes) -> Rankings:
    body = grid.rows(slice(survey.header_rows, None))
    question, kind = _choose(
        [(q, _kind(q, body.cells)) for q in survey.questions], options.question
    )
    if options.layout is not None and kind != "sentences":
        kind = "ranks" if options.layout == "ranks" else "places"
    notes.say(
        f"Layout: {survey.tool}"
        + (f", the question {quote(question.name)}." if survey.header_rows else ".")
    )
    named = "ranker" in options.columns
    candidates = [
        column
        for column, title in enumerate(grid.header)
        if words.has_role(title, "ranker")
        or words.has_role(title, "label")
        or (column == 0 and not survey.header_rows)
    ]
    if named:
        candidates = [grid.column_named(options.columns["ranker"], "ranker")]
    rankers, used = build.numbered(len(body.cells)), list(question.columns)
    for column in (column for column in candidates if column not in used):
        labels = pd.Index(body.cells[:, column])
        if named or (labels.is_unique and "" not in labels):
            rankers, used = (
                pd.Index(build.labels_in(body.cells[:, column], body.lines, "ranker")),
                [*used, column],
            )
            break
    counts, at = None, find_column(grid, options, "counts")
    if at is not None:
        counts, used = build.counts_in(body.cells[:, at], body.lines), [*used, at]
    if rest := [
        title or second
        for c, (title, second) in enumerate(zip(grid.header, grid.cells[:2][-1], strict=True))
        if c not in used
    ]:
        notes.flag(f"Passed over {count(len(rest), 'other column')}: {name_some(rest, 4)}.")

    def where(row: int, column: int) -> str:
        return f"Line {body.lines[row]}, column {quote(question.titles[column])}"

    answers = Answers(body.cells[:, question.columns], question.titles, rankers, where, counts)
    if kind == "sentences":
        return build.from_sentences(answers, options, notes)
    return (build.from_places if kind == "places" else build.from_ranks)(answers, options, notes)
