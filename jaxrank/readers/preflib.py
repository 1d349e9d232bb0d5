"""PrefLib's soc, soi, toc, toi and cat files, in today's format and that before 2022."""

import re

import numpy as np

from jaxrank._errors import InputError, count, quote
from jaxrank.rankings.judgements import Judgements
from jaxrank.rankings.lists import check_cells
from jaxrank.rankings.rankings import Rankings
from jaxrank.rankings.validation import label_index
from jaxrank.readers.build import expand, numbered
from jaxrank.readers.source import Notes

SUFFIXES = (".soc", ".soi", ".toc", ".toi", ".cat")
_NUMBER = r"\d{1,18}"
_PLACE = rf"(?:{_NUMBER}|\{{(?:{_NUMBER}(?:,{_NUMBER})*)?\}})"
_BALLOT = re.compile(rf"({_NUMBER})[:,]((?:{_PLACE}(?:,{_PLACE})*)?),?", re.ASCII)

_Lines = list[tuple[int, str]]


def looks_like_preflib(data: bytes) -> bool:
    return re.search(rb"# *ALTERNATIVE NAME \d+:", data[:5000].replace(b"\0", b"")) is not None


def read_preflib(text: str, unranked: str | None, notes: Notes) -> Rankings:
    text = text.replace("\xa0", " ")
    lines = [
        (n, line.strip()) for n, line in enumerate(re.split(r"\r\n|\r|\n", text), 1) if line.strip()
    ]
    if not lines:
        raise InputError("The file is empty. Check that it was saved.")
    current = lines[0][1].startswith("#")
    names, voters, ballots = (_current if current else _old)(lines)
    notes.say(f"Layout: PrefLib, in the {'current' if current else 'old'} format.")
    code = {number: at for at, number in enumerate(names)}
    counts: list[int] = []
    parsed: list[list[tuple[int, int]]] = []
    known: dict[str, int] = {}
    for line, ballot in ballots:
        if ballot in known:
            counts.append(counts[known[ballot]])
            parsed.append(parsed[known[ballot]])
            continue
        known[ballot] = len(counts)
        match = _BALLOT.fullmatch(re.sub(r"\s*([:,{}])\s*", r"\1", ballot))
        if not match:
            raise InputError(
                f"Line {line} is {quote(ballot)}, not a count and an order such as '3: "
                f"1,{{2,4}},5'."
            )
        ties = enumerate(re.findall(r"\{.*?\}|\d+", match[2]))
        cells = [(int(number), place) for place, tie in ties for number in re.findall(r"\d+", tie)]
        if unknown := [number for number, _ in cells if number not in code]:
            raise InputError(
                f"Line {line} has the alternative {unknown[0]}, which the header does not name. "
                "Add it."
            )
        counts.append(int(match[1]))
        parsed.append([(code[number], place) for number, place in cells])
    check_cells(
        sum(n * max(len(cells), 1) for n, cells in zip(counts, parsed, strict=True)),
        "Check the counts.",
    )
    if voters is not None and voters != sum(counts):
        raise InputError(
            f"The header promises {count(voters, 'voter')}, but the orders count {sum(counts):,}. "
            "Fetch the file again, or correct the header."
        )
    labels = list(names.values())
    if len(set(labels)) < len(labels) or "" in labels:
        labels = [f"{name} ({number})".strip() for number, name in names.items()]
        notes.say("Some alternatives share a name, so each label ends in its number.")
    ranker, item, rank = expand(parsed, np.repeat(np.arange(len(counts)), counts))
    judged = Judgements(
        label_index(labels), numbered(sum(counts)), ranker, np.zeros_like(item), item, rank
    )
    return Rankings(judged.data(None, unranked))


def _current(lines: _Lines) -> tuple[dict[int, str], int | None, _Lines]:
    names, voters = {}, None
    for _, line in lines:
        if match := re.fullmatch(
            rf"#\s*ALTERNATIVE NAME ({_NUMBER})\s*:(.*)", line, re.ASCII | re.IGNORECASE
        ):
            names[int(match[1])] = match[2].strip()
        elif match := re.fullmatch(
            rf"#\s*NUMBER VOTERS\s*:\s*({_NUMBER})", line, re.ASCII | re.IGNORECASE
        ):
            voters = int(match[1])
        elif (
            match := re.fullmatch(r"#\s*DATA TYPE\s*:\s*(\w+)", line)
        ) and f".{match[1].lower()}" not in SUFFIXES:
            raise InputError(
                f"The PrefLib type {quote(match[1])} holds no orders. Use soc, soi, toc, toi "
                "or cat."
            )
    return names, voters, [entry for entry in lines if not entry[1].startswith("#")]


def _old(lines: _Lines) -> tuple[dict[int, str], int | None, _Lines]:
    def expect(at: int, pattern: str, what: str) -> re.Match[str]:
        line, text = lines[at] if at < len(lines) else (lines[-1][0] + 1, "")
        if not (match := re.fullmatch(pattern, text, re.ASCII)):
            raise InputError(
                f"Line {line} is {quote(text)}, where PrefLib has {what}. Check the layout."
            )
        return match

    n = int(expect(0, _NUMBER, "the number of alternatives")[0])
    named = (expect(at, rf"({_NUMBER})\s*,(.*)", "a number and a name") for at in range(1, n + 1))
    names = {int(match[1]): match[2].strip() for match in named}
    totals = expect(n + 1, rf"{_NUMBER}\s*,\s*({_NUMBER})\s*,\s*{_NUMBER}", "three totals")
    return names, int(totals[1]), lines[n + 2 :]
