"""What a table might be, by its values alone. Titles play no part, and nothing here is acted on."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxrank.rankings import shape
from jaxrank.readers import words
from jaxrank.readers.build import SCORE_CHOICES
from jaxrank.readers.grid import Grid

_ROWS, _COLUMNS = 500, 30


def proposals(grid: Grid) -> Iterator[dict]:
    """Keywords of `read_rankings`, the likeliest first."""
    cells = grid.cells[1:_ROWS, :_COLUMNS]
    if len(cells) < 2:
        return
    text, values = words.are_text(cells), words.rank_values(cells)
    numbers = np.flatnonzero(~text & np.isfinite(values).any(0)).tolist()
    sharing = _sharing(cells, np.flatnonzero(text).tolist())
    # A column that repeats another of its row is a pick: a winner, a best or a worst.
    picks = [c for c in sharing if (cells[:, [c]] == cells[:, sharing]).sum(1).min() > 1]
    offered = [c for c in sharing if c not in picks]
    labels = [c for c in np.flatnonzero(text).tolist() if c not in sharing]

    def wide(answers: list[int], role: str) -> dict:
        label = [c for c in labels if len(set(cells[:, c])) == len(cells)][:1]
        rest = [grid.name(c) for c in range(cells.shape[1]) if c not in (*answers, *label)]
        return {"ignore": rest, "header": True} | ({role: grid.name(label[0])} if label else {})

    if len(offered) == 2:
        left, right = map(grid.name, offered)
        yield {"layout": "pairs", "left": left, "right": right}
    elif len(offered) > 2 and len(picks) == 2:
        for best, worst in (picks, picks[::-1]):
            ends = {"winner": grid.name(best), "loser": grid.name(worst), "header": None}
            yield {"layout": "best-worst"} | wide(sharing, "ranker") | ends
    elif len(offered) > 2:
        yield {"layout": "orderings"} | wide(offered, "ranker")
    if not offered:
        yield from _long(grid, cells, values, numbers)
    if not offered and len(numbers) > 1:
        for layout, role, lists in (
            ("ranks", "ranker", values[:, numbers]),
            ("ranks-by-item", "item", values[:, numbers].T),
        ):
            if shape.well_formed(lists).mean() > 0.8:
                yield {"layout": layout} | wide(numbers, role)


def _sharing(cells: np.ndarray, columns: list[int]) -> list[int]:
    """The largest set of columns that draw on the same labels."""
    own = {c: set(cells[:, c]) - words.BLANKS for c in columns}
    groups = [{b for b in columns if own[a] & own[b]} for a in columns]
    joined = [set().union(*(other for other in groups if other & one)) for one in groups]
    largest = max(joined, key=len, default=set())
    return sorted(largest) if len(largest) > 1 else []


def _long(grid: Grid, cells: np.ndarray, values: np.ndarray, numbers: list[int]) -> Iterator[dict]:
    """Lists in which no item comes twice. Their rows mostly stand together."""
    frame = pd.DataFrame(cells)
    repeating = [c for c in frame.columns[:10] if 1 < frame[c].nunique() < len(frame)]
    repeating.sort(key=lambda c: (cells[1:, c] != cells[:-1, c]).sum())
    for size in (1, 2):
        found = False
        for *owner, item in itertools.permutations(repeating[:6], size + 1):
            if (item in numbers and len(numbers) < cells.shape[1]) or frame.duplicated(
                [*owner, item]
            ).any():
                continue
            runs = (cells[1:, owner] != cells[:-1, owner]).any(1).sum() + 1
            if item in numbers and 2 * runs > len(cells):  # among numbers, it may be chance
                continue
            named = dict(zip(("ranker", "group"), map(grid.name, owner), strict=False))
            named |= {"layout": "long", "item": grid.name(item)}
            for rank in (c for c in numbers if c not in (*owner, item)):
                least = pd.Series(values[:, rank]).groupby([cells[:, c] for c in owner]).min()
                ways: list[dict] = [{}] if (least == 1).mean() > 0.8 else []
                if len(repeating) <= 3 and (np.floor(values[:, rank]) < values[:, rank]).any():
                    ways = list(SCORE_CHOICES)
                if set(values[:, rank]) == {-1, 0, 1}:
                    ways = [{"layout": "best-worst"}]
                found |= bool(ways)
                yield from (named | {"rank": grid.name(rank)} | way for way in ways)
        if found:
            return
