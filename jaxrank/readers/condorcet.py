"""Ballots in version 1 of the Condorcet Election Format, whose files end in .cvotes."""

import re

import numpy as np

from jaxrank._errors import InputError, name_some, quote
from jaxrank.rankings.rankings import Rankings
from jaxrank.readers.ballots import from_ballots
from jaxrank.readers.lines import by_places, split_lines
from jaxrank.readers.options import Options
from jaxrank.readers.source import Notes

_DIRECTIVE = re.compile(r"#/\s*([^:]*?)\s*:(.*)")
_VOTE = re.compile(
    r"(?P<tags>[^#]*\|\|)?(?P<ranking>[^#^*<]*)(?:\^\s*(?P<weight>\d{1,18})\s*)?"
    r"(?:\*\s*(?P<count>\d{1,18})\s*)?(?:#.*)?"
)
_EMPTY = re.compile(r"\s*/EMPTY(_RANKING)?/\s*")


def has_directives(text: str) -> bool:
    names = "candidates|number of seats?|implicit ranking|weight allowed"
    return re.search(rf"(?im)^\s*#/\s*({names})\s*:", text) is not None


def _switch(directives: dict[str, str], name: str) -> bool | None:
    if (value := directives.get(name)) is None:
        return None
    if value.casefold() not in ("true", "false"):
        raise InputError(f"The directive '{name}' is {quote(value)}. Write true or false.")
    return value.casefold() == "true"


def read_cvotes(text: str, options: Options, notes: Notes) -> Rankings:
    notes.say("Layout: Condorcet Election Format.")
    lines = split_lines(text)
    remarks = lines.opening_with("#")
    found = filter(None, map(_DIRECTIVE.match, lines.texts[remarks]))
    directives = {match[1].casefold(): match[2].strip() for match in found}
    declared = [name.strip() for name in directives.get("candidates", "").split(";")]
    items = {name: at for at, name in enumerate(dict.fromkeys(filter(None, declared)))}
    closed = bool(items)
    implicit = _switch(directives, "implicit ranking")
    if options.unranked is None and implicit is not None:
        notes.stated["unranked"] = "below" if implicit else "unknown"
        options = options.stating({"unranked": notes.stated["unranked"]})
    (texts, numbers), codes = lines.where(~remarks).distinct()
    votes = _votes(texts, numbers, bool(_switch(directives, "weight allowed")), notes)
    strangers: dict[str, None] = {}

    def parse(tie: str, _: int) -> list[tuple[int, int]]:
        names = [name for name in map(str.strip, tie.split("=")) if name]
        if closed:
            strangers.update(dict.fromkeys(name for name in names if name not in items))
        return [(items.setdefault(name, len(items)), 0) for name in names if name not in strangers]

    rankings = ["" if _EMPTY.fullmatch(vote["ranking"]) else vote["ranking"] for vote in votes]
    parsed = by_places(rankings, ">", parse)
    if strangers:
        notes.flag(f"Left out {name_some(strangers)}, since #/Candidates does not list them.")
    counts = [int(vote["count"] or 1) for vote in votes]
    return from_ballots(list(items), parsed, codes, counts, options, notes)


def _votes(texts: np.ndarray, numbers: np.ndarray, weighted: bool, notes: Notes) -> list[re.Match]:
    votes = []
    for text, number in zip(texts, numbers, strict=True):
        if not (vote := _VOTE.fullmatch(text)):
            raise InputError(f"Line {number} is {quote(text)}, not a vote such as 'A > B = C * 3'.")
        if weighted and int(vote["weight"] or 1) != 1:
            raise InputError(
                f"Line {number} has a weight after '^', and no ballot counts for more than another "
                "here. Write it as a count, such as '* 2', or set '#/Weight Allowed: false'."
            )
        votes.append(vote)
    if not weighted and any(vote["weight"] for vote in votes):
        notes.flag("Passed over the weights after '^', since the file does not allow weights.")
    if any(vote["tags"] for vote in votes):
        notes.flag("Passed over the tags before '||'.")
    return votes
