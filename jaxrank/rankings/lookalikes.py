"""Labels that may be one thing typed in two ways, and the difference that the eye misses."""

import difflib
import unicodedata
from collections.abc import Iterable

from jaxrank._errors import quote

# Cyrillic and Greek letters, dashes and apostrophes, with the ASCII that they resemble.
_TWINS = str.maketrans(
    "АВЕКМНОРСТХаеорсухіΑΒΕΖΗΙΚΜΝΟΡΤΥΧο‐‑–−’‘´",
    "ABEKMHOPCTXaeopcyxiABEZHIKMNOPTYXo----'''",
)
_LONGEST_COMPARED = 500  # characters


def _as_seen(label: str) -> str:
    if not label.isascii():
        label = unicodedata.normalize("NFKC", label.translate(_TWINS))
        label = "".join(one for one in label if unicodedata.category(one) != "Cf")
    return " ".join(label.split())


def lookalikes(labels: Iterable[object]) -> str | None:
    """A sentence on the first two that differ only in case, spacing or unseen characters."""
    seen: dict[str, str] = {}
    for label in labels:
        if not isinstance(label, str) or not (len(label) > 1 or label.isdigit()):
            continue
        if label.isascii():
            earlier = seen.setdefault(" ".join(label.lower().split()).rstrip("."), label)
        else:
            # A capital may have a twin that its small letter lacks.
            keys = (_as_seen(label).casefold(), _as_seen(label.casefold()))
            owners = {seen.setdefault(key.rstrip("."), label) for key in keys}
            earlier = min(owners - {label}, default=label)
        if earlier != label:
            return (
                f"{quote(earlier)} and {quote(label)} were kept apart"
                f"{hidden_difference(earlier, label)}. If they are one, spell them alike."
            )
    return None


def hidden_difference(one: object, other: object) -> str:
    """In brackets after a space, if the two labels look the same. Otherwise nothing."""
    if not (isinstance(one, str) and isinstance(other, str)) or _as_seen(one) != _as_seen(other):
        return ""
    matcher = difflib.SequenceMatcher(None, one[:_LONGEST_COMPARED], other[:_LONGEST_COMPARED])
    for change, start, end, other_start, other_end in matcher.get_opcodes():
        if change == "insert":
            return f" (the second has an extra {_named(other[other_start:other_end])})"
        if change == "delete":
            return f" (the first has an extra {_named(one[start:end])})"
        if change == "replace":
            first = _named(one[start:end])
            return f" (the first has {first}, the second {_named(other[other_start:other_end])})"
    return ""


def _named(characters: str) -> str:
    def name(character: str) -> str:
        return f"{unicodedata.name(character, 'character').lower()} U+{ord(character):04X}"

    return " and ".join(map(name, characters[:2]))
