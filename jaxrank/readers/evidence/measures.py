"""Numbers that could say who won: a score line, each side's goals or flag, or a margin."""

import enum
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxrank.rankings.outcomes import TRUTHS, by_goals, goals_in_line, title_words
from jaxrank.readers import words
from jaxrank.readers.evidence import hints
from jaxrank.readers.evidence.profile import MOSTLY, Column, Kind, Profile, alike
from jaxrank.readers.evidence.sides import Sides

_MOST_GOALS = 1000  # on average; more is a rating, a crowd or an id
_MOST_COLUMNS = 40
_MOST_RATIO_OF_MEANS = 2.5
_MOST_RATIO_TO_A_HALF = 2.6  # full time has twice the goals of half time, and shots have more


class Form(enum.IntEnum):
    """The later, the surer that it is a result."""

    MARGIN = 0
    FLAGS = 1
    GOALS = 2
    SCORE_LINE = 3


class Measure(NamedTuple):
    form: Form
    columns: tuple[Column, ...]
    goals: np.ndarray  # [row, side], as the titles, the places or custom would have them
    placed: bool = False  # whether titles or places say whose each number is
    turned: bool = False  # whether the right side's number comes first in a lone column

    @property
    def side(self) -> np.ndarray:
        return by_goals(*self.goals.T)

    @property
    def titled(self) -> bool:
        return all(map(hints.of_goals, self.columns))

    def reversed(self) -> "Measure":
        return self._replace(
            columns=self.columns[::-1], goals=self.goals[:, ::-1], turned=not self.turned
        )

    @property
    def options(self) -> dict[str, Any]:
        names = [column.name for column in self.columns]
        if len(names) == 2:
            return {"scores" if self.form is Form.GOALS else "wins": names}
        more, less = ("right", "left") if self.turned else ("left", "right")
        return {"winner": names[0], "outcomes": {">0": more, "<0": less}}


def measures_of(profile: Profile, sides: Sides) -> list[Measure]:
    taken = sides.columns if sides.left.kind is Kind.TEXT else sides._replace(others=[]).columns
    free = [column for column in profile.columns if column not in taken]
    found = [_score_line(column) for column in free if column.kind is Kind.SCORE_LINE]
    numbers = [column for column in free if column.kind is Kind.NUMBER and not column.counts_rows]
    found += [_margin(column) for column in numbers if _is_signed(column)]
    numbers += [c for c in free if c.kind is Kind.NUMBER and c.counts_rows and hints.of_goals(c)]
    numbers.sort(key=lambda column: column.at)
    found += _goal_pairs([one for one in numbers if _may_be_goals(one)][:_MOST_COLUMNS], sides)
    for pair in itertools.combinations([c for c in free if c.kind is Kind.FLAG], 2):
        truths = np.stack([_truths(column) for column in pair], 1)
        if (truths.sum(1) < 2).all() and (truths.sum(1) == 1).mean() > 0.5:
            found.append(_by_side(Measure(Form.FLAGS, pair, truths), sides))
    return found


def _score_line(column: Column) -> Measure:
    goals = np.array([goals_in_line(cell) for cell in column.cells])
    return Measure(Form.SCORE_LINE, (column,), goals)


def _is_signed(column: Column) -> bool:
    """1 and −1 alone are rather a code, which may also mean home and away."""
    is_code = np.nanmax(abs(column.numbers)) == 1
    return (
        column.whole and not is_code and np.nanmin(column.numbers) < 0 < np.nanmax(column.numbers)
    )


def _margin(column: Column) -> Measure:
    return Measure(Form.MARGIN, (column,), np.stack([column.numbers, 0 * column.numbers], 1))


def _truths(column: Column) -> np.ndarray:
    return words.mapped(column.cells, lambda text: TRUTHS.get(text.casefold(), 0), float)


def _may_be_goals(column: Column) -> bool:
    numbers = column.numbers[~np.isnan(column.numbers)]
    countable = hints.of_goals(column) or not ((2 * numbers % 1 > 0) | (numbers < 0)).any()
    return countable and numbers.mean() < _MOST_GOALS and 2 * len(numbers) > len(column.cells)


def _goal_pairs(columns: list[Column], sides: Sides) -> Iterator[Measure]:
    """Each column goes with its likeliest twin."""
    pairs = [pair for pair in itertools.combinations(columns, 2) if _are_twins(*pair, sides)]
    neighbours = set(itertools.pairwise(columns))
    pairs.sort(key=lambda pair: _kinship(pair, pair in neighbours, sides), reverse=True)
    paired: set[Column] = set()
    for pair in pairs:
        if paired.isdisjoint(pair):
            paired.update(pair)
            goals = np.stack([column.numbers for column in pair], 1)
            yield _by_side(Measure(Form.GOALS, pair, goals), sides)


def _are_twins(one: Column, other: Column, sides: Sides) -> bool:
    if alike(one, other) > 0.7 or _describes_a_side(one, other, sides):
        return False
    if hints.of_goals(one) and hints.of_goals(other):
        return True
    numbers = np.stack([one.numbers, other.numbers])
    if np.nanmax(numbers) == 1:
        return bool((np.nansum(numbers, 0) <= 1).all())  # two flags of which at most one is set
    means = np.nanmean(numbers, 1) + 1
    overlap = np.nanmax(numbers, 1).min() >= np.nanmin(numbers, 1).max()
    return bool(overlap and means.max() <= _MOST_RATIO_OF_MEANS * means.min())


def _describes_a_side(one: Column, other: Column, sides: Sides) -> bool:
    """A seed, a height or an id is the same whenever its side plays."""
    names = np.append(sides.left.cells, sides.right.cells)
    repeats = len(names) - len(set(names))
    for first, second in ((one, other), (other, one)):
        table = pd.DataFrame({"name": names, "value": np.append(first.cells, second.cells)})
        usual = table.value_counts().groupby("name").max()
        if repeats > 3 and (usual - 1).sum() >= MOSTLY * repeats:
            return True
    return False


def _kinship(pair: tuple[Column, Column], are_neighbours: bool, sides: Sides) -> tuple:
    one, other = pair
    owners = [hints.side_of(column.title, sides.left, sides.right) for column in (one, other)]
    common = title_words(one.title) & title_words(other.title)
    in_blocks = sides.left.at < one.at < sides.right.at or one.at < sides.left.at < other.at
    like_the_sides = in_blocks and sides.right.at - sides.left.at == other.at - one.at
    means = np.nanmean([one.numbers, other.numbers], 1) + 1
    return (
        hints.of_goals(one) and hints.of_goals(other),
        len(common) if set(owners) == {0, 1} else -1,
        like_the_sides or are_neighbours,
        -round(float(abs(np.log(means[0] / means[1]))), 1),
        -one.at,
    )


def _by_side(measure: Measure, sides: Sides) -> Measure:
    """With the left side's column first."""
    owners = [hints.side_of(column.title, sides.left, sides.right) for column in measure.columns]
    if owners[0] != owners[1]:
        measure = measure._replace(placed=True)
        return measure if owners[0] == 0 or owners[1] == 1 else measure.reversed()
    first, second = sorted((sides.left.at, sides.right.at))
    if any(first < column.at < second for column in measure.columns):
        measure = measure._replace(placed=True)
        return measure if sides.left.at == first else measure.reversed()
    return measure


def is_part_of(part: Measure, whole: Measure, every: list[Measure]) -> bool:
    """As the score at half time or of a quarter is part of the final score."""

    def within(one: Measure) -> bool:
        if one.form is not whole.form or one is whole:
            return False
        beyond = (one.goals > whole.goals) | (np.isnan(whole.goals) & ~np.isnan(one.goals))
        return bool(not beyond.any() and (one.goals < whole.goals).any())

    if not within(part):
        return False
    if np.nanmean(whole.goals) <= _MOST_RATIO_TO_A_HALF * np.nanmean(part.goals):
        return True
    total = np.nansum([one.goals for one in every if within(one)], 0)
    return bool((total == whole.goals).mean() > 0.7)
