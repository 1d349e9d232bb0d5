"""Pairs of cells from a bounded sample of the lists, as judged in the data and in replicas."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxrank.rankings.graphs import implied_pairs
from jaxrank.rankings.lists import Lists, ranges
from jaxrank.runs.predictor import Draws
from jaxrank.runs.run import Run

_LONG = 100  # cells; of longer lists, only the pairs among some items may be looked at
_SORTING = 4  # the cost of a cell, in pairs


class Results(NamedTuple):
    """By pair, how often its first cell did each. A tie inside a list is none of them."""

    won: np.ndarray
    lost: np.ndarray
    drawn: np.ndarray


class Replicas:
    def __init__(self, run: Run, most: float, *, counted: bool = True) -> None:
        """About `most` pairs at the most. Without `counted`, each match is a pair of its own."""
        self.rng, self.draws = np.random.default_rng(run.job.seed), Draws.whole(run, 2000)
        lists = run.job.data.lists
        if lists.paired and len(lists.size) > most / 10 and lists.counts is None:
            lists = lists.tallied()
        shown = np.ones(lists.n_items, bool)
        if (pairs := (lists.size**2.0).sum() / 2) > most and lists.size.max() > _LONG:
            shown = self.rng.random(len(shown)) < max(
                np.sqrt(most / pairs), _LONG / lists.size.max()
            )
        size = np.bincount(lists.cell_list, shown[lists.item])
        cost = (size**2 / 2 + _SORTING * lists.size * (not lists.paired)) * (
            1 if counted else lists.repeats
        )
        cost = np.bincount(lists.ranker, cost, lists.n_rankers)
        shuffled = self.rng.permutation(np.flatnonzero(cost))
        self.rankers = np.sort(shuffled[: max(1, int((cost[shuffled].cumsum() <= most).sum()))])
        lists = lists.select(self.rankers)
        if lists.paired:
            lists = self._thinned(lists, most / cost[self.rankers].sum())
        self.lists = lists if counted else lists.expanded()
        self.pairs = _pairs(self.lists, shown)

    def _thinned(self, lists: Lists, share: float) -> Lists:
        if share >= 1:
            return lists
        counts = self.rng.binomial(lists.repeats, share)
        return replace(lists, counts=counts).take(np.flatnonzero(counts))

    def observed(self) -> Results:
        lists = self.lists
        if not lists.paired:
            return self._by_level(lists.level)
        drawn = lists.repeats * (False if lists.drawn is None else lists.drawn)
        return Results(lists.repeats - drawn, 0 * drawn, drawn)

    def _by_level(self, level: np.ndarray) -> Results:
        gap = level[self.pairs[0]] - level[self.pairs[1]]
        return Results(gap < 0, gap > 0, np.zeros(len(gap), bool))

    def replica(self) -> Results:
        """Under a random draw, with each ranker's own weight, cluster and tastes."""
        lists, draws, rng = self.lists, self.draws, self.rng
        row, ranker = rng.integers(len(draws), size=1), self.rankers[lists.cell_ranker]
        means = draws.means(row, draws.places(lists)._replace(ranker=ranker))
        means = (means * draws.root_weights(ranker, row))[0].astype(float)
        if lists.paired:
            gap, margin = means[::2] - means[1::2], draws.margin[row]
            win, loss = (draws.setup.law.win_probability(own, margin) for own in (gap, -gap))
            won = rng.binomial(lists.repeats, win)
            given = (loss / (1 - win).clip(1e-300)).clip(max=1) if margin else 1
            lost = rng.binomial(lists.repeats - won, given)
            return Results(won, lost, lists.repeats - won - lost)
        # A list keeps its pattern of ties, and another partial order the pairs that it compares.
        z, level = means + draws.setup.law.draw(rng, len(means)), np.empty(len(means))
        level[np.argsort(lists.cell_list * (np.ptp(z) + 1) - z)] = lists.level
        return self._by_level(np.where(lists.layered[lists.cell_list], level, -z))


def _pairs(lists: Lists, shown: np.ndarray) -> np.ndarray:
    """[2, pair]: all among the shown items of a list, or those that a partial order compares."""
    if lists.paired:
        return np.stack([lists.start, lists.start + 1])
    cells = np.flatnonzero(shown[lists.item] & lists.layered[lists.cell_list])
    owner, at = lists.cell_list[cells], np.arange(len(cells))
    later = np.searchsorted(owner, owner, "right") - at - 1
    pairs = cells[np.stack([np.repeat(at, later), ranges(at + 1, later)])]
    if lists.layered.all():
        return pairs
    partial = np.flatnonzero(~lists.layered)
    implied = lists.cells_of(partial)[0][implied_pairs(lists.take(partial))]
    return np.hstack([pairs, implied[shown[lists.item[implied]].all(1)].T])
