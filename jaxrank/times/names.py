"""The names of months and weekdays, from the Unicode CLDR through Babel.

The machine's locale plays no part. A column is read in a language that knows all its words.
"""

import functools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

WORD = re.compile(r"[^\W\d_]+")
_OTHER_LANGUAGES = "de de_AT fr es it pt nl ca sv da nb fi pl cs sk sl hr hu ro el tr ru uk".split()
_SHORTEST_ABBREVIATION = 3
_TUESDAY = 1
_NOT_IN_CLDR = {"de": {"mrz": 3, "maerz": 3}}  # as Windows and plain keyboards write März
# They stand between the parts of a date, or end an ordinal number.
_FILLERS = frozenset(
    "at on of the t st nd rd th am den um uhr le a er de del d las feira il alle ore o om uur kl "
    "klo h r roku г года р в 年 月 日 년 월 일".split()
)
_OF_CLOCKS = frozenset(["pm", "p", "m", "z", "utc", "gmt"])


class Meaning(NamedTuple):
    """A word may be both, as "mar" is in Spanish."""

    months: frozenset[int] = frozenset()  # from 1
    weekdays: frozenset[int] = frozenset()  # from 0 for Monday


def bare(word: str) -> str:
    """Without case and accents."""
    letters = unicodedata.normalize("NFKD", word.casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return unicodedata.normalize("NFC", plain).replace("ı", "i")


def is_filler(word: str) -> bool:
    return bare(word) in _FILLERS


def _spellings(name: str) -> set[str]:
    """A name such as "terça-feira", and each of its abbreviations."""
    parts = [bare(word) for word in WORD.findall(name)]
    word = next((part for part in parts if part not in _FILLERS), parts[0])
    return {word, *(word[:size] for size in range(_SHORTEST_ABBREVIATION, len(word)))}


@functools.cache
def _vocabulary(language: str) -> dict[str, Meaning]:
    from babel.dates import get_day_names, get_month_names

    months = defaultdict(set)
    weekdays = defaultdict(set)
    for word, month in _NOT_IN_CLDR.get(language, {}).items():
        months[word].add(month)
    if language == "en":  # a column whose only word is "mar" may have Tuesdays in French or Spanish
        weekdays["mar"].add(_TUESDAY)
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            for month, name in get_month_names(width, context, language).items():
                for word in _spellings(name):
                    months[word].add(month)
        for length in ("wide", "abbreviated", "short"):
            for weekday, name in get_day_names(length, context, language).items():
                for word in _spellings(name):
                    weekdays[word].add(weekday)
    return {
        word: Meaning(frozenset(months[word]), frozenset(weekdays[word]))
        for word in {*months, *weekdays}
    }


def meanings(texts: Iterable[str]) -> dict[str, Meaning]:
    """By bare word: what it may mean in the languages that know most of these texts' words."""
    words = {bare(word) for text in texts for word in WORD.findall(text)} - _FILLERS
    if words <= _OF_CLOCKS:
        return {}
    english = _vocabulary("en")
    if words - _OF_CLOCKS <= english.keys():  # loading the others takes 0.2 s
        return english
    vocabularies = [english, *map(_vocabulary, _OTHER_LANGUAGES)]
    known = [len(words & vocabulary.keys()) for vocabulary in vocabularies]
    if known[0] == max(known):  # the other words are of no language, as zones are
        return english
    found: dict[str, Meaning] = {}
    for vocabulary, size in zip(vocabularies, known, strict=True):
        for word in words & vocabulary.keys() if size == max(known) else ():
            earlier = found.get(word, Meaning())
            found[word] = Meaning(
                earlier.months | vocabulary[word].months,
                earlier.weekdays | vocabulary[word].weekdays,
            )
    return found
