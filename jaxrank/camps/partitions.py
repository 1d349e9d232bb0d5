"""Summaries of a mixture that do not depend on how a draw happens to number its clusters."""

import numpy as np

from jaxrank._errors import InputError
from jaxrank.runs.run import Run, pooled

_LABELS = 2e7  # the most labels that a summary reads
_MOST_PAIRED = 20_000


def by_first_member(labels: np.ndarray) -> np.ndarray:
    """Renumber each row's clusters in order of appearance, so that equal partitions are equal."""
    slots = np.arange(labels.max() + 1)
    first = np.stack(
        [np.where((labels == k).any(1), (labels == k).argmax(1), labels.shape[1]) for k in slots], 1
    )
    return np.take_along_axis(first.argsort(1).argsort(1).astype(np.int8), labels, 1)


def by_size(partition: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(-np.bincount(partition), kind="stable"))[partition].astype(np.int8)


def overlap(labels: np.ndarray, partition: np.ndarray, slots: int) -> np.ndarray:
    """[draw, camp, slot]: how many of a camp's rankers each draw puts in each slot."""
    camps = int(partition.max()) + 1
    key = (np.arange(len(labels))[:, None] * camps + partition) * slots + labels
    return np.bincount(key.ravel(), minlength=len(labels) * camps * slots).reshape(-1, camps, slots)


def _sample(run: Run, name: str) -> np.ndarray:
    draws = int(min(_LABELS // run.job.data.lists.n_rankers, 20_000))
    return pooled(run.detailed(name, run.step_for(draws)))


def _overlap(run: Run, partition: np.ndarray) -> np.ndarray:
    return overlap(_sample(run, "cluster"), partition, run.values("cluster_score").shape[-1])


def camp_draws(
    run: Run, partition: np.ndarray, camp: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A camp's scores, coefficients and σ_α: in each draw, of the cluster that holds most of it."""
    slot = _overlap(run, partition)[:, camp].argmax(1)
    score, beta = (
        _sample(run, name)[np.arange(len(slot)), :, slot]
        for name in ("cluster_score", "cluster_beta")
    )
    return score, beta, _sample(run, "sigma_alpha")


def mean_draws(run: Run) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same for the mean over rankers, in which the clusters' α partly cancel."""
    everyone = np.zeros(run.job.data.lists.n_rankers, int)
    shares = _overlap(run, everyone)[:, 0] / len(everyone)
    spread = _sample(run, "sigma_alpha") * np.sqrt((shares**2).sum(1))
    return _sample(run, "score"), _sample(run, "beta"), spread


def membership_probability(run: Run, partition: np.ndarray) -> np.ndarray:
    """By ranker: the share of draws that put it in the cluster that stands for its camp.

    A cluster stands for a camp when each holds the larger part of the other.
    """
    counts, labels = _overlap(run, partition), _sample(run, "cluster")
    slot = counts.argmax(2)
    mutual = np.take_along_axis(counts.argmax(1), slot, 1) == np.arange(counts.shape[1])
    return (np.where(mutual, slot, -1).astype(np.int8)[:, partition] == labels).mean(0)


def co_clustering(run: Run, rankers: np.ndarray) -> np.ndarray:
    if len(rankers) > _MOST_PAIRED:
        raise InputError(
            f"A table of {len(rankers):,} × {len(rankers):,} rankers is too large; the limit is "
            f"{_MOST_PAIRED:,}. Use rankers() for each one's cluster and its probability."
        )
    labels = _sample(run, "cluster")[:, rankers]
    labels = labels[:: max(1, int(len(labels) * len(rankers) ** 2 // 2e10))]
    together = np.zeros((len(rankers),) * 2, np.float32)
    for slot in np.unique(labels):
        member = (labels == slot).astype(np.float32)
        together += member.T @ member
    return together / len(labels)
