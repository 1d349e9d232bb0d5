"""Ballots in BLT and ABIF files."""

import re

import numpy as np

from jaxrank._errors import InputError, count, name_some, quote
from jaxrank.rankings.lists import check_cells
from jaxrank.rankings.rankings import Rankings
from jaxrank.readers.build import Answers, Options, numbered
from jaxrank.readers.orderings import from_parsed
from jaxrank.readers.source import Notes

MAX_CANDIDATES = 100_000
_BLT_BALLOT = re.compile(r"(?:\(\S*\)\s+)?(\d{1,18})(?:\.0+)?\s+((?:[-\d=]+\s+)*)0", re.ASCII)
_ABIF_NAME = re.compile(
    r'\s*(?:\[([^\]]*)\]|"([^"]*)"|([^\s>=,/\[\]"#]+))\s*(?:/\s*(\d+)\s*)?([>=,]|$)'
)

_Parsed = list[list[tuple[int, int]]]


def looks_like_blt(text: str) -> bool:
    return re.match(r"\s*\d+ +\d+\s*[\r\n]", text) is not None and '"' in text[-4000:]


def looks_like_abif(text: str) -> bool:
    head = re.sub(r"(?m)^\s*(#|\{.*\}\s*$|=[^:]*:).*", "", text[:10_000])
    return re.match(r"\s*\d+\s*:\s*[^\s\d:,;][^\r\n,;]*>", head) is not None


def _lines(text: str) -> list[tuple[int, str]]:
    lines = re.split(r"\r\n|\r|\n", text.replace("\xa0", " "))
    return [(n, line) for n, line in enumerate(map(str.strip, lines), 1) if line and line[0] != "#"]


def _rankings(
    labels: list[str],
    parsed: _Parsed,
    codes: list[int],
    counts: list[int],
    options: Options,
    notes: Notes,
) -> Rankings:
    sizes = np.array([max(len(cells), 1) for cells in parsed], float)
    check_cells(float(sizes[codes] @ np.array(counts, float)), "Check the counts.")
    ballots = np.repeat(np.array(codes, int), counts)
    if not len(ballots):
        raise InputError("There are no ballots. Check that the whole file was saved.")
    answers = Answers(np.empty((0, 0), object), [], numbered(len(ballots)), lambda *_: "")
    return from_parsed(answers, labels, parsed, ballots, options, notes)


def read_blt(text: str, options: Options, notes: Notes) -> Rankings:
    notes.say("Layout: BLT.")
    lines = _lines(text)
    if not lines or not (head := re.fullmatch(r"(\d{1,9})\s+\d+(\s*#.*)?", lines[0][1], re.ASCII)):
        raise InputError("A BLT file opens with its numbers of candidates and seats. Add them.")
    if (n := int(head[1])) > MAX_CANDIDATES:
        raise InputError(
            f"{n:,} candidates are over the limit of {MAX_CANDIDATES:,}. Check line 1."
        )
    body = lines[1:]
    withdrawn = set()
    if body and re.fullmatch(r"(-\d{1,9}\s*)+", body[0][1], re.ASCII):
        withdrawn = {-int(word) for word in re.findall(r"-\d+", body.pop(0)[1])}
    end = next((at for at, (_, line) in enumerate(body) if line.split("#")[0].strip() == "0"), None)
    names = [
        name
        for _, line in body[(end or 0) + 1 :]
        for name in (re.findall(r'"((?:[^"]|"")*)"', line) if line[0] == '"' else [line])
    ]
    if end is None or len(names) < n or len(set(names[:n])) < n:
        raise InputError(
            f"After the ballots, a BLT file has a line of 0 and then {count(n, 'different name')}. "
            "Check that the whole file was saved."
        )
    running = [number for number in range(1, n + 1) if number not in withdrawn]
    if gone := [names[number - 1] for number in sorted(withdrawn) if 0 < number <= n]:
        notes.flag(f"Left out {name_some(gone)}, who withdrew.")
    code = {number: at for at, number in enumerate(running)}
    known: dict[str, int] = {}
    parsed: _Parsed = []
    codes, counts, skipped = [], [], 0
    for number, line in body[:end]:
        if not (match := _BLT_BALLOT.fullmatch(line.split("#")[0].strip())):
            raise InputError(
                f"Line {number} is {quote(line)}, not a whole count, candidates' numbers and 0."
            )
        if match[2] not in known:
            places = enumerate(re.findall(r"\d{1,18}", tie) for tie in match[2].split())
            cells = [(int(word), place) for place, tie in places for word in tie]
            for unknown, _ in (cell for cell in cells if not 0 < cell[0] <= n):
                raise InputError(f"Line {number} has candidate {unknown}, of {n}. Correct it.")
            known[match[2]] = len(parsed)
            parsed.append([(code[who], place) for who, place in cells if who in code])
        codes.append(known[match[2]])
        counts.append(int(match[1]))
        skipped += counts[-1] * ("-" in match[2])
    if skipped:
        notes.flag(f"Closed up the empty places inside {count(skipped, 'list')}.")
    labels = [names[number - 1].replace('""', '"') for number in running]
    return _rankings(labels, parsed, codes, counts, options, notes)


def read_abif(text: str, options: Options, notes: Notes) -> Rankings:
    notes.say("Layout: ABIF.")
    lines = [entry for entry in _lines(text) if entry[1][0] != "{"]
    declared = (
        re.fullmatch(r'=\s*(\S+?)\s*:\s*[\["]?(.*?)[\]"]?\s*(#.*)?', line)
        for _, line in lines
        if line[0] == "="
    )
    names = {match[1]: match[2] for match in declared if match}
    items = {name: at for at, name in enumerate(dict.fromkeys(names.values()))}
    known: dict[str, int] = {}
    parsed: _Parsed = []
    codes, counts = [], []
    for number, line in (entry for entry in lines if entry[1][0] != "="):
        times, colon, ballot = line.partition(":")
        if not colon or not re.fullmatch(r"\d{1,18}\s*", times, re.ASCII):
            raise InputError(
                f"Line {number} is {quote(line)}, not a count and a ballot such as '3:A>B=C'."
            )
        if ballot not in known:
            known[ballot] = len(parsed)
            cells = _abif_ballot(ballot, number)
            parsed.append([(items.setdefault(names.get(n, n), len(items)), p) for n, p in cells])
        codes.append(known[ballot])
        counts.append(int(times))
    return _rankings(list(items), parsed, codes, counts, options, notes)


def _abif_ballot(ballot: str, line: int) -> list[tuple[str, int]]:
    """Names with their places. Where commas part them, their ratings give the order."""
    ballot, at, place = re.sub(r'\s*#[^\]"]*$', "", ballot).strip(), 0, 0
    cells, ratings, marks = [], [], set()
    while at < len(ballot):
        if not (match := _ABIF_NAME.match(ballot, at)):
            raise InputError(
                f"Line {line} cannot be read from {quote(ballot[at:])}. Put such a name in [ ]."
            )
        cells.append((match[1] or match[2] or match[3] or "", place))
        ratings.append(match[4])
        marks.add(match[5])
        at, place = match.end(), place + (match[5] == ">")
    if "," not in marks:
        return cells
    if None in ratings:
        raise InputError(f"Line {line} parts names by commas, without ratings. Use '>' and '='.")
    rated = ((name, -int(rating[:18])) for (name, _), rating in zip(cells, ratings, strict=True))
    return sorted(rated, key=lambda cell: cell[1])
