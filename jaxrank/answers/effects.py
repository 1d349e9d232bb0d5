"""The tables of context, ranker effects and tastes. `Fit`'s methods describe them."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxrank._errors import InputError, quote, suggest
from jaxrank.answers import history, summaries, tables
from jaxrank.camps import partitions
from jaxrank.camps.account import camps_of
from jaxrank.model.loadings import Places
from jaxrank.runs.predictor import Draws, in_batches
from jaxrank.runs.run import Run, pooled

_PERSONAL_DRAWS, _MOST_SCORES = 4000, 2e8


def context_effects(run: Run, level: float = 0.95) -> pd.DataFrame:
    draws = pooled(run.values("context")) if "context" in run.job.parts else np.zeros((1, 0))
    index = run.labels["context_covariate"].rename("context_covariate")
    return pd.DataFrame(summaries.intervals(draws, level), index)


def _delta(run: Run) -> tuple[np.ndarray, pd.MultiIndex]:
    """[draw, ranker covariate and item], and their labels."""
    labels = [run.labels["ranker_covariate"], run.job.data.items]
    index = pd.MultiIndex.from_product(labels, names=["ranker_covariate", "item"])
    if not len(index):
        return np.zeros((1, 0)), index
    delta = summaries.thinned(pooled(run.values("delta")), 2e7 / len(index))
    return delta.swapaxes(1, 2).reshape(len(delta), -1), index


def ranker_effects(run: Run, level: float = 0.95) -> pd.DataFrame:
    (delta, index), sd = _delta(run), run.job.ranker_covariates.sd
    return pd.DataFrame(
        summaries.with_units(delta, level, np.repeat(sd, len(run.job.data.items))), index
    )


def clear_effects(run: Run) -> pd.Series:
    """The mean effects, clearest first, that exclude zero by Bonferroni's 95% over all of them."""
    delta, index = _delta(run)
    mean = delta.mean(0, dtype=float)
    z = abs(mean) / (delta.std(0, dtype=float) + 1e-30)
    order = np.argsort(-z, kind="stable")
    least = -scipy.special.ndtri(0.025 / max(len(z), 1)) if len(delta) >= 20 else np.inf
    clear = order[z[order] > least]
    return pd.Series(mean[clear], index[clear])


def scores_for(
    run: Run, cluster: int | None, given: Any, ranker: Hashable | None, at: Any = None
) -> np.ndarray:
    """[draw, item]: everyone's or a camp's, for rankers with given covariates, or one ranker's."""
    if ranker is not None:
        if cluster is not None or given is not None:
            other = "cluster" if given is None else "given"
            raise InputError(f"ranker= already settles {other}=. Leave out one of them.")
        return _own_scores(run, ranker, None if at is None else history.time_of(run, at))
    scores = tables.scores_of(run, cluster, at)
    if given is None:
        return scores
    if "effects" not in run.job.parts:
        raise InputError("given= needs the rankers' covariates. Fit with ranker_covariates=.")
    delta = pooled(run.values("delta")) if at is None else history.scores_at(run, at)[0]["delta"]
    if cluster is not None:
        delta = partitions.sample(run, "delta")[camps_of(run).draws]
    return scores + delta @ run.job.ranker_covariates.of_one(given).astype(delta.dtype)


def _own_scores(run: Run, ranker: Hashable, time: float | None) -> np.ndarray:
    data, draws = run.job.data, Draws.whole(run, _PERSONAL_DRAWS)
    found = [at for at, label in enumerate(data.rankers) if label == ranker]
    found = found or [at for at, label in enumerate(data.rankers) if str(label) == str(ranker)]
    if not found:
        raise InputError(f"There is no ranker {quote(ranker)}.{suggest(ranker, data.rankers)}")
    item = np.arange(len(data.items))
    rows, places = np.arange(len(draws)), Places(item, 0 * item + found[0])
    places = places if time is None else places._replace(time=np.full(len(item), time))
    scores = draws.means(rows, places)
    noise = np.random.default_rng(run.job.seed).normal(size=scores.shape)
    noise *= np.sqrt(draws.unknown_variance(rows, places))  # for what the ranker never judged
    scores = scores + noise - noise.mean(0)
    return scores - scores.mean(1, keepdims=True)


def ranker_scores(run: Run, rankers: np.ndarray | None = None) -> pd.DataFrame:
    job, data, draws = run.job, run.job.data, Draws.whole(run, _PERSONAL_DRAWS)
    rankers = np.arange(len(data.rankers)) if rankers is None else rankers
    if len(rankers) * len(data.items) > _MOST_SCORES:
        raise InputError(
            f"A table of {len(rankers):,} rankers × {len(data.items):,} items is too large. Use "
            "ranking(ranker=…) for those that you need."
        )
    scores = np.zeros((len(rankers), len(data.items)))
    if job.specification.mixture:
        for rows in in_batches(len(draws), len(rankers)):
            labels, of_clusters = draws["cluster"][rows][:, rankers], draws["cluster_score"][rows]
            for slot in np.unique(labels):
                scores += (
                    (labels == slot).T.astype(of_clusters.dtype)
                    @ of_clusters[..., slot]
                    / len(draws)
                )
    else:
        scores += draws["score"].mean(0, dtype=float)
    item = np.arange(len(data.items))
    for rows in in_batches(len(rankers), len(item)) if job.shifted else ():
        places = Places(np.tile(item, len(rows)), np.repeat(rankers[rows], len(item)))
        offsets = np.broadcast_to(draws.mean_offsets(places), places.item.shape)
        scores[rows] += offsets.reshape(len(rows), len(item))
    scores -= scores.mean(1, keepdims=True)
    return pd.DataFrame(scores, data.rankers[rankers].rename("ranker"), data.items.rename("item"))


def camp_covariates(run: Run) -> pd.DataFrame:
    """By ranker covariate: its mean overall and in each camp. A category's is a share."""
    covariates, camps = run.job.ranker_covariates, camps_of(run)
    raw = covariates.values * covariates.sd + covariates.mean
    labels, columns = partitions.sample(run, "cluster")[camps.draws], {"overall": covariates.mean}
    for camp, slot in enumerate(camps.slot.T, 1):
        chance = (labels == slot[:, None]).mean(0)
        columns[f"camp {camp}"] = chance @ raw / max(chance.sum(), 1e-30)
    return pd.DataFrame(columns, covariates.names.rename("ranker_covariate"))
