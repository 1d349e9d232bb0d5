"""The likelihood of each ranker's lists under a run's draws."""

import numpy as np
from scipy.special import logsumexp

from jaxrank._errors import check_whole
from jaxrank.likelihood.tally import Tally
from jaxrank.model.prior import weight_log_prior
from jaxrank.model.specification import DIRICHLET
from jaxrank.runs.run import Run, cluster_sizes, once, pooled

_PRIOR_DRAWS = 256


@once
def tally_of(run: Run) -> Tally:
    return Tally(run.job.data.lists)


def ranker_log_likelihood(run: Run, step: int, rankers: np.ndarray | None = None) -> np.ndarray:
    """[chain, draw, ranker], with the ranker's own weight and cluster integrated out."""
    tally, specification = tally_of(run), run.job.specification
    rankers = np.arange(len(tally.kind)) if rankers is None else rankers
    kind, likelihood = tally.kind[rankers], tally.likelihood
    weights, log_prior = np.ones(1), np.zeros(1)
    if specification.weighted:
        weights, log_prior = (
            np.array(specification.prior.weights),
            weight_log_prior(specification.prior),
        )

    def given(scores: np.ndarray, extra_variance: float = 0) -> np.ndarray:
        each = [tally.by_kind(scores / np.sqrt(1 / w + extra_variance)) for w in weights]
        return logsumexp(np.array(each) + log_prior[:, None, None], axis=0)

    shape = run.detailed("score", step).shape[:2]
    if not specification.mixture:
        result = given(pooled(run.detailed("score", step)))[:, kind]
        likelihood.warn_if_loose()
        return result.reshape(*shape, -1)

    labels, scores = (pooled(run.detailed(name, step)) for name in ("cluster", "cluster_score"))
    sizes = cluster_sizes(labels, scores.shape[-1])
    # An empty slot's scores are stale, and a new cluster's come from the prior.
    of_clusters = np.full((len(sizes), sizes.shape[1] + 1, len(tally.count)), -np.inf)
    of_clusters[:, :-1][sizes > 0] = given(scores.swapaxes(1, 2)[sizes > 0])
    if specification.clusters is None or sizes.min() <= 1:
        of_clusters[:, -1] = logsumexp(given(*_prior_scores(run)), axis=0) - np.log(_PRIOR_DRAWS)
    # [draw, the ranker's own cluster, cluster]: the seats that the other rankers offer.
    others = (sizes[:, None] - np.eye(sizes.shape[1])).clip(0)
    empty = (others == 0).sum(2, keepdims=True)
    if specification.clusters is None:
        gamma = pooled(run.detailed("concentration", step))
        seats = np.dstack([others, gamma[:, None, None] * (empty > 0)])
    else:
        seats = np.dstack([others + DIRICHLET * (others > 0), DIRICHLET * empty])
    seats /= seats.sum(2, keepdims=True)
    result = np.empty((len(labels), len(rankers)))
    for draw, own in enumerate(labels[:, rankers]):
        result[draw] = _mixed(seats[draw], of_clusters[draw])[own, kind]
    likelihood.warn_if_loose()
    return result.reshape(*shape, -1)


def _mixed(seats: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """log Σ seats[own, cluster] · exp(logs[cluster, kind]), as [own, kind]."""
    offered = np.where(seats[:, :, None] > 0, logs, -np.inf)
    peak = offered.max(1, keepdims=True).clip(-1e300)
    with np.errstate(divide="ignore"):  # nobody's own cluster is an empty one
        return peak[:, 0] + np.log((seats[:, :, None] * np.exp(offered - peak)).sum(1))


def _prior_scores(run: Run) -> tuple[np.ndarray, float]:
    """Scores of a new cluster at the median variances, and a variance to add to the noise.

    Where no ranker meets an item twice, α is just more noise and need not be simulated.
    """
    rng, lists, x = (
        np.random.default_rng(run.job.seed),
        run.job.data.lists,
        run.job.covariates.values,
    )
    sigma_alpha, sigma_beta = (
        float(np.median(run.values(n))) for n in ("sigma_alpha", "sigma_beta")
    )
    scores = sigma_beta * rng.normal(size=(_PRIOR_DRAWS, x.shape[1])) @ x.T
    if len(np.unique(lists.cell_ranker * lists.n_items + lists.item)) == len(lists.item):
        return scores, sigma_alpha**2
    return scores + sigma_alpha * rng.normal(size=scores.shape), 0


def likelihood_step(run: Run, thin: int | None) -> int:
    """The step through the detailed draws: by default, the one that leaves about 1,000."""
    if thin is None:
        return run.step_for(1000)
    return -(-check_whole("thin", thin, 1) // run.trace.stride)
