"""The collapsed distribution against dense algebra, for few covariates and for many."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxrank import Rankings, mcmc
from jaxrank.moves.collapsed import Collapsed

ITEMS = 40
CLUSTERS = 3
CHAINS = 2


@pytest.mark.parametrize("n_covariates", [4, 7])
def test_it_is_the_normal_with_the_scores_integrated_out(n_covariates):
    rng = np.random.default_rng(0)
    seen = rng.normal(size=(12, ITEMS))
    seen[rng.random(seen.shape) < 0.4] = np.nan
    rankings = Rankings.from_scores(seen, unranked="unknown")
    problem = mcmc.make_problem(rankings, rng.normal(size=(ITEMS, n_covariates)))
    assert not problem.design.balanced
    x = np.asarray(problem.basis.x, float)
    precision = rng.uniform(0.5, 5, (len(x), CLUSTERS, CHAINS))
    means = rng.normal(size=precision.shape)
    variance = rng.uniform(0.3, 2, (2, CHAINS))

    collapsed = Collapsed(problem, jnp.asarray(precision), jnp.asarray(variance), flat=False)
    quadratic = np.asarray(collapsed.quadratic(jnp.asarray(means)))
    log_det = np.asarray(collapsed.log_det())

    for cluster, chain in np.ndindex(CLUSTERS, CHAINS):
        of_noise = 1 / precision[:, cluster, chain]
        covariance = np.diag(variance[0, chain] + of_noise) + variance[1, chain] * x @ x.T
        mean = means[:, cluster, chain]
        exact_quadratic = mean @ np.linalg.solve(covariance, mean)
        exact_log_det = np.linalg.slogdet(covariance)[1] - np.log(of_noise).sum()
        assert quadratic[cluster, chain] == pytest.approx(exact_quadratic, rel=1e-4)
        assert log_det[cluster, chain] == pytest.approx(exact_log_det, rel=1e-4)
