"""log P(partition, rankings), which referees between the partitions that chains find.

Z and the weights are integrated out exactly, and each cluster's scores by Laplace's method. The
two variances and the concentration are summed over grids.
"""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.special import gammaln, logsumexp, softmax

from jaxrank.likelihood.lists import Likelihood
from jaxrank.model.prior import Prior, weight_log_prior
from jaxrank.model.specification import DIRICHLET
from jaxrank.numerics.minimise import minimise
from jaxrank.runs.run import Job

_NUDGE = 0.02
_CURVATURE_CELLS = 12  # of an item: enough for the curvature, when long lists make it costly
_GRID = np.linspace(-5, 5, 51)  # in log variance, about the chains' value
_UNDER_WAY: "WeakKeyDictionary[Job, Evidence]" = WeakKeyDictionary()


class _Optimum(NamedTuple):
    """A cluster's log likelihood to second order about its most probable scores."""

    scores: np.ndarray
    value: float
    gradient: np.ndarray
    curvature: np.ndarray


def evidence_for(
    job: Job, variance: np.ndarray, spread: float, *, last: bool = False
) -> "Evidence":
    """What a job's warm-up has scored serves again after its run, which is the `last` use."""
    evidence = _UNDER_WAY.pop(job, None) or Evidence(job, variance.astype(float), spread)
    if not last:
        _UNDER_WAY[job] = evidence
    return evidence


class Evidence:
    def __init__(self, job: Job, variance: np.ndarray, spread: float) -> None:
        """Takes typical posterior values: of σ_α² and σ_β², and of the range of the scores."""
        self.prior, self.x, self.variance = job.specification.prior, job.covariates.values, variance
        lists, self.clusters = job.data.plain.lists, job.specification.clusters
        distinct, self.kind = np.unique(lists.first_alike, return_inverse=True)
        self.likelihood = Likelihood(lists.select(distinct), spread)
        self.roots, self.log_prior = np.ones(1), np.zeros(1)
        if job.specification.weighted:
            self.roots, self.log_prior = np.sqrt(self.prior.weights), weight_log_prior(self.prior)
        squares, self.axes = np.linalg.eigh(self.x @ self.x.T)
        self.prior_variance = variance[0] + variance[1] * squares.clip(0)
        self._clusters: dict[bytes, np.ndarray] = {}

    def of(self, partition: np.ndarray, guesses: np.ndarray) -> float:
        """`guesses` holds rough scores for each cluster."""
        sizes = np.bincount(partition)
        grid = np.zeros((1, 1))
        for cluster in range(len(sizes)):
            times = np.bincount(self.kind[partition == cluster], minlength=self.kind.max() + 1)
            if times.tobytes() not in self._clusters:
                self._clusters[times.tobytes()] = self._marginal(
                    self._optimum(times, guesses[cluster])
                )
            grid = grid + self._clusters[times.tobytes()]
        of_alpha, of_beta = (self._variance_grid(which)[1] for which in (0, 1))
        of_lists = logsumexp(grid + of_alpha[:, None] + of_beta)
        return float(of_lists) + _log_partition_prior(sizes, self.prior, self.clusters)

    def _optimum(self, times: np.ndarray, guess: np.ndarray) -> _Optimum:
        """`times` counts the cluster's rankers of each kind."""
        cluster = _Cluster(self, times)
        # Whitening by the prior and a rough precision of the data makes the search short.
        precision = 0.4 * float(cluster.item_cells.mean())
        basis = self.axes / np.sqrt(1 / self.prior_variance + precision)
        shrink = 1 / (1 + precision * self.prior_variance)

        def loss(y: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = cluster.with_gradient(basis @ y)
            return float(shrink @ y**2) / 2 - value, shrink * y - basis.T @ gradient

        scores = basis @ minimise(loss, np.linalg.solve(basis, guess), 0.2)
        return _Optimum(scores, *cluster.with_gradient(scores), cluster.curvature(scores))

    def _variance_grid(self, which: int) -> tuple[np.ndarray, np.ndarray]:
        """Values of a variance, and the log prior mass about each."""
        tau, nu = [
            (self.prior.tau_alpha, self.prior.nu_alpha),
            (self.prior.tau_beta, self.prior.nu_beta),
        ][which]
        if nu == np.inf or (which and not self.x.size):
            return np.array([tau**2]), np.zeros(1)
        values, half = self.variance[which] * np.exp(_GRID * min(1, 5 / np.sqrt(nu))), nu / 2
        ratio = half * tau**2 / values
        spacing = np.log(values[1] / values[0])
        return values, half * np.log(ratio) - ratio - gammaln(half) + np.log(spacing)

    def _marginal(self, optimum: _Optimum) -> np.ndarray:
        """[σ_α², σ_β²]: the log of the quadratic likelihood's mean under the scores' prior."""
        h, axes = np.linalg.eigh(optimum.curvature)
        h, mu, x = h.clip(0), axes.T @ optimum.scores, axes.T @ self.x
        gradient = axes.T @ optimum.gradient * (h > 0)
        linear = gradient + h * mu
        at_zero = optimum.value - gradient @ mu - h @ mu**2 / 2
        of_beta, rows = self._variance_grid(1)[0][:, None], []
        for of_alpha in self._variance_grid(0)[0]:
            damping = 1 / (1 + of_alpha * h)
            k, turn = np.linalg.eigh(x.T @ ((h * damping)[:, None] * x))
            along, inflation = turn.T @ (x.T @ (linear * damping)), 1 + of_beta * k.clip(0)
            through_alpha = of_alpha * damping @ linear**2 + np.log(damping).sum()
            through_beta = (of_beta * along**2 / inflation - np.log(inflation)).sum(1)
            rows.append(at_zero + (through_alpha + through_beta) / 2)
        return np.array(rows)


class _Cluster:
    """The log likelihood of one cluster's rankers, as a function of its scores."""

    def __init__(self, evidence: Evidence, times: np.ndarray) -> None:
        self.likelihood, self.roots, self.log_prior = (
            evidence.likelihood,
            evidence.roots,
            evidence.log_prior,
        )
        lists = self.likelihood.lists
        self.times, self.chosen = times, np.flatnonzero(times[lists.ranker])
        self.owners = self.likelihood.owners()[:, self.chosen]
        self.item_cells = np.bincount(lists.item, times[lists.cell_ranker], lists.n_items)

    def _by_weight(self, scores: np.ndarray) -> tuple[np.ndarray, list[Any]]:
        """Log joint probabilities [weight, ranker], and each weight's gradients [list, item]."""
        table, rows = self.roots[:, None] * scores, np.zeros_like(self.chosen)
        results = [
            self.likelihood.evaluate(row[None], rows, self.chosen, gradient=True) for row in table
        ]
        joint = np.array([self.owners @ values for values, _ in results]) + self.log_prior[:, None]
        return joint, [
            root * gradients for root, (_, gradients) in zip(self.roots, results, strict=True)
        ]

    def with_gradient(self, scores: np.ndarray) -> tuple[float, np.ndarray]:
        joint, gradients = self._by_weight(scores)
        shares = softmax(joint, 0) * self.times
        gradient = sum(
            own.T @ (self.owners.T @ share) for own, share in zip(gradients, shares, strict=True)
        )
        return float(logsumexp(joint, 0) @ self.times), np.asarray(gradient)

    def curvature(self, scores: np.ndarray) -> np.ndarray:
        """Minus the Hessian, from differences of the gradient: one for each cell, not each item."""
        lists, (joint, gradients) = self.likelihood.lists, self._by_weight(scores)
        probabilities, counted = softmax(joint, 0), self.owners.T @ self.times.astype(float)
        seen = np.bincount(lists.item[lists.cells_of(self.chosen)[0]])
        if len(self.chosen) and lists.size[self.chosen].min() > 30:
            step = max(int(seen[seen > 0].min()) // _CURVATURE_CELLS, 1)
            counted = counted * (np.cumsum(self.times > 0) % step == 0)[lists.ranker[self.chosen]]
            counted *= self.item_cells.sum() / (counted @ lists.size[self.chosen])
        hessian = np.zeros((lists.n_items,) * 2)
        for root, probability, gradient in zip(self.roots, probabilities, gradients, strict=True):
            weight = counted * (self.owners.T @ probability)
            used = np.flatnonzero(weight > 1e-3)
            cells, position = lists.cells_of(self.chosen[used])
            _, nudged = self.likelihood.evaluate(
                root * scores[None],
                0 * cells,
                lists.cell_list[cells],
                gradient=True,
                nudge=(cells, _NUDGE),
            )
            change = (root * nudged - gradient[used[position]]) * (root / _NUDGE)
            where = lists.item[cells], np.arange(len(cells))
            hessian += (
                coo_array((weight[used[position]], where), (lists.n_items, len(cells))) @ change
            ).toarray()
        # Doubt about a ranker's weight flattens the likelihood by the variance of its gradient.
        of_rankers = [self.owners @ gradient for gradient in gradients]
        mean = sum(
            diags_array(probability) @ gradient
            for probability, gradient in zip(probabilities, of_rankers, strict=True)
        )
        for probability, gradient in zip(probabilities, of_rankers, strict=True):
            hessian += (
                (gradient - mean).T @ diags_array(probability * self.times) @ (gradient - mean)
            ).toarray()
        # Adding one number to all scores changes nothing, so each row must sum to zero.
        hessian = (hessian + hessian.T) / 2
        return np.diag(hessian.sum(1)) - hessian


def _log_partition_prior(sizes: np.ndarray, prior: Prior, clusters: int | None) -> float:
    if clusters is not None:
        numberings = gammaln(clusters + 1) - gammaln(clusters - len(sizes) + 1)
        of_all = gammaln(clusters * DIRICHLET) - gammaln(clusters * DIRICHLET + sizes.sum())
        return float(numberings + of_all + (gammaln(sizes + DIRICHLET) - gammaln(DIRICHLET)).sum())

    def given(gamma: Any) -> Any:
        return len(sizes) * np.log(gamma) + gammaln(gamma) - gammaln(gamma + sizes.sum())

    if prior.concentration is not None:
        return float(given(prior.concentration) + gammaln(sizes).sum())
    a, b = prior.a_gamma, prior.b_gamma
    log_gamma, step = np.linspace(-30, 15, 9001, retstep=True)
    density = a * (log_gamma + np.log(b)) - b * np.exp(log_gamma) - gammaln(a)
    return float(
        logsumexp(given(np.exp(log_gamma)) + density) + np.log(step) + gammaln(sizes).sum()
    )
