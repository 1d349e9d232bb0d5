"""The likelihood of each ranker's lists under a run's draws."""

import numpy as np
from scipy.special import logsumexp

from jaxrank._errors import check_whole
from jaxrank.likelihood.lists import Likelihood
from jaxrank.model.prior import weight_log_prior
from jaxrank.runs.run import Run, pooled

_PRIOR_DRAWS = 256


def ranker_log_likelihood(run: Run, step: int) -> np.ndarray:
    """[chain, draw, ranker], with the ranker's own weight and cluster integrated out."""
    lists, specification = run.job.data.lists, run.job.specification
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
    sizes = np.array([np.bincount(own, minlength=scores.shape[-1]) for own in labels])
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
