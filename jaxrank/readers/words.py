"""The words that people use for ranks and in headers."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxrank._errors import quote

BLANKS = frozenset(
    [
        "",
        "-",
        "--",
        "---",
        "–",
        "—",
        ".",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "nan",
        "null",
        "none",
        "<na>",
    ]
)

_ORDINALS = [
    "first",
    "second",
    "third",
    "fourth",
    "fifth",
    "sixth",
    "seventh",
    "eighth",
    "ninth",
    "tenth",
    "eleventh",
    "twelfth",
    "thirteenth",
    "fourteenth",
    "fifteenth",
    "sixteenth",
    "seventeenth",
    "eighteenth",
    "nineteenth",
    "twentieth",
]
_PLACE = "rank|ranking|place|position|pos|choice|pref|preference|pick"
_RANK = re.compile(
    rf"(?:(?:{_PLACE})[ _.]*|#|=)?(?:([+-]?\d{{1,15}}(?:[.,]\d{{1,20}})?(?:e[+-]?\d\d?)?)(?:st|nd|"
    rf"rd|th|\.|=)?|({'|'.join(_ORDINALS)}))"
    rf"(?:[ _.]*(?:{_PLACE}))?(?: ?\(\D*\))?",
    re.ASCII,
)

_RANKER = (
    "ranker|judge|assessor|voter|respondent|expert|rater|worker|annotator|user|participant|subject|"
    "reviewer|panelist|panellist|taster|evaluator|ballot|response"
)
_ITEM = "item|object|alternative|candidate|option|entity|product|player|case|team|model|gene"
_ROLES = {
    "ranker": rf"({_RANKER})s?( ?(id|name|no|number))?",
    "item": rf"({_ITEM})s?( ?(id|name|label))?",
    "rank": r"rank|ranking|place|position|placing",
    "group": r"group|list|block|group id|list id",
    "counts": r"counts?|freq|frequency",
    "winner": r"winner|top item|preferred|better|chosen|outcome|result",
    "loser": r"loser|bottom item|worse|rejected",
    "left": rf"left( item)?|({_ITEM}) ?a",
    "right": rf"right( item)?|({_ITEM}) ?b",
    "label": r"|id|name|label|index|row|#|unnamed: 0",
    "aside": (
        r"timestamp|date|time|(start|end|completion) ?(time|date)|e ?mail( address)?|comments?|"
        r"notes?|remarks?"
    ),
    "summary": r"(grand )?totals?:?|sum|mean|average",
}


def _plain(text: str) -> str:
    return re.sub(r"[\s_.\-]+", " ", text).strip().casefold()


def has_role(title: str, role: str) -> bool:
    return re.fullmatch(_ROLES[role], _plain(title)) is not None


def is_survey_id(title: str) -> bool:
    return _plain(title) in ("respondentid", "respondent id")


def lookalikes(labels: Iterable[object]) -> str | None:
    """A sentence on the first two labels that may be one thing typed in two ways."""
    seen: dict[str, str] = {}
    for label in labels:
        if isinstance(label, str) and len(label) > 1:
            key = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
            if seen.setdefault(key, label) != label:
                return (
                    f"{quote(seen[key])} and {quote(label)} were kept apart. If they are one, "
                    "spell them alike."
                )
    return None


def rank_value(text: str) -> float:
    """A rank as a number; NaN for a blank, and infinity for anything else."""
    plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    if plain in BLANKS:
        return np.nan
    if not (match := _RANK.fullmatch(plain)):
        return np.inf
    return float(match[1].replace(",", ".")) if match[1] else _ORDINALS.index(match[2]) + 1.0


def rank_values(cells: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(cells.ravel())
    return np.array([rank_value(text) for text in distinct], float)[codes].reshape(cells.shape)


def places(titles: list[str]) -> np.ndarray | None:
    """The places that titles such as "Rank 2" or "1st choice" name; None for other titles."""
    values = np.array([rank_value(title) for title in titles])
    worded = all(re.search(r"[^\d.\s]", title) for title in titles)
    return (
        values if worded and np.isfinite(values).all() and len(set(values)) == len(values) else None
    )


def are_neutral(titles: list[str]) -> bool:
    """Titles such as V1 or 1, which number the columns without saying what they hold."""
    return all(
        re.fullmatch(r"(v|x|c|var|col|column|field|unnamed:)? ?\d*", _plain(title))
        for title in titles
    )


def are_numbered(titles: list[str], role: str) -> bool:
    """Titles such as "expert_1" or "Judge B"."""
    stem = _RANKER if role == "ranker" else _ITEM
    return all(re.fullmatch(rf"({stem})( ?\d+| \w)", _plain(title)) for title in titles[:100])


def untied(ranks: np.ndarray) -> float:
    """The share of rows without a tie."""
    ordered = np.sort(ranks, axis=1)
    return float((ordered[:, 1:] != ordered[:, :-1]).all(1).mean())


def well_formed(ranks: np.ndarray) -> np.ndarray:
    """By row: whether it counts from 1 without gaps, under some convention for ties."""
    ordered = np.sort(np.where(ranks == 0, np.nan, ranks), axis=1)
    blank, place = np.isnan(ordered), np.arange(1, ranks.shape[1] + 1)
    opens = np.ones_like(blank)
    opens[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    low = np.maximum.accumulate(np.where(opens, place, 0), axis=1)
    closes = np.roll(opens, -1, axis=1)
    high = np.minimum.accumulate(np.where(closes, place, len(place))[:, ::-1], axis=1)[:, ::-1]
    conventions = (low, opens.cumsum(1), (low + high) / 2, high)
    return np.any([((ordered == expected) | blank).all(1) for expected in conventions], axis=0)
