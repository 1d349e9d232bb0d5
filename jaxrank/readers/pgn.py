"""The tag pairs of chess games in Portable Game Notation, as a table. The moves are not read.

It follows the import format of the PGN standard of 1994. python-chess parses the moves too, and
has a licence that ours cannot depend on.
"""

import re
from collections.abc import Iterator

from jaxrank._errors import InputError

_TAG = r'\[\s*(\w+)\s*"((?:[^"\\\n]|\\.|"(?!\s*\]))*)"\s*\]'
_COMMENT = r"\{[^}]*\}?|;.*|^%.*"
_TOKEN = re.compile(rf"{_TAG}|{_COMMENT}|([^\s\[{{;][^\[{{;\n]*)", re.MULTILINE)
_OPENING = re.compile(rf"(?:\s|{_COMMENT})*+{_TAG}", re.MULTILINE)
_NEEDED = ("White", "Black", "Result")
_MOST_TAGS = 200


def looks_like_pgn(text: str) -> bool:
    head = text[:10_000]
    return _OPENING.match(head) is not None and re.search(r'\[\s*White\s*"', head) is not None


def pgn_rows(text: str) -> Iterator[tuple[int, list[str]]]:
    """The tags' names, and then each game's line and values."""
    games = list(_games(text.replace("\r\n", "\n").replace("\r", "\n")))
    names = list(dict.fromkeys([*_NEEDED, *(name for _, tags in games for name in tags)]))
    if len(names) > _MOST_TAGS:
        raise InputError(f"The games have over {_MOST_TAGS} kinds of tag. Keep those you need.")
    yield 0, names
    for line, tags in games:
        yield line, [tags.get(name, "") for name in names]


def _games(text: str) -> Iterator[tuple[int, dict[str, str]]]:
    tags: dict[str, str] = {}
    line = 1
    counted_to = 0
    in_moves = False
    for token in _TOKEN.finditer(text):
        name, value, moves = token.groups()
        in_moves |= moves is not None
        if name is None:
            continue
        if tags and (in_moves or name in tags):
            yield line, tags
            tags = {}
        if not tags:
            line += text.count("\n", counted_to, token.start())
            counted_to = token.start()
        tags[name] = _value(name, value)
        in_moves = False
    yield line, tags


def _value(name: str, written: str) -> str:
    """Question marks stand for what is not known."""
    value = re.sub(r'\\(["\\])', r"\1", written)
    if name.endswith("Date"):
        return re.sub(r"\.?\?.*", "", value)
    return "" if value == "?" else value
