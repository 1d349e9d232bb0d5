"""The lists to have judged next, chosen greedily."""

import itertools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, check_whole, count, suggest, warn
from jaxrank.answers import summaries, tables
from jaxrank.collecting.doubt import Correlated, Independent, Information
from jaxrank.rankings import validation
from jaxrank.rankings.data import MERGED
from jaxrank.rankings.graphs import item_groups
from jaxrank.rankings.teams import refuse_teams
from jaxrank.runs.run import Run

_FEW_ITEMS, _NUMBERS = (
    400,
    2e7,
)  # up to the first, every pair is looked at; the second counts scores
_NEIGHBOURS, _FEW_LISTS = (1, 2, 3, 5, 8, 13), 5000


def _judged(run: Run, ranker: Hashable | None, size: int, among: np.ndarray) -> set[frozenset[int]]:
    data, lists = run.job.data, run.job.data.lists
    if ranker is None:
        return set()
    if data.anonymous:
        raise InputError("ranker= needs rankers, and these matches name none. Leave it out.")
    (code,) = validation.codes_of(pd.Series([ranker], dtype=object), data.rankers)
    if code < 0:
        warn(f"The ranker was not fitted, and has judged nothing.{suggest(ranker, data.rankers)}")
    own = np.flatnonzero((lists.ranker == code) & lists.layered & (lists.size == size))
    sets = [lists.item[lists.start[at] :][:size] for at in own]
    if size == 2:  # pairs that were merged into a partial order
        edge_ranker = lists.cell_ranker[lists.edges[:, 0]]
        edges = lists.edges[edge_ranker == code]
        sets += list(lists.item[edges])
        if MERGED in data.notes:
            cells = np.flatnonzero(
                (lists.cell_ranker[1:] == code)
                & (np.diff(lists.cell_list) == 0)
                & lists.layered[lists.cell_list[1:]]
            )
            sets += list(lists.item[np.column_stack([cells, cells + 1])])
    allowed = set(among.tolist())
    return {one for own in sets if (one := frozenset(own.tolist())) <= allowed}


class _Chooser:
    def __init__(
        self, run: Run, among: np.ndarray, top: int | None, rng: np.random.Generator
    ) -> None:
        n, self.among, self.rng = len(run.job.data.items), among, rng
        scores = summaries.thinned(tables.draws(run)[0], min(_NUMBERS / n, 20_000))
        self.doubt: Correlated | Independent
        if n <= _FEW_ITEMS:
            self.doubt = Correlated(scores, top)
        else:
            group = item_groups(run.job.data.lists)
            group = np.where(group < 0, group.max() + np.cumsum(group < 0), group)
            self.doubt = Independent(scores, top, group)
        self.information = Information(run)
        self._find_pairs()

    def _find_pairs(self) -> None:
        """All, or among many items those that are near in score, and a random one for each."""
        if len(self.among) <= _FEW_ITEMS:
            self.pairs = self.among[np.array(np.triu_indices(len(self.among), 1))]
        else:
            order = self.among[np.argsort(self.doubt.mean[self.among])]
            near = [np.stack([order[:-k], order[k:]]) for k in _NEIGHBOURS]
            pairs = np.hstack([*near, [order, self.rng.permutation(order)]])
            self.pairs = pairs[:, pairs[0] != pairs[1]]
        self.h = self._h(*self.pairs)

    def _h(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return self.information.expected(
            self.doubt.mean[i] - self.doubt.mean[j], self.doubt.variance(i, j)
        )

    def _gain(self, i: Any, j: Any) -> np.ndarray:
        return self.doubt.gain(i, j, self._h(i, j))

    def _grown(self, members: list[int], size: int, taken: set[frozenset[int]]) -> list[int] | None:
        """The pair with the best further items, unless every such list is taken."""
        gains = np.zeros(len(self.among))
        for done in range(size - 1 if size > 2 else 0):
            gains += self._gain(members[done], self.among)
            if done:
                free = (int(k) for k in self.among[np.argsort(-gains)] if k not in members)
                best = next((k for k in free if frozenset([*members, k]) not in taken), None)
                if best is None:
                    return None
                members = [*members, best]
        return None if frozenset(members) in taken else members

    def choose(self, size: int, taken: set[frozenset[int]]) -> list[int]:
        if size > 2 and math.comb(len(self.among), size) * size**2 <= 10 * _FEW_LISTS:
            every = np.array(
                [
                    own
                    for own in itertools.combinations(self.among.tolist(), size)
                    if frozenset(own) not in taken
                ]
            )
            first, second = np.triu_indices(size, 1)
            return every[self._gain(every[:, first], every[:, second]).sum(1).argmax()].tolist()
        gains = self.doubt.gain(self.pairs[0], self.pairs[1], self.h)
        while (self.h >= 0).any():
            best = int(np.where(self.h >= 0, gains, -np.inf).argmax())
            if members := self._grown(self.pairs[:, best].tolist(), size, taken):
                return members
            self.h[best] = -1e-30  # it leads to no new list
        shuffled = (self.rng.permutation(self.among)[:size].tolist() for _ in itertools.count())
        return next(own for own in shuffled if frozenset(own) not in taken)

    def learn(self, members: list[int]) -> float:
        """A list of k items tells about as much as k − 1 pairs, spread over all its pairs."""
        gain, pairs = 0.0, np.array(list(itertools.combinations(members, 2)))
        if len(pairs) > 8 * len(members):  # a sample of them then stands for all
            pairs = self.rng.permutation(pairs)[: 8 * len(members)]
        for (i, j), h in zip(
            pairs, self._h(*pairs.T) * (len(members) - 1) / len(pairs), strict=True
        ):
            gain += float(self.doubt.gain(i, j, h))
            self.doubt.learn(i, j, h)
        return gain


def suggestions(
    run: Run, n: int, size: int, among: Any, top: int | None, ranker: Hashable | None, seed: int
) -> pd.DataFrame:
    refuse_teams(run.job.data, "suggest", "To judge line-ups of your own, use predict_matches.")
    items = run.job.data.items
    chosen = (
        np.arange(len(items)) if among is None else validation.items_named(among, items, "among")
    )
    n, size = check_whole("n", n, 1), check_whole("size", size, 2, len(items))
    top = None if top is None else check_whole("top", top, 1, len(items) - 1)
    rng, taken = (
        np.random.default_rng(check_whole("seed", seed, 0, 2**64 - 1)),
        _judged(run, ranker, size, chosen),
    )
    if n > (left := math.comb(len(chosen), size) - len(taken)):
        raise InputError(
            f"n is {n:,}, but {count(len(chosen), 'item')} leave only {count(left, 'new list')} of "
            f"{size}. Ask for fewer, or allow more items."
        )
    if len(tables.draws(run)[0]) < 20:
        raise InputError("The fit has too few draws to choose by. Extend it to 20 or more.")
    if run.job.specification.mixture:
        warn("The suggestions aim at the ranking averaged over all rankers, not at any one camp's.")
    chooser, rows, gains = _Chooser(run, chosen, top, rng), [], []
    for _ in range(n):
        taken.add(frozenset(members := chooser.choose(size, taken)))
        gains.append(chooser.learn(members))
        rows.append(rng.permutation(members))
    columns = {f"item_{place}": items[own] for place, own in enumerate(np.array(rows).T, 1)}
    table = pd.DataFrame(columns | {"gain": gains})
    table.attrs["wrong_share"] = tables.wrong_share(run)
    return table
