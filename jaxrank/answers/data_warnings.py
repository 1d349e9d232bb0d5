"""What a fit's user should know of its data, as against its draws."""

import numpy as np

from jaxrank.answers.replicas import Replicas
from jaxrank.likelihood.outcomes import PairResults
from jaxrank.rankings.describe import agreement_notes, connection_notes
from jaxrank.runs.run import Run, once

_PAIRS, _REPLICAS = 60_000, 40
_CLEAR = 3  # standard deviations of the replicas


@once
def data_warnings(run: Run) -> list[str]:
    job = run.job
    # Fits stored before format version 3 kept none.
    of_job = job.warnings or connection_notes(job.data.lists, job.data.items)
    return [*job.data.warnings, *of_job, *repetition_notes(run)]


@once
def prior_sets_the_scale(run: Run) -> bool:
    return bool(agreement_notes(run.job.data.lists))


@once
def repetition_notes(run: Run) -> list[str]:
    lists = run.job.data.lists
    several = (
        len(lists.size) > np.count_nonzero(np.diff(lists.ranker)) + 1 or lists.counts is not None
    )
    if run.job.specification.tastes or lists.n_rankers < 2 or not several or not lists.meets_twice:
        return []
    if not np.isfinite(run.values("score")[:, -1]).all() or repetition(run) < _CLEAR:
        return []
    weights = (
        " The weights then measure how far a ranker agrees with the rest, not how reliable it is."
    )
    return [
        "Rankers repeat their own judgements more than the model allows. Their lists are then not "
        "independent, and the intervals are too narrow."
        f"{weights * run.job.specification.weighted} Fit with tastes=True."
    ]


def repetition(run: Run) -> float:
    """How alike a ranker's surprises about one item are across lists, in the replicas' spreads."""
    sample = Replicas(run, _PAIRS, counted=False)
    (first, second), n = sample.pairs, len(sample.lists.item)

    def points(results: PairResults) -> np.ndarray:
        lead = 1.0 * results.won - results.lost
        return np.bincount(first, lead, n) - np.bincount(second, lead, n)

    surprise = np.array(
        [points(sample.observed()), *(points(sample.replica()) for _ in range(_REPLICAS))]
    )
    surprise -= surprise.mean(0)  # with the data among them, all are treated alike
    products = np.array(
        [(np.bincount(sample.lists.views[2], row) ** 2).sum() - row @ row for row in surprise]
    )
    return float((products[0] - products[1:].mean()) / (products[1:].std() + 1))
