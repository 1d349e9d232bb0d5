"""The keywords of `read_rankings` that say what a table is: checked, and spelled for pasting."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from jaxrank._errors import InputError, check_choice, check_switch, quote
from jaxrank.rankings.categories import category_titles
from jaxrank.rankings.outcomes import check_result_options
from jaxrank.rankings.validation import check_unranked
from jaxrank.times.values import Style

WIDE = {
    "ranks": "ranks, a row per ranker",
    "ranks-by-item": "ranks, a row per item",
    "orderings": "orderings, a row per ranker",
    "orderings-by-place": "orderings, a column per ranker",
}
LAYOUTS = (*WIDE, "long", "pairs", "best-worst", "preflib", "blt", "abif", "cvotes")
ROLES = ("ranker", "item", "rank", "group", "counts", "winner", "loser", "left", "right", "time")
_SWITCHES = ("independent", "higher_is_better", "lower_is_better", "advantage", "dayfirst")
_OF_TABLES = {"ignore", "blanks", "ranker"}
_OF_RECORDS = _OF_TABLES | {"header", "categories"}
_SCORED = {"higher_is_better", "lower_is_better"}
_OF_MATCHES = {"ties", "context", "advantage", "outcomes", "scores", "wins", "independent"}
_OF_ROWS = _OF_RECORDS | {"counts"}
_TIMED = {"time", "dayfirst", "time_format"}
_USED = {
    "long": _OF_ROWS | _TIMED | _SCORED | {"item", "rank", "group", "context"},
    "best-worst": _OF_RECORDS | {"item", "rank", "group", "question", "winner", "loser"},
    "pairs": _OF_ROWS | _TIMED | _SCORED | _OF_MATCHES | {"winner", "loser", "left", "right"},
    "survey": _OF_TABLES | _TIMED | _SCORED | {"counts", "question"},
    "wide": _OF_TABLES | _TIMED | _SCORED | {"item", "rank", "group", "counts", "header"},
    "preflib": _SCORED,
    "blt": set(),
    "abif": set(),
    "cvotes": set(),
}


@dataclass(frozen=True)
class Options:
    layout: str | None = None
    unranked: str | None = None
    question: str | int | None = None
    header: bool | None = None
    independent: bool = False
    higher_is_better: bool = False
    lower_is_better: bool = False
    ties: str | None = None
    context: Any = None
    advantage: bool = False
    ignore: tuple[str, ...] = ()
    blanks: tuple[str, ...] = ()
    outcomes: Mapping[Any, str] | None = None
    scores: tuple[str, ...] | None = None
    wins: tuple[str, ...] | None = None
    dayfirst: bool | None = None
    time_format: str | None = None
    categories: tuple[str, ...] = ()
    columns: dict[str, str] = field(default_factory=dict)  # those that the user named, by role

    @classmethod
    def checked(cls, keywords: Mapping[str, Any]) -> "Options":
        given = {name: value for name, value in keywords.items() if value is not None}
        for name, choices in (("layout", LAYOUTS), ("ties", ("margin",))):
            if name in given:
                check_choice(name, given[name], choices)
        check_unranked(given.get("unranked"))
        given |= {name: check_switch(name, given[name]) for name in _SWITCHES if name in given}
        given |= {n: _texts(n, given[n]) for n in ("ignore", "blanks") if n in given}
        given["categories"] = tuple(map(str, category_titles(given.get("categories"))))
        given["context"] = given.get("context") or None
        columns = {role: given.pop(role) for role in ROLES if role in given}
        options = cls(**given, columns=columns)
        if options.higher_is_better and options.lower_is_better:
            raise InputError("higher_is_better= and lower_is_better= disagree. Leave out one.")
        if options.dayfirst is not None and "time" not in columns:
            raise InputError("dayfirst= is for a column of dates. Name it with time=.")
        if "time" not in columns:
            options.style.check_unused("time")
        options.style.checked()
        check_result_options(options.outcomes, options.scores, options.wins, "winner" in columns)
        return options

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that were given."""
        plain = {name: value for name, value in vars(self).items() if name != "columns"}
        usual = vars(Options())
        return {name: value for name, value in plain.items() if value != usual[name]} | self.columns

    def stating(self, more: Mapping[str, Any]) -> "Options":
        """With more keywords. Lists of words grow, and None takes a keyword back."""
        grown = {n: (*getattr(self, n), *more[n]) for n in ("ignore", "blanks") if n in more}
        return Options.checked({**self.keywords, **more, **grown})

    @property
    def style(self) -> Style:
        return Style(self.dayfirst, self.time_format)

    @property
    def scored(self) -> bool:
        """Whether the numbers are scores, and not ranks."""
        return self.higher_is_better or self.lower_is_better

    @property
    def of_matches(self) -> bool:
        """Whether pairs are to keep their draws, their sides, or what else is known of each."""
        described = "time" in self.columns or self.context is not None or bool(self.categories)
        return self.ties is not None or self.advantage or described

    def check_used(self, kind: str) -> None:
        for name in sorted(self.keywords.keys() - _USED[kind] - {"layout", "unranked"}):
            raise InputError(
                f"{name}= has no use in a {kind} file, which this was taken for. Leave it out, or "
                "pass layout=."
            )


def _texts(name: str, value: Any) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        raise InputError(f'{name} is {quote(value)}, but must be a list, such as ["a", "b"].')
    several = not isinstance(value, str) and hasattr(value, "__iter__")
    return tuple(map(str, value if several else [value]))


def spelled(keywords: Mapping[str, Any]) -> str:
    """As they are typed in a call."""

    def literal(value: Any) -> str:
        return str(value) if isinstance(value, bool) else json.dumps(value, ensure_ascii=False)

    return ", ".join(f"{name}={literal(value)}" for name, value in keywords.items())
