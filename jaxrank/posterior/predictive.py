"""What a fit says of rankers' lists: their likelihood, and replicas of them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from jaxrank.model.likelihood import Likelihood
from jaxrank.model.prior import weight_log_prior
from jaxrank.posterior import camps
from jaxrank.posterior.run import Run, pooled
from jaxrank.rankings.graphs import implied_pairs

_PRIOR_DRAWS = 256
_CHECKED_PAIRS, _REPORTED_PAIRS = 1e6, 20_000


def ranker_log_likelihood(run: Run, step: int) -> np.ndarray:
    """[chain, draw, ranker], with the ranker's own weight and cluster integrated out."""
    lists, specification = run.job.rankings._lists, run.job.specification
    distinct, kind = np.unique(lists.first_alike, return_inverse=True)
    likelihood = Likelihood(lists.select(distinct))
    weights, log_prior = np.ones(1), np.zeros(1)
    if specification.weighted:
        weights, log_prior = (
            np.array(specification.prior.weights),
            weight_log_prior(specification.prior),
        )

    def given(scores: np.ndarray, extra_variance: float = 0) -> np.ndarray:
        each = [likelihood.by_ranker(scores / np.sqrt(1 / w + extra_variance)) for w in weights]
        return logsumexp(np.array(each) + log_prior[:, None, None], axis=0)

    shape = run.detailed("score", step).shape[:2]
    if not specification.mixture:
        result = given(pooled(run.detailed("score", step)))[:, kind]
        likelihood.warn_if_loose()
        return result.reshape(*shape, -1)

    labels, scores, gamma = (
        pooled(run.detailed(n, step)) for n in ("cluster", "cluster_score", "concentration")
    )
    sizes = camps.overlap(labels, np.zeros(lists.n_rankers, int), scores.shape[-1])[:, 0]
    of_clusters = np.full((*sizes.shape, len(distinct)), -np.inf)
    of_clusters[sizes > 0] = given(scores.swapaxes(1, 2)[sizes > 0])
    alone = logsumexp(given(*_prior_scores(run)), axis=0) - np.log(_PRIOR_DRAWS)
    result = np.empty(labels.shape)
    for draw, own in enumerate(labels):
        others = sizes[draw][:, None] - (own == np.arange(sizes.shape[1])[:, None])
        seats = np.vstack([others, gamma[draw] * ((others > 0).sum(0) < sizes.shape[1])])
        chances = np.vstack([of_clusters[draw], alone])[:, kind]
        result[draw] = logsumexp(
            np.where(seats > 0, chances, -np.inf), axis=0, b=seats / seats.sum(0)
        )
    likelihood.warn_if_loose()
    return result.reshape(*shape, -1)


def _prior_scores(run: Run) -> tuple[np.ndarray, float]:
    """Scores of a new cluster at the median variances, and a variance to add to the noise.

    Where no ranker meets an item twice, α is just more noise and need not be simulated.
    """
    rng, lists, x = (
        np.random.default_rng(run.job.seed),
        run.job.rankings._lists,
        run.job.covariates.values,
    )
    sigma_alpha, sigma_beta = (
        float(np.median(run.values(n))) for n in ("sigma_alpha", "sigma_beta")
    )
    scores = sigma_beta * rng.normal(size=(_PRIOR_DRAWS, x.shape[1])) @ x.T
    if len(np.unique(lists.cell_ranker * lists.n_items + lists.item)) == len(lists.item):
        return scores, sigma_alpha**2
    return scores + sigma_alpha * rng.normal(size=scores.shape), 0


class PredictiveCheck(NamedTuple):
    """Tables of `observed` against the replicas' `expected`, `lower` and `upper`."""

    pairs: pd.DataFrame  # by pair of items: how often the one ranked higher overall was preferred
    rankers: pd.DataFrame  # by ranker: the share of its pairs against the order by share of wins


def predictive_check(run: Run, replicas: int, level: float, seed: int) -> PredictiveCheck:
    rng, rankings = np.random.default_rng(seed), run.job.rankings
    cost = np.bincount(rankings._lists.ranker, rankings._lists.size**2 / 2, len(rankings._rankers))
    shuffled = rng.permutation(np.flatnonzero(cost))
    chosen = np.sort(shuffled[: max(1, int((cost[shuffled].cumsum() <= _CHECKED_PAIRS).sum()))])
    lists, n = rankings._lists.select(chosen), len(rankings._items)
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
    items = rankings._items[order]
    indexes = (
        pd.MultiIndex.from_arrays(
            [items[keys // n], items[keys % n]], names=["higher", "lower_ranked"]
        ),
        rankings._rankers[chosen].rename("ranker"),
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
