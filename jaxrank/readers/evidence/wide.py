"""Which columns of a wide table hold the answers, and which way round."""

import itertools
import string
from typing import Any

import numpy as np
import pandas as pd

from jaxrank.rankings import shape
from jaxrank.readers import leftovers, words
from jaxrank.readers.build import SCORE_CHOICES
from jaxrank.readers.evidence import hints
from jaxrank.readers.evidence.profile import MOSTLY, Column, Kind, Profile, alike, shared
from jaxrank.readers.options import Options

_MOSTLY_CLEAN = 0.8  # of the lists
_LEAST_SHARED = 0.3
_LEAST_OVERLAP_OF_SCORES = 0.25  # of the range that two columns cover together
_LARGEST_LEAST_COUNT = 10  # a tally has rare lists, whereas ages and ids begin higher

_Options = dict[str, Any]


def _stating(profile: Profile, layout: str, answers: list[Column], role: str) -> list[_Options]:
    """With a label for the rows, and every other column as counts or ignored."""
    rest = [column for column in profile.columns if column not in answers]
    label = _label(rest, role, repeats=layout == "best-worst")
    named: _Options = {"layout": layout, "header": profile.headed}
    named |= {role: label.name} if label else {}
    ways = [named]
    if counts := _counts(rest, answers) if layout in ("ranks", "orderings") else None:
        counted = named | {"counts": counts.name}
        ways = [counted, named] if label is None or hints.of_role(counts, "counts") else ways
    for way in ways:
        way["ignore"] = [column.name for column in rest if column.name not in way.values()]
    return ways


def _label(rest: list[Column], role: str, repeats: bool) -> Column | None:
    titled = [column for column in rest if words.has_role(column.title, role)]
    if role == "rank":
        return next(iter(titled + [one for one in rest if _numbers_the_rows(one)]), None)
    usable = [c for c in titled + rest if c.distinct or (repeats and c in titled)]
    names = [column for column in usable if column.kind is Kind.TEXT or column in titled]
    # Names come before ids such as "R-17".
    names.sort(key=lambda c: (c not in titled, any(map(str.isdigit, "".join(c.cells[:20])))))
    ids = [column for column in usable if column.whole and role == "item"]
    return next(iter(names + ids), None)


def _numbers_the_rows(column: Column) -> bool:
    return np.array_equal(column.numbers, np.arange(len(column.cells)) + 1)


def _counts(rest: list[Column], answers: list[Column]) -> Column | None:
    if pd.DataFrame({column.at: column.codes for column in answers}).duplicated().any():
        return None
    for column in rest:
        if column.whole and leftovers.may_count(column.cells):
            known = column.title and words.has_role(column.title, "no tally")
            if not known and column.numbers.min() <= _LARGEST_LEAST_COUNT:
                return column
    return None


def of_names(profile: Profile) -> list[_Options]:
    """Orderings either way round, or the best and the worst of several offers."""
    family = _family(profile.of_kind(Kind.TEXT))
    if len(family) < 2:
        return []
    picks = _picks(family)
    offered = [column for column in family if column not in picks]
    ends = picks or _marks_of_places(profile, offered)
    if len(ends) == 2 and len(offered) > 2:
        best, worst = sorted(ends, key=lambda c: hints.of_loser(c) - hints.of_winner(c))
        decided = hints.of_winner(best) or hints.of_loser(worst)
        (stated,) = _stating(profile, "best-worst", [*offered, *ends], "ranker")
        ways = [(best, worst)] if decided else [(best, worst), (worst, best)]
        return [stated | {"winner": one.name, "loser": other.name} for one, other in ways]
    cells = np.stack([np.where(column.filled, column.cells, "") for column in family], 1)
    found = []
    if not picks and _without_repeats(cells) >= _MOSTLY_CLEAN:
        found += _stating(profile, "orderings", family, "ranker")
    if _without_repeats(cells.T) >= _MOSTLY_CLEAN:
        by_place = _stating(profile, "orderings-by-place", family, "rank")
        found = by_place + found if "rank" in by_place[0] else found + by_place
    return found


def _family(columns: list[Column]) -> list[Column]:
    """The largest set of columns that draw on the same labels."""
    families: list[list[Column]] = []
    for column in columns:
        joined = [f for f in families if any(shared(column, one) >= _LEAST_SHARED for one in f)]
        families = [family for family in families if family not in joined]
        families.append([column, *itertools.chain(*joined)])
    largest = max(families, key=len, default=[])
    return sorted(largest, key=lambda column: column.at)


def _picks(family: list[Column]) -> list[Column]:
    """The one or two columns that always repeat a name of their row, where the rest never do."""

    def repeats(column: Column, among: list[Column]) -> float:
        return sum(alike(column, other) for other in among if other is not column)

    suspects = [column for column in family if repeats(column, family) >= MOSTLY]
    # Two picks never agree with each other, and neither do any two offers.
    suspects.sort(key=lambda column: (repeats(column, family), column.at), reverse=True)
    for picks in [*itertools.combinations(suspects[:5], 2), *((one,) for one in suspects[:5])]:
        offered = [column for column in family if column not in picks]
        clean = len(offered) > 1 and all(repeats(one, offered) <= 1 - MOSTLY for one in offered)
        if clean and all(repeats(pick, offered) >= MOSTLY for pick in picks):
            return sorted(picks, key=lambda column: column.at)
    return []


def _marks_of_places(profile: Profile, offered: list[Column]) -> list[Column]:
    """Two columns that name different offers by their letters."""
    letters = set(string.ascii_uppercase[: len(offered)])
    marks = [c for c in profile.of_kind(Kind.TEXT) if c not in offered and c.labels <= letters]
    pairs = (pair for pair in itertools.combinations(marks, 2) if alike(*pair) <= 1 - MOSTLY)
    return list(next(pairs, ()))


def _without_repeats(lists: np.ndarray) -> float:
    named = ([cell for cell in row if cell] for row in lists.tolist())
    return float(np.mean([len(set(row)) == len(row) for row in named]))


def ranks_by_row(profile: Profile) -> list[_Options]:
    columns = [c for c in profile.of_kind(Kind.NUMBER, Kind.CONSTANT) if _may_be_ranks(c)]
    while too_large := [c for c in columns if np.nanmax(c.numbers) > len(columns)]:
        columns = [column for column in columns if column not in too_large]
    if len(columns) < 2:
        return []
    ranks = np.stack([column.numbers for column in columns], 1)
    intruders = shape.intruders(ranks)
    columns = [column for at, column in enumerate(columns) if at not in intruders]
    ranks = np.delete(ranks, intruders, 1)
    clean = shape.well_formed(ranks).mean() > _MOSTLY_CLEAN and shape.untied(ranks) >= 0.3
    return _stating(profile, "ranks", columns, "ranker") if clean else []


def _may_be_ranks(column: Column) -> bool:
    numbers = column.numbers[~np.isnan(column.numbers)]
    return len(numbers) > 0 and numbers.min() >= 1 and not (2 * numbers % 1 > 0).any()


def ranks_by_item(profile: Profile) -> list[_Options]:
    """An overall place is no ranker. It is titled so, or stands apart and numbers the rows."""
    columns = [column for column in profile.of_kind(Kind.NUMBER) if _are_places(column)]
    among_others = {column.at + step for column in columns for step in (-1, 1)}
    among_others |= {column.at for column in columns[1:-1]}
    columns = [
        column
        for column in columns
        if not words.has_role(column.title, "rank")
        and not words.has_role(column.title, "label" if column.title else "rank")
        and (column.at in among_others or not column.counts_rows)
    ]
    return _stating(profile, "ranks-by-item", columns, "item") if len(columns) > 1 else []


def _are_places(column: Column) -> bool:
    if not _may_be_ranks(column):
        return False
    numbers = column.numbers[~np.isnan(column.numbers)]
    if shape.well_formed(numbers[None])[0]:
        return 2 * len(set(numbers)) > len(numbers)
    # A penalty or a redress leaves a gap.
    nearly_distinct = len(set(numbers)) >= MOSTLY * len(numbers)
    has_marks = len(numbers) < column.filled.sum()
    return has_marks and nearly_distinct and numbers.max() <= len(column.cells) + 1


def scores(profile: Profile, options: Options) -> list[_Options]:
    """Columns of numbers on one scale."""
    numbers = [c for c in profile.of_kind(Kind.NUMBER) if not (c.whole and c.counts_rows)]
    numbers = [c for c in numbers if not words.has_role(c.title, "summary")]
    families = [[one for one in numbers if _on_one_scale(column, one)] for column in numbers]
    columns = max(families, key=len, default=[])
    if len(columns) < 2 or max(len(column.labels) for column in columns) < min(3, profile.rows):
        return []
    by_row, by_item = (
        _stating(profile, layout, columns, role)[-1]
        for layout, role in (("ranks", "ranker"), ("ranks-by-item", "item"))
    )
    label = profile.named(by_item.get("item"))
    layouts = [by_row, by_item] if label else [by_row]
    if any(words.has_role(column.title, "ranker") for column in profile.columns):
        layouts = [by_row]
    elif label and words.has_role(label.title, "item"):
        layouts = [by_item]
    ways = [{}] if options.scored else SCORE_CHOICES
    return [layout | way for layout in layouts for way in ways]


def _on_one_scale(one: Column, other: Column) -> bool:
    """One item may beat another for every ranker, so their ranges need only lie near each other."""
    low = np.nanmin(one.numbers), np.nanmin(other.numbers)
    high = np.nanmax(one.numbers), np.nanmax(other.numbers)
    if min(high) - max(low) >= _LEAST_OVERLAP_OF_SCORES * (max(high) - min(low)):
        return True
    return bool(min(low) >= 0 and max(high) <= 4 * min(high))
