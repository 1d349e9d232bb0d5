"""The data beside replicas of them from the posterior."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrank.rankings.graphs import implied_pairs
from jaxrank.runs.run import Run

_CHECKED_PAIRS, _REPORTED_PAIRS = 1e6, 20_000


class PredictiveCheck(NamedTuple):
    """Tables of `observed` against the replicas' `expected`, `lower` and `upper`."""

    pairs: pd.DataFrame  # by pair of items: how often the one ranked higher overall was preferred
    rankers: pd.DataFrame  # by ranker: the share of its pairs against the order by share of wins


def predictive_check(run: Run, replicas: int = 200, level: float = 0.95) -> PredictiveCheck:
    rng, data = np.random.default_rng(run.job.seed), run.job.data
    cost = np.bincount(data.lists.ranker, data.lists.size**2 / 2, len(data.rankers))
    shuffled = rng.permutation(np.flatnonzero(cost))
    chosen = np.sort(shuffled[: max(1, int((cost[shuffled].cumsum() <= _CHECKED_PAIRS).sum()))])
    lists, n = data.lists.select(chosen), len(data.items)
    order = np.argsort(-run.values("score").mean((0, 1), dtype=float), kind="stable")
    place, pairs = np.argsort(order), implied_pairs(lists)
    owner, layered = lists.cell_ranker[pairs[:, 0]], lists.layered[lists.cell_list]
    keys = np.unique(place[lists.item[pairs]].min(1) * n + place[lists.item[pairs]].max(1))
    keys = np.sort(rng.permutation(keys)[:_REPORTED_PAIRS])

    def statistics(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A list keeps its pattern of ties, and another partial order the pairs that it compares.
        cells = np.lexsort((np.where(layered, -z, 0), lists.cell_list))[pairs]
        first, second = place[lists.item[cells]].T
        won = z[cells[:, 0]] >= z[cells[:, 1]]
        agrees = (first < second) == won
        key = np.minimum(first, second) * n + np.maximum(first, second)
        at = np.minimum(np.searchsorted(keys, key), len(keys) - 1)
        met = np.bincount(at, keys[at] == key, len(keys))
        rate = np.bincount(at, agrees & (keys[at] == key), len(keys)) / np.where(met, met, np.nan)
        # Each data set gets its own consensus, or the one that made it would look too close to it.
        winner, loser = np.where(won, first, second), np.where(won, second, first)
        wins, losses = np.bincount(winner, minlength=n), np.bincount(loser, minlength=n)
        share = wins / np.maximum(wins + losses, 1)
        against = (1 - np.sign(share[winner] - share[loser])) / 2
        return rate, np.bincount(owner, against) / np.bincount(owner)

    def replica(chain: int, draw: int) -> np.ndarray:
        mean, noise = (
            run.detailed("score")[chain, draw][lists.item],
            rng.normal(size=len(lists.item)),
        )
        if run.job.specification.mixture:
            own = run.values("cluster")[chain, draw][chosen][lists.cell_ranker]
            mean = run.values("cluster_score")[chain, draw][lists.item, own]
        if run.job.specification.weighted:
            noise /= np.sqrt(run.values("weight")[chain, draw][chosen][lists.cell_ranker])
        return mean + noise

    draws = rng.integers(run.detailed("score").shape[:2], size=(replicas, 2))
    simulated = zip(*(statistics(replica(*draw)) for draw in draws), strict=True)
    items = data.items[order]
    indexes = (
        pd.MultiIndex.from_arrays(
            [items[keys // n], items[keys % n]], names=["higher", "lower_ranked"]
        ),
        data.rankers[chosen].rename("ranker"),
    )
    tables = []
    for observed, values, index in zip(
        statistics(-lists.level.astype(float)), simulated, indexes, strict=True
    ):
        frame = pd.DataFrame(np.array(values))
        lower, upper = (
            frame.quantile(q, interpolation=how)
            for q, how in (((1 - level) / 2, "lower"), ((1 + level) / 2, "higher"))
        )
        columns = {"observed": observed, "expected": frame.mean(), "lower": lower, "upper": upper}
        tables.append(pd.DataFrame(columns).set_axis(index))
    return PredictiveCheck(*tables)
